"""Putting a Parquet file together from the stored bytes of another, with some columns replaced.

No other column is ever decoded, so it keeps whatever types and encodings its writer chose.
"""

import io
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from typing import IO

from . import thrift
from .thrift import I32, I64, LIST, STRUCT, Struct

MAGIC = b"PAR1"
_BLOCK = 1 << 20

# Field numbers, from the format's parquet.thrift.
_ROW_GROUPS, _ENCRYPTION = 4, 8
_CHUNKS, _GROUP_BYTES, _GROUP_ROWS, _SORTING, _GROUP_OFFSET, _GROUP_PACKED = 1, 2, 3, 4, 5, 6
_FILE_PATH, _CHUNK_OFFSET, _META, _OFFSET_INDEX, _COLUMN_INDEX = 1, 2, 3, 4, 6
_ENCODINGS, _CODEC, _VALUES, _BYTES, _PACKED = 2, 4, 5, 6, 7
_DATA_PAGE, _INDEX_PAGE, _DICTIONARY_PAGE, _STATISTICS, _ENCODING_COUNTS = 9, 10, 11, 12, 13
_BLOOM_FILTER, _BLOOM_LENGTH, _SIZE_STATISTICS = 14, 15, 16
_NULLS = 3
_PAGES, _PAGE_OFFSET, _FIRST_ROW = 1, 1, 3


def _blocks(file: IO[bytes], start: int, size: int) -> Iterator[bytes]:
    file.seek(start)
    while size > 0:
        if not (block := file.read(min(size, _BLOCK))):
            raise ValueError("its footer points past its end")
        size -= len(block)
        yield block


def _read(file: IO[bytes], start: int, size: int) -> bytes:
    return b"".join(_blocks(file, start, size))


def read_footer(file: IO[bytes]) -> Struct:
    end = file.seek(0, io.SEEK_END) - 8
    tail = _read(file, max(end, 0), 8)
    size = int.from_bytes(tail[:4], "little")
    if tail[4:] != MAGIC or size > end:
        raise ValueError("it does not end as a Parquet file does")
    footer = thrift.parse(_read(file, end - size, size))[0]
    if _ENCRYPTION in footer:
        raise ValueError("it is encrypted")
    return footer


def _write_footer(output: IO[bytes], footer: Struct) -> None:
    data = thrift.serialise(footer)
    output.write(data + len(data).to_bytes(4, "little") + MAGIC)


def first_page(data_page: int, dictionary_page: int | None) -> int:
    """Some writers give an offset of 0 for a page that is not there."""
    return min((offset for offset in (data_page, dictionary_page) if offset), default=0)


def _start(meta: Struct) -> int:
    return first_page(meta[_DATA_PAGE], meta.get(_DICTIONARY_PAGE))


def _pages(file: IO[bytes], chunk: Struct, shift: int, rows_before: int = 0) -> Struct:
    index = thrift.parse(_read(file, chunk[_OFFSET_INDEX], chunk[_OFFSET_INDEX + 1]))[0]
    for page in index[_PAGES]:
        page[_PAGE_OFFSET] += shift
        page[_FIRST_ROW] += rows_before
    return index


class NewChunk:
    """A column of one row group, gathered from the pages of small files without dictionaries."""

    def __init__(self) -> None:
        self.data = tempfile.SpooledTemporaryFile(8 * _BLOCK)  # noqa: SIM115
        self.pages: list[Struct] = []
        self.sums = dict.fromkeys((_VALUES, _BYTES, _PACKED), 0)
        self.encodings: set[int] = set()
        self.codec = self._rows = 0

    def append(self, small_file: IO[bytes], column: int) -> None:
        for group in read_footer(small_file)[_ROW_GROUPS]:
            chunk = group[_CHUNKS][column]
            meta = chunk[_META]
            shift = self.data.tell() - _start(meta)
            self.pages += _pages(small_file, chunk, shift, self._rows)[_PAGES]
            self.data.writelines(_blocks(small_file, _start(meta), meta[_PACKED]))
            self.sums = {number: total + meta[number] for number, total in self.sums.items()}
            self.encodings.update(meta[_ENCODINGS])
            self.codec = meta[_CODEC]
            self._rows += group[_GROUP_ROWS]


