"""What the formats share: the options, and the things that reading a file yields."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..errors import CuemarkError

FORMATS = ("text", "markdown", "html", "jsonl", "json", "csv", "tsv", "parquet", "pdf")
MARKUPS = ("text", "markdown", "html")

#: The limit for a text file, a JSON file, a PDF, and for one line or row of the streamed formats.
MAX_DOCUMENT = 200_000_000


class Document(NamedTuple):
    """`text` is what a text extractor would see, and `id` says where it came from."""

    id: str
    text: str


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. docs/documents.md explains each option."""

    format: str | None = None
    text_field: str = "text"
    markup: str = "text"
    encoding: str | None = None
    to_utf8: bool = False
    delimiter: str | None = None
    keep_bad: bool = False

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise CuemarkError(f"'format' must be one of {', '.join(FORMATS)}")
        check_markup(self.markup)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise CuemarkError("'delimiter' must be one character, and no quote or line break")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise CuemarkError(f"'{self.encoding}' is not a known text encoding") from None


def check_markup(markup: str) -> None:
    # Books and feeds say for themselves that their pages are XHTML.
    if markup not in (*MARKUPS, "xhtml"):
        raise CuemarkError(f"'markup' must be one of {', '.join(MARKUPS)}")


class Source(NamedTuple):
    """A file, the name that its documents' ids start with, and how to read it."""

    path: Path
    name: str
    format: str
    options: ReadOptions


class Field(NamedTuple):
    """A document's source text inside a file.

    `place` is its line or row. `respell` gives the part of the file that held it, with another
    text. `references` says that the file needs marks written as HTML character references.
    """

    place: str
    text: str
    markup: str
    respell: Callable[[str], str] = str
    references: bool = False


class Bad(NamedTuple):
    """A record that cannot be read, and its characters as they stand in the file."""

    place: str
    cause: str
    raw: str = ""


#: A file is a row of these; a plain string is anything between documents.
Piece = str | Field | Bad


class BadFileError(CuemarkError):
    """A fault of a whole file, which `keep_bad` passes through unchanged."""


def text_fault(value: object, name: str) -> str | None:
    """Say why a field's value cannot be marked, if it cannot."""
    if not isinstance(value, str):
        kind = "null" if value is None else f"of type {type(value).__name__}"
        return f"the field '{name}' is {kind}, not a string"
    try:
        value.encode()
    except UnicodeEncodeError as error:
        return f"the field '{name}' holds a lone surrogate at character {error.start + 1}"
    return None
