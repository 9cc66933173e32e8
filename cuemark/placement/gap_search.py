"""Searching a text's shape for the gaps between words that may take a guarded syllable."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from ..prose.quick_lines import Layout
from ..text.roles import (
    BREAK,
    COMMA,
    FULL_WIDTH_STOP,
    IDEOGRAPH,
    INNER,
    LETTER,
    OTHER,
    QUOTE,
    RUN_ON_LETTER,
    SENTENCE_END,
    SPACE,
    SYLLABIC,
    WORD_DIVIDER,
    shape_pattern,
)
from ..text.sketch import gap_shape_of
from .words import JOINED_LETTERS, PLAIN_WORD, RUN_ON, Allowed, skip_words

_SPACE = f"[{SPACE}]"
_IN_A_WORD = f"[{LETTER}{INNER}]"
_SIGNS = IDEOGRAPH + SYLLABIC
_PAUSES = SENTENCE_END + COMMA
_BLANK = SPACE + BREAK

# No browser hyphenates a word of up to four letters. The shortest are nearly all stop words, which
# jusText counts unless a mark or punctuation touches them, and it drops a paragraph with too few.
# `§` shows the place.
BEFORE_A_SHORT_WORD = shape_pattern(f"""
    (?<={_SPACE}) {_IN_A_WORD}++ {_SPACE}
    (?= {LETTER} {_IN_A_WORD}{{2,3}}+ {_SPACE}                  # with §the tide
      | {LETTER} {_IN_A_WORD}{{0,3}}+ [{_PAUSES}] [{_BLANK}] )  # comes §in, and
""")
# A guard forbids a line break, so text without spaces takes one only where white space follows.
IN_ANY_GAP = shape_pattern(f"""
    (?<![^{_BLANK}]) {PLAIN_WORD} {_SPACE} (?={LETTER})                   # ten §o'clock!
        (?= {JOINED_LETTERS} [{_PAUSES}{FULL_WIDTH_STOP}{QUOTE}]*+ (?![^{_BLANK}]) )
    | [{RUN_ON}] [{OTHER}{SENTENCE_END}]? {_SPACE} (?={RUN_ON_LETTER})    # น้ำขึ้น §เรือกลับ
    | [{_SIGNS}] {_SPACE} (?=[{_SIGNS}])                                  # 涨潮 §船回来
    | (?: [{LETTER}{_SIGNS}{WORD_DIVIDER}] [{FULL_WIDTH_STOP}]++          # 涨潮。§
        | [{_SIGNS}] [{_PAUSES}]++                                        # 涨潮!§
        | {SYLLABIC} ) (?![^{_BLANK}])                                    # 満ちる§
""")
# 中午涨潮，§船都回来了
AFTER_ANY_CLAUSE = shape_pattern(f"[{_SIGNS}] [{FULL_WIDTH_STOP}{_PAUSES}] (?=[{_SIGNS}])")

# A search must see past its end, or it would take a cut word for a whole one.
_HORIZON = 100


class Spacing(NamedTuple):
    """How a script parts its words."""

    #: Gives a pattern for so many words.
    skip: Callable[[int], re.Pattern[bytes]]
    #: The characters of a usual word.
    width: int
    #: The kinds of places, the best first.
    patterns: tuple[re.Pattern[bytes], ...]


@cache
def _skip_spaced_words(count: int) -> re.Pattern[bytes]:
    # For speed it has no loop, and two words around a line break count as one.
    return shape_pattern(f"{_SPACE}*+ [^{SPACE}]++" * count)


SPACED = Spacing(_skip_spaced_words, 6, (BEFORE_A_SHORT_WORD, IN_ANY_GAP))
UNSPACED = Spacing(partial(skip_words, _BLANK + WORD_DIVIDER, _SIGNS), 3, (IN_ANY_GAP,))


class Search:
    """Finds places that are `allowed`, and with a `layout` only in the lines that it proposes.

    It reads no more of the sketch than it is asked about, so no `start` may be below the last.
    """

    def __init__(
        self, sketch: str, spacing: Spacing, allowed: Allowed, layout: Layout | None = None
    ) -> None:
        self._sketch, self._spacing, self._allowed, self._layout = sketch, spacing, allowed, layout
        self._known = bytearray()

    def _shape(self, start: int, end: int) -> bytearray:
        """The shape as far as `end`, with zeros for what is passed over."""
        sketch, shape, layout = self._sketch, self._known, self._layout
        if len(shape) >= min(end, len(sketch)):
            return shape
        if layout is None:
            shape += gap_shape_of(sketch[len(shape) : end])
            return shape
        start, end = layout.around(sketch, start, end, len(shape))
        shape += bytes(start - len(shape))
        shape += gap_shape_of(sketch[start:end])
        for first, last in layout.passed_over(sketch, start, end):
            shape[first:last] = bytes(last - first)
        return shape

    def spaces(self, start: int, end: int) -> int:
        return self._shape(start, end + _HORIZON).count(ord(SPACE), start, end)

    def up_to(
        self, count: int, pattern: re.Pattern[bytes], step: int, start: int, end: int
    ) -> list[int]:
        """The first places before `end`, with `step` words or more before each."""
        horizon = end + _HORIZON
        shape, skip = self._shape(start, horizon), self._spacing.skip(step - 1).match
        places: list[int] = []
        while len(places) < count and (skipped := skip(shape, start, horizon)):
            start = skipped.end()
            while True:
                found = pattern.search(shape, start, horizon)
                if not found or (start := found.end()) > end:
                    return places
                if self._allowed(start):
                    break
            places.append(start)
        return places
