"""Files that are one document: text, Markdown and HTML."""

from collections.abc import Iterator
from typing import IO

from ..base import MAX_DOCUMENT, BadFileError, Field, Note, Piece, Source
from ..encoding import Encoding, decode, read_whole
from .html import is_hydrated
from .markup import MAX_MARKUP

_HYDRATION = (
    "left unmarked: a script draws this page again from its own copy of the text, and hydration "
    "would fail on the marks and drop them. Mark the site's source, and build it again"
)


def pieces(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    data = read_whole(stream, source, MAX_DOCUMENT if source.format == "text" else MAX_MARKUP)
    is_html = source.format == "html"
    # A page's stray bytes are carried along: a browser, too, shows the rest of it.
    text = decode(data, encoding, source, strict=not is_html)
    if "\0\0" in text or text.count("\0") > len(text) // 100:
        raise BadFileError(f"{source.path}: is not text: it is full of zero bytes")
    if is_html and text.encode(encoding.name, encoding.errors) != data:
        raise BadFileError(
            f"{source.path}: cannot be written back in {encoding.name} as it is: save it as UTF-8"
        )
    if is_html and is_hydrated(text):
        yield Note(_HYDRATION, about_marking=True)
    # A browser may read a page that names no encoding as Windows-1252, and print raw marks.
    references = is_html and not (encoding.holds_marks and encoding.declared)
    yield Field("", text, source.format, references=references)
