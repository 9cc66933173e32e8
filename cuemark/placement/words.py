"""Finding the ends of words at which a syllable is safe, in a text's shape."""

import re
from collections.abc import Callable
from functools import cache

from ..text.roles import (
    COMMA,
    FULL_WIDTH_STOP,
    IDEOGRAPH,
    INNER,
    LETTER,
    LINK,
    LOCATOR,
    OPENER,
    OTHER,
    QUOTE,
    RUN_ON_INNER,
    RUN_ON_LETTER,
    SPACE,
    WORD_DIVIDER,
    shape_pattern,
)

#: Says whether a syllable may go at an offset. Document formats use it to protect their syntax.
Allowed = Callable[[int], bool]
#: An offset in the text, and the position in the watermark of the syllable that goes there.
Slot = tuple[int, int]

#: Letters joined by apostrophes or hyphens and nothing else, so no URL, path or identifier.
JOINED_LETTERS = f"[{LETTER}{INNER}]++ (?: [{QUOTE}{LINK}] [{LETTER}{INNER}]++ )*+"
#: The same after any opening brackets and quotation marks, as in `("o'clock`.
PLAIN_WORD = f"[{OPENER}{QUOTE}]*+ {JOINED_LETTERS}"
RUN_ON = RUN_ON_LETTER + RUN_ON_INNER

_GAP = SPACE + WORD_DIVIDER
# White space must follow: after a full stop a syllable costs the line in C4 and Dolma, and before
# one it breaks kerning. `§` shows the place.
_PLACE = shape_pattern(f"""
      (?<![^{_GAP}]) {PLAIN_WORD} (?<={LETTER}) (?=[{_GAP}])  # the tide§ turns
    | {RUN_ON_LETTER} (?=[{SPACE}])                           # น้ำขึ้น§ เรือกลับ
    | {IDEOGRAPH} (?=[{SPACE}{FULL_WIDTH_STOP}{COMMA}])       # 中午涨潮§，船都回来了
""")
_PHRASE = shape_pattern(f"[^{SPACE}{FULL_WIDTH_STOP}]+")


@cache
def skip_words(gap: str, ideographs: str, count: int) -> re.Pattern[bytes]:
    """A pattern for so many words. Without spaces, two ideographs or five letters count as one."""
    word = f"[{ideographs}]{{1,2}}+ | [{RUN_ON}]{{1,5}}+ | [^{gap}{ideographs}{RUN_ON}]++"
    return shape_pattern(f"(?: [{gap}]*+ (?:{word}) ){{{count}}}+")


def safe_places(shape: bytes, step: int, allowed: Allowed) -> list[int]:
    """Return offsets about `step` words apart, each right after the last letter of a word."""
    if LOCATOR.encode() in shape:
        shape = _PHRASE.sub(_unless_an_address, shape)
    skip = skip_words(_GAP, IDEOGRAPH, step - 1).match
    places: list[int] = []
    offset = 0
    while place := _PLACE.search(shape, offset):
        offset = place.end()
        if allowed(offset):
            places.append(offset)
            if not (skipped := skip(shape, offset)):
                break
            offset = skipped.end()
    return places


def _unless_an_address(phrase: re.Match[bytes]) -> bytes:
    return OTHER.encode() * len(phrase[0]) if LOCATOR.encode() in phrase[0] else phrase[0]
