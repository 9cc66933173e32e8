"""Parquet, a batch of rows at a time. Only the columns of text are decoded and written anew."""

import hashlib
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from typing import IO, Any

from ...errors import needs_extra
from ...text.edits import changed
from ..base import Bad, BadFileError, Edit, Field, NoDocumentsError, Note, Source
from ..records.fields import FieldError, Keys, replaced
from ..records.records import TEXTLESS, Records
from .parquet_layout import Assembler, NewChunk, first_page

with needs_extra("parquet", "Parquet"):
    import pyarrow as pa
    import pyarrow.parquet as pq

    from .parquet_columns import Columns, find_columns, plain_fields

_BATCH_ROWS = 1024
_WHOLE_ROWS = 16
_BLOCK = 1 << 20
# Arrow reads Hadoop's LZ4, as "UNKNOWN", but cannot write it. Whatever reads that reads Snappy.
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "SNAPPY"}


def _open(file: Any) -> Any:
    return pq.ParquetFile(file, buffer_size=_BLOCK, pre_buffer=False)


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Any, Columns]]:
    try:
        with _open(source.path) as file:
            yield file, find_columns(file.schema_arrow, source.options.text_fields)
    except FieldError as error:
        kind = NoDocumentsError if error.absent else BadFileError
        raise kind(f"{source.path}: {error}: name a column of strings with --text-field") from None
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        if getattr(error, "errno", None):
            raise
        raise source.fault(f"is not a whole Parquet file: {error}") from None


def _batches(file: Any, group: int, columns: Columns) -> Iterator[Any]:
    if columns.texts and file.metadata.row_group(group).num_rows:
        # By number: a name with a dot in it would be ambiguous.
        yield from file.reader.iter_batches(_BATCH_ROWS, [group], columns.read, use_threads=False)


class _Rows:
    """A row holds only the columns of text. The `whole` first rows, and after them the shape of a
    row, show what depends on those.
    """

    def __init__(self, source: Source, columns: Columns, whole: Iterable[Any] = ()) -> None:
        self.records = Records(source)
        self._whole = chain(whole, repeat(columns.shape))
        self._number = 0

    def pieces(self, row: Any) -> list[tuple[Keys, Field | Bad | Note]]:
        self._number += 1
        place, whole = f"row {self._number}", next(self._whole)
        try:
            record = self.records.select(row)._replace(value=whole)
        except FieldError as error:
            return [((), Bad(place, str(error)))]
        if not record.texts:
            return [((), TEXTLESS)]
        return [(keys, self.records.field(place, keys, record, None)) for keys in record.texts]


def _first_rows(file: Any, columns: Columns) -> list[Any]:
    # Columns that cannot be decoded are still copied as they are.
    with suppress(pa.ArrowException, OSError, ValueError, StopIteration):
        groups = range(file.num_row_groups)
        batches = file.reader.iter_batches(_WHOLE_ROWS, groups, columns.plain, use_threads=False)
        return list(next(batches).to_pylist())
    return []


def read(source: Source) -> Iterator[Field | Bad | Note]:
    with _opened(source) as (file, columns):
        rows = _Rows(source, columns)
        for group in range(file.num_row_groups):
            for batch in _batches(file, group, columns):
                yield from (piece for row in batch.to_pylist() for _, piece in rows.pieces(row))
        yield from rows.records.notes()


def rewrite(source: Source, output: IO[bytes], edit: Edit) -> None:
    """`output` must be readable too: it is read back and compared."""
    with _opened(source) as (file, columns), open(source.path, "rb") as original:
        rows, declared = _Rows(source, columns, _first_rows(file, columns)), file.schema_arrow
        assembler, digest = Assembler(original, output), hashlib.sha256()
        for group in range(file.num_row_groups):
            chunks: dict[int, NewChunk] = {}
            # A column of nothing but nulls has no type of string, and is copied like any other.
            for _ in range(0 if columns.texts else file.metadata.row_group(group).num_rows):
                edit(TEXTLESS)
            for batch in _batches(file, group, columns):
                edited = [_edited(row, rows, edit) for row in batch.to_pylist()]
                digest.update(_spelled(edited))
                schema = pa.schema(plain_fields(batch.schema, declared))
                table = pa.Table.from_pylist(edited, schema)
                for column in columns.texts:
                    small = _encoded(table, file, group, column, source)
                    chunks.setdefault(column, NewChunk()).append(small, columns.read.index(column))
            assembler.row_group(group, chunks)
        assembler.finish()
        for note in rows.records.notes():
            edit(note)
        output.flush()
        if lost := _first_difference(file, original, output, columns, digest.digest()):
            raise _cannot_keep(source, lost)


def _edited(row: Any, rows: _Rows, edit: Edit) -> Any:
    for keys, piece in rows.pieces(row):
        if (changes := edit(piece)) and isinstance(piece, Field):
            row = replaced(row, keys, changed(piece.text, changes))
    return row


def _cannot_keep(source: Source, what: str) -> BadFileError:
    return source.fault(f"{what} cannot be written back as it is")


def _encoded(table: Any, file: Any, group: int, column: int, source: Source) -> IO[bytes]:
    """A small file whose pages for `column` can stand in the original's."""
    old = file.metadata.row_group(group).column(column)
    small = io.BytesIO()
    try:
        pq.write_table(
            table,
            small,
            compression=_CODECS.get(old.compression, old.compression),
            use_dictionary=False,
            write_statistics=False,
            write_page_index=True,
            store_schema=False,
        )
    except pa.ArrowException as error:
        raise _cannot_keep(source, f"the column '{old.path_in_schema}' ({error})") from None
    return small


def _spelled(rows: list[Any]) -> bytes:
    """Equal rows hash alike, however they are cut into batches."""
    return "".join(map(ascii, rows)).encode()


def _stored_digest(file: IO[bytes], chunk: Any) -> bytes:
    """It shares no reader with the copying, or a fault of that would hide itself."""
    file.seek(first_page(chunk.data_page_offset, chunk.dictionary_page_offset))
    digest, left = hashlib.sha256(), chunk.total_compressed_size
    while left > 0 and (block := file.read(min(left, _BLOCK))):
        digest.update(block)
        left -= len(block)
    return digest.digest()


def _first_difference(
    old: Any, original: IO[bytes], output: IO[bytes], columns: Columns, expected: bytes
) -> str | None:
    """Read the output with pyarrow: the texts by value, and every other column byte for byte."""
    texts = ", ".join(f"'{old.schema.column(column).path}'" for column in columns.texts)
    try:
        new = _open(output)
        if not new.schema.equals(old.schema) or new.num_row_groups != old.num_row_groups:
            return "the schema"
        if new.metadata.metadata != old.metadata.metadata:
            return "the footer's keys"
        found = hashlib.sha256()
        for group in range(old.num_row_groups):
            before, after = old.metadata.row_group(group), new.metadata.row_group(group)
            for column in range(before.num_columns):
                a, b = before.column(column), after.column(column)
                if a.num_values != b.num_values or (
                    column not in columns.texts
                    and _stored_digest(original, a) != _stored_digest(output, b)
                ):
                    return f"the column '{a.path_in_schema}'"
            for batch in _batches(new, group, columns):
                found.update(_spelled(batch.to_pylist()))
    except (pa.ArrowException, OSError) as error:
        return f"the column {texts} ({error})"
    return None if found.digest() == expected else f"the column {texts}"
