"""Cutting a table into rows and cells, in whichever way its writer treated quotes.

Spreadsheets double a quote, Spark puts a backslash before it, and much TSV has no quoting at all.
A reading is right if it gives the row as many cells as the header has.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..base import MAX_DOCUMENT
from ..version1 import marked_as_one_text

ESCAPES = {
    "double": re.compile('""'),
    "backslash": re.compile(r'\\["\\]'),
    "none": re.compile(r"\A(?!)"),
}
#: What may stand between a cell's quotes.
_INSIDE = {"double": r'(?:[^"]++|"")*+', "backslash": r'(?:[^"\\]++|\\.)*+'}
_STAYS_OPEN = {name: re.compile(rf"{each}\Z", re.DOTALL) for name, each in _INSIDE.items()}
_QUOTED = {name: re.compile(f'"({each})"', re.DOTALL) for name, each in _INSIDE.items()}


class Cell(NamedTuple):
    """`start` and `end` are inside the quotes, if it has any."""

    text: str
    start: int
    end: int
    quoting: str


class Row(NamedTuple):
    raw: str
    lines: int
    cells: list[Cell]
    fault: str = ""
    note: str = ""


class Rows:
    def __init__(
        self, lines: Iterator[str], delimiter: str, width: int, padded: bool, quoting: str | None
    ) -> None:
        self._lines = lines
        self._ahead: list[str] = []
        self._delimiter = delimiter
        self._width = width
        self._padded = padded
        self._given = quoting
        self._shown: str | None = None
        self._tried = ""

    def __iter__(self) -> Iterator[Row]:
        while self._line(0):
            row = self._row()
            del self._ahead[: row.lines]
            yield row

    def _line(self, index: int) -> str:
        while index >= len(self._ahead):
            if not (line := next(self._lines, "")):
                return ""
            self._ahead.append(line)
        return self._ahead[index]

    def _row(self) -> Row:
        if self._given == "none" or '"' not in self._ahead[0]:
            return self._literal(self._ahead[0])
        if self._given:
            return self._quoted(self._given)
        row = self._quoted("double")
        if '\\"' in self._tried:
            row = self._settle_backslashes(row)
        elif not self._shown and self._fits(row) and any('"' in cell.text for cell in row.cells):
            self._shown = "double"
        return self._settle_literal_quotes(row) if self._delimiter == "\t" else self._doubted(row)

    def _doubted(self, row: Row) -> Row:
        """Commas are common in a cell's own lines, so only numbered lines raise a doubt."""
        if row.lines == 1 or self._width == 1:
            return row
        lines = map(self._literal, self._ahead[: row.lines])
        if not all(self._fits(line) and line.cells[0].text.isdigit() for line in lines):
            return row
        return row._replace(
            note="a quoted cell runs over lines that look like rows: if the quote is stray and the "
            "file has no quoting, give --quoting none"
        )

    def _fits(self, row: Row) -> bool:
        return not row.fault and len(row.cells) == self._width

    def _settle_backslashes(self, doubled: Row) -> Row:
        backslashed = self._quoted("backslash")
        if not self._fits(backslashed):
            if doubled.fault:
                hint = "; a backslash stands before a quote, but reading it as an escape fails too"
                return doubled._replace(fault=doubled.fault + hint)
            return doubled
        if not self._fits(doubled):
            self._shown = "backslash"
            return backslashed
        if self._shown == "backslash":
            return backslashed
        if self._shown or [c[1:3] for c in doubled.cells] == [c[1:3] for c in backslashed.cells]:
            return doubled
        return doubled._replace(
            fault="the backslash before a quote may or may not escape it, and the cells differ: "
            "give --quoting backslash for a file from Spark, or else --quoting double"
        )

    def _settle_literal_quotes(self, quoted: Row) -> Row:
        """In TSV a stray quote is usually just text, and must not swallow the rows after it."""
        if quoted.lines == 1 and self._fits(quoted):
            return quoted
        first = self._literal(self._ahead[0])
        if quoted.fault:
            return quoted if "--quoting" in quoted.fault else first
        if len(first.cells) != self._width or self._width == 1:
            return quoted
        rows = list(map(self._literal, self._ahead[: quoted.lines]))
        if self._fits(quoted):
            are_rows = all(self._fits(row) or row.raw.isspace() for row in rows)
            if not are_rows or marked_as_one_text(cell.text for row in rows for cell in row.cells):
                return quoted
        return first._replace(
            note="a quote opens a cell and is not closed in it: it was taken for text, and each "
            "line for a row (--quoting says how the file treats quotes)"
        )

    def _literal(self, line: str) -> Row:
        cells, start = [], 0
        for text in line.rstrip("\r\n").split(self._delimiter):
            end = start + len(text)
            text = text.lstrip(" ") if self._padded else text
            cells.append(Cell(text, end - len(text), end, "none"))
            start = end + 1
        return Row(line, 1, cells)

    def _unclosed(self, cause: str) -> Row:
        return Row(self._ahead[0], 1, [], f"a quoted cell is not closed properly ({cause})")

    def _quoted(self, quoting: str) -> Row:
        """The `csv` module tells no offsets, and drops the backslashes that escape nothing."""
        raw = self._tried = self._ahead[0]
        cells, lines, offset = [], 1, 0
        while True:
            while self._padded and raw.startswith(" ", offset):
                offset += 1
            if raw.startswith('"', offset):
                is_open, size = _STAYS_OPEN[quoting].match(raw, offset + 1), len(raw) - offset
                while is_open and (line := self._line(lines)):
                    is_open, size = _STAYS_OPEN[quoting].match(line), size + len(line)
                    lines += 1
                    if size > MAX_DOCUMENT:
                        return self._unclosed(f"it is over {MAX_DOCUMENT:,} characters")
                raw = self._tried = "".join(self._ahead[:lines])
                if not (quoted := _QUOTED[quoting].match(raw, offset)):
                    return self._unclosed("unexpected end of data")
                text = ESCAPES[quoting].sub(lambda escape: escape[0][1], quoted[1])
                cells.append(Cell(text, *quoted.span(1), quoting))
                offset = quoted.end()
            else:
                end = raw.find(self._delimiter, offset)
                text = raw[offset:].rstrip("\r\n") if end < 0 else raw[offset:end]
                cells.append(Cell(text, offset, offset + len(text), "none"))
                offset += len(text)
            if raw[offset : offset + 1] in "\r\n":
                return Row(raw, lines, cells)
            if raw[offset] != self._delimiter:
                return self._unclosed(f"'{self._delimiter}' expected after '\"'")
            offset += 1
