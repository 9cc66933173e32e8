"""Searching a text for the places of one pass of a guarded mark.

The patterns are written in the letters that `scripts` explains.
"""

import re
from functools import cache
from itertools import islice
from typing import NamedTuple

from ..prose.quick_lines import Layout
from ..text.sketch import gap_shape_of
from .words import Allowed

# No browser hyphenates a word of up to four letters. The shortest are nearly all stop words, which
# jusText counts unless a mark or punctuation touches them, and it drops a paragraph with too few.
_WORD_AND_SHORT_WORD = rb"[am]++ (?=a[am]{2,3}+ |a[am]{0,3}+[e,][ \n])"
BEFORE_A_SHORT_WORD = rb"(?<= )" + _WORD_AND_SHORT_WORD
# A guard forbids a line break, so text without spaces takes one only where white space follows.
IN_ANY_GAP = (
    rb"(?<![^ \n])[(']*+[am]++(?:['-][am]++)*+ (?=a[am]*+(?:['-][am]++)*+[e,.']*+(?![^ \n]))"
    rb"|[tu][#e]? (?=t)|[hk] (?=[hk])|(?:[ahk:]\.++|[hk][e,]++|k)(?![^ \n])"
)
AFTER_ANY_CLAUSE = rb"[hk][.,e](?=[hk])"
# A search must see past its end, or it would take a cut word for a whole one.
_HORIZON = 100
_SPACE = ord(" ")


class Spacing(NamedTuple):
    """How a script parts its words."""

    word: bytes
    #: The characters of a usual word.
    width: int
    #: The kinds of places, the best first.
    patterns: tuple[bytes, ...]


# Two words around a line break count as one, since one kind of white space is found twice as fast.
SPACED = Spacing(rb" *+[^ ]++", 6, (BEFORE_A_SHORT_WORD, IN_ANY_GAP))
# Two ideographs or five other letters count as one.
UNSPACED = Spacing(rb"[ \n:]*+(?:[hk]{1,2}+|[tu]{1,5}+|[^ \n:hktu]++)", 3, (IN_ANY_GAP,))


@cache
def _skip(word: bytes, count: int) -> re.Pattern[bytes]:
    # Written out, since a loop in a pattern costs as much as its body.
    return re.compile(word * count)


@cache
def _place(pattern: bytes) -> re.Pattern[bytes]:
    return re.compile(pattern)


@cache
def _stride(word: bytes, pattern: bytes, step: int) -> re.Pattern[bytes]:
    """The way to the next place, `step` words on or more. A miss takes the rest, as a group."""
    if pattern == BEFORE_A_SHORT_WORD:
        onward = rb"(?:(?<= )|[^ ]*+ )(?:[^ ]*+ )*?" + _WORD_AND_SHORT_WORD
    else:
        onward = b".*?(?:%s)" % pattern
    return re.compile(b"%s(?>%s)|(.*+)" % (_skip(word, step - 1).pattern, onward), re.DOTALL)


class Ground:
    """A sketch to search, and whom to ask about each place in it. No `start` may be below the last.

    With a `layout` it has only the plain lines, which need no judging one by one. C4 and Dolma drop
    most others, and a pass that loses one syllable is out of order from there on.
    """

    def __init__(
        self, sketch: str, spacing: Spacing, allowed: Allowed | None, layout: Layout | None = None
    ) -> None:
        self.allowed = allowed
        self._sketch = sketch
        self._word = spacing.word
        self._layout = layout
        self._known = bytearray()

    def _shape(self, start: int, end: int) -> bytearray:
        """The shape as far as `end`. A light mark looks at a small part of a long text."""
        sketch, shape, layout = self._sketch, self._known, self._layout
        if len(shape) >= end or len(shape) == len(sketch):
            return shape
        if layout is None:
            shape += gap_shape_of(sketch[len(shape) : end])
            return shape
        start, end = layout.around(sketch, start, end, len(shape))
        shape += bytes(start - len(shape))
        shape += gap_shape_of(sketch[start:end])
        for first, last in layout.doubtful(sketch, start, end):
            shape[first:last] = bytes(last - first)
        return shape

    def spaces(self, start: int, end: int) -> int:
        return self._shape(start, end + _HORIZON).count(_SPACE, start, end)

    def has_words(self, count: int) -> bool:
        return bool(_skip(self._word, count).match(self._shape(0, len(self._sketch))))

    def exactly(self, count: int, pattern: bytes, step: int, start: int, end: int) -> list[int]:
        """What `up_to` finds if that is all `count`, or none. Mostly no Python runs per place."""
        horizon = end + _HORIZON
        strides = _stride(self._word, pattern, step)
        found = list(islice(strides.finditer(self._shape(start, horizon), start, horizon), count))
        if len(found) < count or found[-1].lastindex or found[-1].end() > end:
            return []
        places = list(map(re.Match.end, found))
        if self.allowed and not all(map(self.allowed, places)):
            places = self.up_to(count, pattern, step, start, end)
        return places if len(places) == count else []

    def up_to(self, count: int, pattern: bytes, step: int, start: int, end: int) -> list[int]:
        """The first places before `end`, with `step` words or more before each."""
        horizon, allowed = end + _HORIZON, self.allowed
        shape = self._shape(start, horizon)
        places: list[int] = []
        skip, search = _skip(self._word, step - 1).match, _place(pattern).search
        while len(places) < count and (skipped := skip(shape, start, horizon)):
            found = search(shape, skipped.end(), horizon)
            while found and allowed and not allowed(found.end()):
                found = search(shape, found.end(), horizon)
            if not found or found.end() > end:
                break
            start = found.end()
            places.append(start)
        return places

    def at_least(self, count: int, pattern: bytes, end: int) -> list[int]:
        """All places before `end`, or none if they are fewer than `count`."""
        found = _place(pattern).finditer(self._shape(0, end + _HORIZON), 0, end + _HORIZON)
        places = [place for place in map(re.Match.end, found) if place <= end]
        if len(places) >= count:
            places = list(filter(self.allowed, places))
        return places if len(places) >= count else []
