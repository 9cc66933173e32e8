"""What the formats share: the options, and the things that reading a file yields."""

import codecs
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import CuemarkError
from ..placement.words import Allowed
from ..text.edits import Changes
from . import FORMATS
from .records.fields import TextFields

MARKUPS = ("text", "markdown", "html")
QUOTINGS = ("double", "backslash", "none")

#: The limit for a text file, a JSON file, a PDF, and for one line or row of the streamed formats.
MAX_DOCUMENT = 200_000_000
#: Among the `obstacles` of a `Field`, this counts the characters that have none.
FREE = ""
SIGNED = "is signed, and a change would void the signature: mark it first"


class Document(NamedTuple):
    """One text of a file, with the place that it came from.

    Attributes:
        id: The file's name, and the line, row, item or chapter if the file holds several texts.
        text: What a text extractor would see, with any marks.

    Example:
        >>> from cuemark import Document
        >>> Document("letters.jsonl, line 3", "The tide turned at six.").id
        'letters.jsonl, line 3'
    """

    id: str
    text: str


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. Each option is also one of the command line.

    Args:
        format: The name of the format, where neither a file's name nor its content tells.
        text_field: The field or column that holds a record's text, or several of them.
        markup: What those fields hold: `text`, `markdown` or `html`.
        encoding: The encoding of a file with no byte-order mark. The default is UTF-8.
        to_utf8: Convert the output to UTF-8.
        delimiter: What parts the cells of a table. By default its header tells.
        keep_bad: Pass unreadable records through and count them, instead of stopping.
        role: Take only this role's turns of a conversation.
        quoting: How a table escapes a quote: `double`, `backslash` or `none`.
        include: Globs, as in `.gitignore`. In a folder, only the files that match are read.
        exclude: Globs of the files in a folder that are not read.

    Raises:
        CuemarkError: If an option has a value that is not known.

    Example:
        >>> from cuemark import ReadOptions
        >>> ReadOptions(text_field="post.body", markup="html", exclude="drafts").exclude
        ('drafts',)
    """

    format: str | None = None
    text_field: str | Sequence[str] = "text"
    markup: str = "text"
    encoding: str | None = None
    to_utf8: bool = False
    delimiter: str | None = None
    keep_bad: bool = False
    role: str | None = None
    quoting: str | None = None
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()

    def __post_init__(self) -> None:
        # One spelling for equal options, whether they come from Python, JSON or the command line.
        names = self.text_fields.given
        object.__setattr__(self, "text_field", tuple(names) if names[1:] else names[0])
        for name in ("include", "exclude"):
            globs = getattr(self, name) or ()
            object.__setattr__(self, name, (globs,) if isinstance(globs, str) else tuple(globs))
        if self.quoting not in (None, *QUOTINGS):
            raise CuemarkError(f"'quoting' must be one of {', '.join(QUOTINGS)}")
        if self.format not in (None, *FORMATS):
            raise CuemarkError(f"'format' must be one of {', '.join(FORMATS)}")
        check_markup(self.markup)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise CuemarkError("'delimiter' must be one character, and no quote or line break")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise CuemarkError(f"'{self.encoding}' is not a known text encoding") from None

    @property
    def text_fields(self) -> TextFields:
        return TextFields(self.text_field, self.role)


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
    in_folder: bool = False

    def fault(self, cause: str, place: str = "") -> "BadFileError":
        return BadFileError(f"{locate(self.path, place)}: {cause}")


def locate(file: Path | str, place: str) -> str:
    return f"{file}, {place}" if place else str(file)


class Field(NamedTuple):
    """A document's source text inside a file.

    `place` is its line or row. `respell` gives the part of the file that held it, with changes to
    the text, where the file does not spell it letter for letter. `references` says that the file
    needs marks written as character references. `allowed` takes the place of the markup's rule
    for prose. `record` is what the text is a field of. `obstacles` counts the characters that the
    format keeps marks out of, by cause, for `reasons.why_unmarked`. `again` says that the document
    has been counted: this is what is left of it once its damaged mark is out.
    """

    place: str
    text: str
    markup: str
    respell: Callable[[Changes], str] | None = None
    references: bool = False
    allowed: Allowed | None = None
    record: Any = None
    obstacles: Callable[[], Counter[str]] | None = None
    again: bool = False


class Bad(NamedTuple):
    """A record that cannot be read, and its characters as they stand in the file.

    `absent` says that it is sound, but has no such field.
    """

    place: str
    cause: str
    raw: str = ""
    absent: bool = False


class Note(NamedTuple):
    """A warning about the file. One that is only `about_marking` is not given when reading.

    One that `refuses` is an error of the whole file when marking.
    """

    message: str
    about_marking: bool = False
    refuses: bool = False


#: A file is a row of these; a plain string is anything between documents.
Piece = str | Field | Bad | Note
#: Gives the changes to a field's text. It may raise for a bad record, and takes note of a note.
Edit = Callable[[Field | Bad | Note], Changes]


class BadFileError(CuemarkError):
    """A fault of a whole file, which `keep_bad` passes through unchanged."""


class NoDocumentsError(BadFileError):
    """A file is about something else, which in a folder is no fault."""


def nowhere(offset: int) -> bool:
    """For a `Field` that can be read but not marked."""
    return False
