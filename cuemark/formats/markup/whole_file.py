"""Files that are one document: text, Markdown and HTML."""

from collections.abc import Iterator
from typing import IO

from ...prose.protected import FRONT_MATTER
from ..advice import MAIL, known_advice, warning_for_markdown
from ..base import Field, Note, Piece, Source
from ..encoding import Encoding, decode, read_whole
from .html import is_hydrated
from .markup import MAX_MARKUP

_FEWEST_CHARACTERS_TO_A_ZERO = 100
_HYDRATION = (
    "left unmarked: a script draws this page again from its own copy of the text, and hydration "
    "would fail on the marks and drop them. Mark the site's source, and build it again"
)


def _text(data: bytes, encoding: Encoding, source: Source, strict: bool = True) -> str:
    text = decode(data, encoding, source, strict=strict)
    if "\0\0" in text or text.count("\0") > len(text) // _FEWEST_CHARACTERS_TO_A_ZERO:
        raise source.fault("is not text: it is full of zero bytes")
    return text


def plain_text(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    text = _text(read_whole(stream, source), encoding, source)
    warning = known_advice(source.path.suffix.lower(), text)
    # Mail programs give their files no extension, so nobody has called this one text.
    if warning == MAIL and not (source.path.suffix or source.options.format):
        yield Note(MAIL, about_marking=True, refuses=True)
    elif warning:
        yield Note(f"was read as plain text, but {warning}", about_marking=True)
    yield Field("", text, "text")


def markdown(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    text = _text(read_whole(stream, source, MAX_MARKUP), encoding, source)
    if (matter := FRONT_MATTER.match(text)) and (warning := warning_for_markdown(matter[0])):
        yield Note(warning, about_marking=True)
    yield Field("", text, "markdown")


def page(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    data = read_whole(stream, source, MAX_MARKUP)
    # A page's stray bytes are carried along: a browser, too, shows the rest of it.
    text = _text(data, encoding, source, strict=False)
    if text.encode(encoding.name, encoding.errors) != data:
        raise source.fault(f"cannot be written back in {encoding.name} as it is: save it as UTF-8")
    if is_hydrated(text):
        yield Note(_HYDRATION, about_marking=True)
    # A browser may read a page that names no encoding as Windows-1252, and print raw marks.
    yield Field("", text, "html", references=not (encoding.holds_marks and encoding.declared))
