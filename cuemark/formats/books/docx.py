"""DOCX. The body is one document, and marks go into the runs that already hold its words."""

import posixpath
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial
from operator import itemgetter

from ...prose.protected import EXTRACTED
from ...prose.rule import RunningProse
from ...text.edits import Change, Changes, changed
from ..base import FREE, Field, Note, Piece
from ..encoding import Encoding
from ..markup.extracted import is_word_end
from ..source_map import SpelledText
from .archive import Archive, Contents
from .docx_body import SPACE, Body
from .docx_styles import Obstacle, of_styles

MAX_PART = 100_000_000
# A manuscript may be set in Courier throughout. Where such looks have this share of the prose,
_SHARE_OF_A_MANUSCRIPT = 2 / 3
# each one that has this share of it, and holds more prose than not, is a look of the body.
_SHARE_OF_A_BODY_LOOK = 1 / 5
_EMBEDDED = (
    "holds text in an embedded file, which cuemark does not read: open and save it in Word first"
)
_TAG_NAME = re.compile(r"<[^\s>]++")


def _related(archive: Archive, part: str, kind: str) -> str | None:
    folder, name = posixpath.split(part)
    if listing := archive.find(posixpath.join(folder, "_rels", f"{name}.rels")):
        for _, each in archive.elements(listing):
            if each.get("Type", "").endswith(f"/{kind}"):
                return posixpath.normpath(posixpath.join("/", folder, each.get("Target", "")))[1:]
    return None


def contents(archive: Archive) -> Contents:
    main = archive.require(_related(archive, "", "officeDocument") or "word/document.xml")
    listing = archive.find(_related(archive, main, "styles") or "")
    styles = of_styles(archive.elements(listing) if listing else [])
    is_signed = any(name.lower().startswith("_xmlsignatures/") for name in archive.names)
    return Contents({main: partial(_pieces, styles)}, MAX_PART, is_signed)


def _pieces(styles: dict[str, set[Obstacle]], source: str, encoding: Encoding) -> Iterator[Piece]:
    body = Body(source, styles)
    body.walk()
    if body.embeds:
        yield Note(_EMBEDDED)
    text = _Text(body, source, encoding)
    yield Field("", text.text, "text", text.respell, allowed=text.allows, obstacles=text.obstacles)


class _Text(SpelledText):
    def __init__(self, body: Body, source: str, encoding: Encoding) -> None:
        super().__init__(body.parts)
        self._body, self._source, self._encoding = body, source, encoding

    @cached_property
    def _rule(self) -> RunningProse:
        return RunningProse(self.text, EXTRACTED)

    @cached_property
    def _looks_of_the_body(self) -> set[Obstacle]:
        text: Counter[Obstacle] = Counter()
        prose: Counter[Obstacle] = Counter()
        all_prose = with_a_look = end = 0
        for part, obstacles in zip(self.parts, self._body.obstacles, strict=True):
            size = len(part.text)
            end += size
            if all(each.is_look for each in obstacles):
                in_prose = size if self._rule.allows(end) else 0
                all_prose += in_prose
                with_a_look += in_prose if obstacles else 0
                text.update(dict.fromkeys(obstacles, size))
                prose.update(dict.fromkeys(obstacles, in_prose))
        if with_a_look < _SHARE_OF_A_MANUSCRIPT * all_prose:
            return set()
        least = _SHARE_OF_A_BODY_LOOK * all_prose
        return {look for look, size in prose.items() if size >= least and 2 * size > text[look]}

    def _in_force(self, obstacles: set[Obstacle]) -> set[Obstacle]:
        has_a_look = any(each.is_look for each in obstacles)
        return obstacles - self._looks_of_the_body if has_a_look else obstacles

    def allows(self, offset: int) -> bool:
        if self._in_force(self._body.obstacles[self.host(offset)]):
            return False
        return is_word_end(self.text, offset) and self._rule.allows(offset)

    def obstacles(self) -> Counter[str]:
        sizes: Counter[str] = Counter()
        for part, obstacles in zip(self.parts, self._body.obstacles, strict=True):
            in_force = self._in_force(obstacles)
            sizes[min(in_force).cause if in_force else FREE] += len(part.text.strip())
        return sizes

    def respell(self, changes: Changes) -> str:
        moved = list(self.in_source(changes, self._encoding.holds_marks))
        return changed(
            self._source, sorted([*moved, *self._keeping_spaces(moved)], key=itemgetter(0, 1))
        )

    def _keeping_spaces(self, changes: list[Change]) -> Iterator[Change]:
        """A space that a deletion leaves at the edge of an element must still be shown."""
        starts = [start for start, _, _ in changes]
        for start, first, last, end in self._body.trimmed:
            inside = changes[bisect_left(starts, first) : bisect_right(starts, last)]
            shifted = [(a - first, b - first, string) for a, b, string in inside]
            shown = changed(self._source[first:last], shifted)
            if shown != shown.strip(SPACE) and (tag := _TAG_NAME.match(self._source, start)):
                yield tag.end(), first, ' xml:space="preserve">'
                yield last, end, ""
