"""RSS and Atom. The bodies of the items are documents, and nothing else is touched."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

from ...text.edits import Changes, changed
from ..base import SIGNED, BadFileError, Field, NoDocumentsError, Note, Piece, Source, nowhere
from ..encoding import Encoding, decode, read_whole
from ..source_map import Part, SpelledText
from ..xml_source import XmlWalker, local
from .markup import MAX_MARKUP

MAX_FEED = 5 * MAX_MARKUP
_ATOM = "http://www.w3.org/2005/Atom"
_RSS_1 = "http://purl.org/rss/1.0/"
_ENCODED = f"{_RSS_1}modules/content/ encoded"
_SIGNATURE = "http://www.w3.org/2000/09/xmldsig# Signature"
_WORDPRESS = re.compile(r"https?://wordpress\.org/export/[\d./]*+ (\w++)")
_MARKUP_OF_A_TYPE = {
    **dict.fromkeys(("text", "text/plain"), "text"),
    **dict.fromkeys(("html", "text/html"), "html"),
    **dict.fromkeys(("xhtml", "application/xhtml+xml"), "xhtml"),
    "text/markdown": "markdown",
}
# Enough words in a row to know a copy of a text by.
_PHRASE = re.compile(r"\b\w{1,20}+(?: \w{1,20}+){7}")
_CLOSED = "in CDATA, where the feed's encoding cannot spell a mark (save the feed as UTF-8)"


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
        #: By the message, so that each is given once.
        self.notes: dict[str, Note] = {}
        self.is_export = False
        self._open = [""]
        self._items = self._item_depth = self._body_depth = 0
        self._markup = self._custom_field = ""
        self._parts: list[Part] = []
        self._start: int | None = None
        self._phrases: list[str] = []
        self._characters: list[str] = []

    def _note(self, message: str, about_marking: bool = False, refuses: bool = False) -> None:
        self.notes[message] = Note(message, about_marking, refuses)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        depth, self._characters = len(self._open), []
        self._open.append(name)
        if self._body_depth:
            # A body that holds elements is read as it stands, from the first of them.
            self._markup = "xhtml"
            self._start = self.offset() if self._start is None else self._start
        elif name == _SIGNATURE:
            self._note(SIGNED, about_marking=True, refuses=True)
        elif local(name) in ("item", "entry") and self._is_the_feeds(name):
            self._items, self._item_depth, self._phrases = self._items + 1, depth, []
        elif 0 < self._item_depth == depth - 1 and (markup := self._markup_of(name, attributes)):
            self._body_depth = depth
            self._markup, self._parts, self._start = markup, [], None

    def _is_the_feeds(self, name: str) -> bool:
        """RSS 2.0 has no namespace, so publishers have given it several."""
        return name.rpartition(" ")[0] in ("", _ATOM, _RSS_1, self._open[1].rpartition(" ")[0])

    def _markup_of(self, name: str, attributes: dict[str, str]) -> str | None:
        if name == _ENCODED or (local(name) == "description" and self._is_the_feeds(name)):
            return "html"
        if local(name) not in ("summary", "content") or not self._is_the_feeds(name):
            return None
        kind = attributes.get("type", "text").partition(";")[0].strip().lower()
        kind = "base64" if attributes.get("mode") == "base64" else kind
        if kind in _MARKUP_OF_A_TYPE:
            return _MARKUP_OF_A_TYPE[kind]
        if "src" not in attributes:
            self._note(f"content of the type {kind!a} is not read")
        return None

    def characters(self, data: str) -> None:
        if not self._body_depth:
            self._characters.append(data)
        elif self._start is None:
            self._parts.append(self.part(data))

    def end(self, name: str) -> None:
        self._open.pop()
        if len(self._open) == self._body_depth:
            self._end_body(name)
        elif len(self._open) == self._item_depth:
            self._item_depth = 0
        elif found := _WORDPRESS.fullmatch(name):
            self.is_export = True
            self._look_for_a_copy(found[1], "".join(self._characters))

    def _end_body(self, name: str) -> None:
        self._body_depth = 0
        if not self._parts and self._start is None:
            return
        is_plain = self._parts and not self._parts[0].in_cdata
        start = self._parts[0].start if is_plain or self._start is None else self._start
        # Only XHTML that has elements is read as it stands.
        markup = "html" if self._markup == "xhtml" and self._start is None else self._markup
        end = self.offset() if markup == "xhtml" else self._parts[-1].end
        place = f"item {self._items}, {local(name)}"
        self.bodies.append(_Body(place, markup, self._parts, start, end))
        if phrase := _PHRASE.search("".join(part.text for part in self._parts)):
            self._phrases += (phrase[0], json.dumps(phrase[0])[1:-1])

    def _look_for_a_copy(self, element: str, text: str) -> None:
        """Page builders keep a post in a custom field, and draw the page from that."""
        if element == "meta_key":
            self._custom_field = text
        elif element == "meta_value" and any(phrase in text for phrase in self._phrases):
            self._note(
                f"the custom field {self._custom_field!a} holds a second copy of a post, which is "
                "not marked: if the site shows that copy, mark its built pages instead",
                about_marking=True,
            )


def pieces(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    text = decode(read_whole(stream, source, MAX_FEED), encoding, source, strict=False)
    feed = _Feed(text)
    try:
        feed.walk()
    except ValueError as error:
        is_template = "{{" in text or "{%" in text or "<%" in text
        kind = NoDocumentsError if is_template else BadFileError
        raise kind(f"{source.path}: {error}") from None
    yield from feed.notes.values()
    offset, raw = 0, encoding.holds_marks
    for place, markup, parts, start, end in feed.bodies:
        yield text[offset:start]
        offset = end
        if markup == "xhtml":
            yield Field(place, text[start:end], markup, references=not raw)
            continue
        spelled = SpelledText(parts)
        respell = partial(_respell, text[start:end], start, spelled, raw)
        # An export goes into a database, and MySQL's three-byte `utf8` cannot hold a raw mark.
        field = Field(place, spelled.text, markup, respell, references=feed.is_export)
        # In CDATA, only markup can spell a character that the encoding lacks.
        if not raw and markup == "text" and any(part.in_cdata for part in parts):
            field = field._replace(allowed=nowhere, obstacles=lambda: Counter({_CLOSED: 1}))
        yield field
    yield text[offset:]


def _respell(body: str, start: int, spelled: SpelledText, raw: bool, changes: Changes) -> str:
    moved = spelled.in_source(changes, raw)
    return changed(body, [(a - start, b - start, string) for a, b, string in moved])