class Assembler:
    """Call `row_group` for each in turn, and then `finish`."""

    def __init__(self, original: IO[bytes], output: IO[bytes]) -> None:
        self._original = original
        self._output = output
        self._footer = read_footer(original)
        # What follows the data: the structure and field that point to each part, and its bytes.
        self._filters: list[tuple[Struct, int, int]] = []
        self._indexes: list[tuple[int, Struct, bytes]] = []
        output.write(MAGIC)

    def row_group(self, number: int, replacements: Mapping[int, NewChunk]) -> None:
        group, start = self._footer[_ROW_GROUPS][number], self._output.tell()
        for column, chunk in enumerate(group[_CHUNKS]):
            if chunk.get(_FILE_PATH):
                raise ValueError("it only lists the rows of other files")
            if chunk.get(_CHUNK_OFFSET):
                chunk[_CHUNK_OFFSET] = self._output.tell()
            if column in replacements:
                group[_GROUP_BYTES] += replacements[column].sums[_BYTES] - chunk[_META][_BYTES]
                self._replace(chunk, replacements[column])
            else:
                self._copy(chunk)
        if _GROUP_OFFSET in group:
            group[_GROUP_OFFSET] = start
        if _GROUP_PACKED in group:
            group[_GROUP_PACKED] = self._output.tell() - start
        # Rows that were sorted by their text no longer are.
        for place, order in enumerate(group.get(_SORTING, ())):
            if order[1] in replacements:
                group[_SORTING] = group[_SORTING][:place]
                break

    def _copy(self, chunk: Struct) -> None:
        meta = chunk[_META]
        shift = self._output.tell() - _start(meta)
        self._output.writelines(_blocks(self._original, _start(meta), meta[_PACKED]))
        for number in (_DATA_PAGE, _INDEX_PAGE, _DICTIONARY_PAGE):
            if meta.get(number, 0) > 0:
                meta[number] += shift
        if start := meta.get(_BLOOM_FILTER):
            self._original.seek(start)
            header, length = thrift.parse(self._original.read(256))
            self._filters.append((meta, start, length + header[1]))
        if chunk.get(_COLUMN_INDEX):
            data = _read(self._original, chunk[_COLUMN_INDEX], chunk[_COLUMN_INDEX + 1])
            self._indexes.append((_COLUMN_INDEX, chunk, data))
        if chunk.get(_OFFSET_INDEX):
            data = thrift.serialise(_pages(self._original, chunk, shift))
            self._indexes.append((_OFFSET_INDEX, chunk, data))

    def _replace(self, chunk: Struct, new: NewChunk) -> None:
        meta, start = chunk[_META], self._output.tell()
        with new.data as data:
            data.seek(0)
            shutil.copyfileobj(data, self._output)
        meta.update({**new.sums, _DATA_PAGE: start, _CODEC: new.codec})
        meta.put(_ENCODINGS, sorted(new.encodings), LIST, I32)
        # Whatever describes the old values would make a reader skip the new ones.
        meta.drop(_INDEX_PAGE, _DICTIONARY_PAGE, _ENCODING_COUNTS, _SIZE_STATISTICS)
        meta.drop(_BLOOM_FILTER, _BLOOM_LENGTH)
        chunk.drop(_COLUMN_INDEX, _COLUMN_INDEX + 1)
        if _STATISTICS in meta:
            meta[_STATISTICS].drop(*(meta[_STATISTICS].keys() - {_NULLS}))
        if chunk.get(_OFFSET_INDEX):
            for page in new.pages:
                page[_PAGE_OFFSET] += start
            (index := Struct()).put(_PAGES, new.pages, LIST, STRUCT)
            self._indexes.append((_OFFSET_INDEX, chunk, thrift.serialise(index)))

    def finish(self) -> None:
        output = self._output
        for meta, start, size in self._filters:
            meta[_BLOOM_FILTER] = output.tell()
            output.writelines(_blocks(self._original, start, size))
        # All indexes of columns come first, and then those of offsets.
        for number, chunk, data in sorted(self._indexes, key=lambda each: each[0] == _OFFSET_INDEX):
            chunk.put(number, output.tell(), I64)
            chunk.put(number + 1, len(data), I32)
            output.write(data)
        _write_footer(output, self._footer)


def write_summary(summary: Struct, footer_of: Callable[[str], Struct], output: IO[bytes]) -> None:
    """Write a data set's `_metadata` again, with the row groups that its files have now."""
    chunks = (chunk for group in summary[_ROW_GROUPS] for chunk in group[_CHUNKS][:1])
    names = dict.fromkeys(chunk.get(_FILE_PATH, b"").decode() for chunk in chunks)
    summary[_ROW_GROUPS] = []
    for name in names:
        for group in footer_of(name)[_ROW_GROUPS]:
            for chunk in group[_CHUNKS]:
                chunk.put(_FILE_PATH, name.encode(), thrift.BINARY)
            summary[_ROW_GROUPS].append(group)
    output.write(MAGIC)
    _write_footer(output, summary)
