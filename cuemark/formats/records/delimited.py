"""CSV and TSV. Marks are spliced into a cell as it is spelled, so quoting and line ends stay."""

import csv
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import IO, NamedTuple

from ..base import MAX_DOCUMENT, Bad, NoDocumentsError, Note, Piece, Source
from ..encoding import Encoding, read_lines
from ..source_map import through_escapes
from .delimited_rows import ESCAPES, Row, Rows
from .fields import FieldError
from .records import Records

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 20


class Header(NamedTuple):
    lines: int
    delimiter: str
    names: list[str]
    columns: list[int]
    padded: bool


def pieces(usual: str, stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    lines = read_lines(stream, encoding, source)
    opening = list(islice(lines, _LINES_BEFORE_HEADER))
    if not opening:
        return
    header, records = find_header(opening, source, usual), Records(source)
    yield "".join(opening[: header.lines])
    number, width, is_noted = header.lines + 1, len(header.names), False
    body = chain(opening[header.lines :], lines)
    for row in Rows(body, header.delimiter, width, header.padded, source.options.quoting):
        place = f"line {number}"
        number += row.lines
        if row.note and not is_noted:
            is_noted = True
            yield Note(f"{place}: {row.note}")
        if fault := encoding.fault(row.raw):
            yield Bad(place, fault[1], row.raw)
        elif row.fault:
            yield Bad(place, row.fault, row.raw)
        elif not any(cell.text.strip("\x1a \t") for cell in row.cells):
            yield row.raw
        elif len(row.cells) <= header.columns[-1] or any(c.text.strip() for c in row.cells[width:]):
            yield Bad(place, f"has {len(row.cells)} cells, but the header has {width}", row.raw)
        else:
            yield from _fields(place, row, header, records)
    yield from records.notes()


def find_header(lines: list[str], source: Source, usual: str = ",") -> Header:
    """Find the first row that names a column of text, and its delimiter. A tie goes to `usual`."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_DOCUMENT))
    fields = source.options.text_fields
    for start in range(len(lines)):
        headers = []
        for delimiter in source.options.delimiter or usual + _DELIMITERS:
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader)]
            names = fields.names(cells)
            for name in names:
                if name not in cells:
                    cells = [name if c.casefold() == name.casefold() else c for c in cells]
                if cells.count(name) > 1:
                    raise source.fault(f"two columns are named '{name}'", f"line {start + 1}")
            if columns := [index for index, cell in enumerate(cells) if cell in names]:
                padded = f"{delimiter} " in lines[start]
                headers.append(Header(start + reader.line_num, delimiter, cells, columns, padded))
        if headers:
            return max(headers, key=lambda header: len(header.names))
    raise NoDocumentsError(
        f"{source.path}, line 1: no column is named '{fields.names()[0]}' (the file begins "
        f"{lines[0].strip()[:60]!a}): name one with --text-field, or give the --delimiter"
    )


def _fields(place: str, row: Row, header: Header, records: Records) -> Iterator[Piece]:
    cells = {name: cell.text for name, cell in zip(header.names, row.cells, strict=False)}
    try:
        record = records.select(cells)
    except FieldError as error:
        yield records.bad(place, error, row.raw)
        return
    offset = 0
    for column in header.columns:
        cell, keys = row.cells[column], (header.names[column],)
        if keys in record.texts:
            respell = partial(
                through_escapes, row.raw[cell.start : cell.end], ESCAPES[cell.quoting]
            )
            yield row.raw[offset : cell.start]
            yield records.field(place, keys, record, respell)
            offset = cell.end
    yield row.raw[offset:]
