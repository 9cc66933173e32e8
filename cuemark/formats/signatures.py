"""What the opening of a file shows of its format. No extra has to be installed for that."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from . import PLAIN, compression, version1
from .advice import JSON_OPENING
from .base import BadFileError, ReadOptions, Source
from .encoding import detect

_HEAD = 1 << 16
_PROLOGUE = r"\s*+ (?: (?: <\?.*?\?> | <!--.*?--> ) \s*+ )*+"
_FEED = re.compile(
    _PROLOGUE
    + r"""(?: <!DOCTYPE \s++ rss
        | <(?:\w+:)?rss [\s>]                        # <rss version="2.0">
        | <(?:\w+:)? (?:feed|entry) \s [^>]*?        # <feed xmlns="http://www.w3.org/2005/Atom">
          (?: /2005/Atom | purl\.org/atom/ns )
        | <\w+:RDF \s [^>]*? purl\.org/rss/1\.0/     # <rdf:RDF xmlns="http://purl.org/rss/1.0/">
    )""",
    re.DOTALL | re.VERBOSE,
)
_PAGE = re.compile(
    _PROLOGUE + r"< (?:!doctype \s++)? html [\s>]",  # <!doctype html>, or <html lang="en">
    re.DOTALL | re.IGNORECASE | re.VERBOSE,
)
_COLUMN_NAME = re.compile(r"[\w .:/#()-]{0,40}")
# With a space after each comma, a sentence splits into columns too, but their names are longer.
_WORDS_OF_A_PADDED_NAME = 2


class Head:
    """The opening of a file, read when it is asked for. What cannot be read is empty."""

    def __init__(self, path: Path, options: ReadOptions | None = None) -> None:
        self.source = Source(path, path.name, PLAIN.name, options or ReadOptions())

    @cached_property
    def magic(self) -> bytes:
        """The first bytes, as they stand in the file."""
        with open(self.source.path, "rb") as file:
            return file.read(64)

    @cached_property
    def text(self) -> str:
        """The first characters, unpacked and decoded."""
        return self.read(_HEAD)

    @cached_property
    def zip_entries(self) -> set[str]:
        """In lower case."""
        if self.magic.startswith(b"PK\3\4"):
            faults = suppress(zipfile.BadZipFile, ValueError, NotImplementedError)
            with faults, zipfile.ZipFile(self.source.path) as archive:
                return {name.lower() for name in archive.namelist()}
        return set()

    @contextmanager
    def _opened(self) -> Iterator[io.TextIOWrapper]:
        with compression.reading(self.source.path) as stream:
            yield io.TextIOWrapper(stream, detect(stream, self.source).name, "replace", newline="")

    def read(self, size: int) -> str:
        with suppress(BadFileError), self._opened() as text:
            return text.read(size)
        return ""

    @cached_property
    def has_a_record_a_line(self) -> bool | None:
        """Whether the first line is a whole value and another follows. `None`: no line follows."""
        with suppress(BadFileError), self._opened() as lines:
            opening = closing = ""
            while piece := lines.readline(_HEAD):
                opening, closing = opening or piece.strip()[:1], piece.strip()[-1:] or closing
                if opening and piece.endswith(("\n", "\r")):
                    break
            if lines.read(_HEAD).lstrip("\ufeff\x1a \t\r\n"):
                return opening + closing in ("{}", "[]")
        return None

    @cached_property
    def delimiter(self) -> str | None:
        """What parts the first line, if that is the header of a table."""
        from .records.delimited import find_header

        first_line = self.text.splitlines(keepends=True)[:1]
        try:
            header = find_header(first_line, self.source) if first_line else None
        except (BadFileError, csv.Error):
            return None
        if not header or len(header.names) < 2:
            return None
        if header.padded and any(len(n.split()) > _WORDS_OF_A_PADDED_NAME for n in header.names):
            return None
        return header.delimiter if all(map(_COLUMN_NAME.fullmatch, header.names)) else None


def is_parquet(head: Head) -> bool:
    return head.magic.startswith(b"PAR1") and not head.magic[4:8].decode("latin-1").isprintable()


def is_feed(head: Head) -> bool:
    return _FEED.match(head.text) is not None


def is_page(head: Head) -> bool:
    return _PAGE.match(head.text) is not None


def is_json(head: Head) -> bool:
    return JSON_OPENING.match(head.text) is not None


def is_json_lines(head: Head) -> bool:
    return is_json(head) and bool(head.has_a_record_a_line)


def instead_of_text(head: Head) -> str | None:
    is_shard = not head.source.options.format and is_json_lines(head)
    return "jsonl" if is_shard and not version1.of_json(head) else None


def instead_of_a_page(head: Head) -> str | None:
    return "feed" if is_feed(head) and not version1.of_a_feed(head) else None


def instead_of_a_feed(head: Head) -> str | None:
    return version1.of_a_feed(head) if is_feed(head) else None


def instead_of_json_lines(head: Head) -> str | None:
    first_line = head.text.lstrip().partition("\n")[0].strip()
    if not (first_line == "{" or first_line.startswith("[")) or head.has_a_record_a_line:
        return None
    return "json" if head.has_a_record_a_line is False or is_json(head) else None
