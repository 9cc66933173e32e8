"""RSS and Atom. The bodies of the items are documents, and nothing else is touched."""

from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

from ...text.edits import Changes, changed
from ..base import BadFileError, Field, NoDocumentsError, Piece, Source, nowhere
from ..encoding import Encoding, decode, read_whole
from ..source_map import Part, SpelledText
from ..xml_source import XmlWalker, local
from .markup import MAX_MARKUP

MAX_FEED = 5 * MAX_MARKUP
_ATOM = "http://www.w3.org/2005/Atom"
_RSS_1 = "http://purl.org/rss/1.0/"
_ITEMS = {"item", f"{_RSS_1} item", f"{_ATOM} entry"}
_RSS_BODIES = {"description", f"{_RSS_1} description", f"{_RSS_1}modules/content/ encoded"}
_ATOM_BODIES = {f"{_ATOM} summary", f"{_ATOM} content"}
_ATOM_TYPES = {"text": "text", "html": "html", "xhtml": "xhtml", "text/html": "html"}


class _Body(NamedTuple):
    place: str
    markup: str
    parts: list[Part]
    start: int
    end: int


class _Feed(XmlWalker):
    def __init__(self, source: str) -> None:
        super().__init__(source)
        self.bodies: list[_Body] = []
        self._open = [""]
        self._items = 0
        self._body_depth = 0
        self._markup = ""
        self._parts: list[Part] = []
        self._start: int | None = None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if self._body_depth:
            # A body that holds elements is read as it stands, from the first of them.
            self._markup = "xhtml"
            self._start = self.offset() if self._start is None else self._start
        elif name in _ITEMS:
            self._items += 1
        elif self._open[-1] in _ITEMS and (markup := _markup_of(name, attributes)):
            self._body_depth = len(self._open)
            self._markup, self._parts, self._start = markup, [], None
        self._open.append(name)

    def characters(self, data: str) -> None:
        if self._body_depth and self._start is None:
            self._parts.append(self.part(data))

    def end(self, name: str) -> None:
        self._open.pop()
        if len(self._open) != self._body_depth:
            return
        self._body_depth = 0
        if self._parts or self._start is not None:
            is_plain = self._parts and not any(part.in_cdata for part in self._parts[:1])
            start = self._parts[0].start if is_plain or self._start is None else self._start
            end = self.offset() if self._markup == "xhtml" else self._parts[-1].end
            place = f"item {self._items}, {local(name)}"
            self.bodies.append(_Body(place, self._markup, self._parts, start, end))


def _markup_of(name: str, attributes: dict[str, str]) -> str | None:
    if name in _ATOM_BODIES:
        return _ATOM_TYPES.get(attributes.get("type", "text"))
    return "html" if name in _RSS_BODIES else None


def pieces(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    text = decode(read_whole(stream, source, MAX_FEED), encoding, source, strict=False)
    feed = _Feed(text)
    try:
        feed.walk()
    except ValueError as error:
        is_template = "{{" in text or "{%" in text or "<%" in text
        raise (NoDocumentsError if is_template else BadFileError)(
            f"{source.path}: {error}"
        ) from None
    offset, raw = 0, encoding.holds_marks
    for place, markup, parts, start, end in feed.bodies:
        yield text[offset:start]
        offset = end
        if markup == "xhtml":
            yield Field(place, text[start:end], markup, references=not raw)
            continue
        spelled = SpelledText(parts)
        respell = partial(_respell, text[start:end], start, spelled, raw)
        # In CDATA, only HTML can spell a character that the encoding lacks.
        is_closed = not raw and markup == "text" and any(part.in_cdata for part in parts)
        yield Field(place, spelled.text, markup, respell, allowed=nowhere if is_closed else None)
    yield text[offset:]


def _respell(body: str, start: int, spelled: SpelledText, raw: bool, changes: Changes) -> str:
    moved = spelled.in_source(changes, raw)
    return changed(body, [(a - start, b - start, string) for a, b, string in moved])
