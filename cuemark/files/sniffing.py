"""Telling a file's format by its content."""

import csv
import io
import re
import zipfile
from pathlib import Path

from ..decoding.escapes import unescape
from ..formats import compression
from ..formats.base import BadFileError, ReadOptions, Source
from ..formats.encoding import detect
from ..formats.markup.markup import extract_text
from ..formats.records.delimited import find_header
from ..formats.version1 import CHARACTERS, count_runs, marked_as_one_text

_HEAD = 1 << 16
_HEAD_OF_A_MARKED_FILE = 1 << 22
_PROLOGUE = r"\s*+(?:(?:<\?.*?\?>|<!--.*?-->)\s*+)*+"
_FEED = re.compile(
    _PROLOGUE + r"(?:<!DOCTYPE\s++rss|<rss[\s>]|<(?:\w+:)?feed\s[^>]*?/2005/Atom"
    r"|<rdf:RDF\s[^>]*?purl\.org/rss/1\.0/)",
    re.DOTALL,
)
_PAGE = re.compile(_PROLOGUE + r"<(?:!doctype\s++)?html[\s>]", re.DOTALL | re.IGNORECASE)
_JSON = re.compile(r'\s*+(?:\[\s*+)*+\{\s*+"')
_JSON_STRING = re.compile(r'("(?:[^"\\\n]++|\\.)*+")')
_FEED_BODY = re.compile(
    r"</?(?:\w++:)??(?:description|content|summary|encoded)(?:\s[^>]*+)?(?<!/)>"
)
_COLUMN_NAME = re.compile(r"[\w .:/#()-]{0,40}")


def binary_format(path: Path) -> str | None:
    with open(path, "rb") as file:
        head = file.read(8)
        if head.startswith(b"PAR1") and not head[4:].decode("latin-1").isprintable():
            return "parquet"
        if head.startswith(b"%PDF-"):
            return "pdf"
        if not head.startswith(b"PK\3\4"):
            return None
        try:
            names = set(zipfile.ZipFile(file).namelist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            return None
    if "META-INF/container.xml" in names:
        return "epub"
    return "docx" if "word/document.xml" in names else None


class Head:
    """The opening of a file that may be text. Of one that cannot be read, it is empty."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._source = Source(path, path.name, "text", options)
        self.text = self._read(_HEAD)

    def _read(self, size: int) -> str:
        try:
            with compression.reading(self._source.path) as stream:
                name = detect(stream, self._source).name
                return io.TextIOWrapper(stream, name, "replace", newline="").read(size)
        except BadFileError:
            return ""

    def has_a_record_a_line(self) -> bool | None:
        """Whether the first line is a whole value and another follows. `None`: no line follows."""
        try:
            with compression.reading(self._source.path) as stream:
                lines = io.TextIOWrapper(stream, detect(stream, self._source).name, "replace")
                opening = closing = ""
                while piece := lines.readline(_HEAD):
                    opening, closing = opening or piece.strip()[:1], piece.strip()[-1:] or closing
                    if opening and piece.endswith("\n"):
                        break
                following = lines.read(_HEAD).lstrip("\ufeff\x1a \t\r\n")
        except BadFileError:
            return None
        return opening + closing in ("{}", "[]") if following else None

    def json_format(self, named: str) -> str:
        """Exports are often named for the other of the two."""
        first_line = self.text.lstrip().partition("\n")[0].strip()
        if named == "jsonl" and not (first_line == "{" or first_line.startswith("[")):
            return named
        lines = self.has_a_record_a_line()
        if named == "jsonl" and lines is None and not _JSON.match(self.text):
            return named
        return "jsonl" if lines else "json"

    def is_feed(self) -> bool:
        return _FEED.match(self.text) is not None

    def text_format(self) -> str | None:
        """The format that the text shows, if it is more than plain text."""
        if self.is_feed():
            return "feed"
        if _PAGE.match(self.text):
            return "html"
        if _JSON.match(self.text):
            return self.json_format("json")
        return self._table_format()

    def _table_format(self) -> str | None:
        first_line = self.text.splitlines(keepends=True)[:1]
        try:
            header = find_header(first_line, self._source) if first_line else None
        except (BadFileError, csv.Error):
            return None
        if (
            not header
            or len(header.names) < 2
            or not all(map(_COLUMN_NAME.fullmatch, header.names))
        ):
            return None
        if header.padded and any(len(name.split()) > 2 for name in header.names):
            return None
        return "tsv" if header.delimiter == "\t" else "csv"

    def earlier_format(self, found: str) -> str | None:
        """The format as which version 0.1 marked this file, if it did so across its structure."""
        if not count_runs(unescape(self.text, CHARACTERS) if found == "feed" else self.text):
            return None
        text = self._read(_HEAD_OF_A_MARKED_FILE)
        if found == "html":
            return "text" if count_runs(text) > count_runs(extract_text(text, "html")) else None
        if found == "feed":
            parts = _FEED_BODY.split(unescape(text, CHARACTERS))
            if any(map(count_runs, parts[::2])) or marked_as_one_text(parts):
                return "text" if count_runs(text) else "html"
            return None
        if found in ("csv", "tsv"):
            delimiter = find_header(text.splitlines(keepends=True)[:1], self._source).delimiter
            rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
            parts = [cell for row in rows for cell in row]
        else:
            parts = _JSON_STRING.split(text)
        whole = parts[:-1] if len(text) == _HEAD_OF_A_MARKED_FILE else parts
        return "text" if marked_as_one_text(whole) else None
