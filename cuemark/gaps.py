"""The places of a guarded mark: in the gaps between words, where no word is touched.

The whole watermark is laid down in one *pass*, early in the text, and again after each pause. The
patterns are written in the letters that `scripts` explains.
"""

import re
from collections.abc import Iterator
from functools import cache
from itertools import product

from .scheme import DENSE, Scheme
from .scripts import gap_shape_of, shape_of
from .words import Allowed, safe_places

_AFTER_A_WORD = rb"(?<![^ \n])[(']*+[am]++(?:['-][am]++)*+ "
# No browser hyphenates a word this short, and search engines drop most of them anyway.
_BEFORE_A_SHORT_WORD = re.compile(_AFTER_A_WORD + rb"(?=a[am]{0,3}+[ \n])")
# A guard forbids a line break, so text without spaces takes one only where white space follows.
_IN_ANY_GAP = re.compile(
    _AFTER_A_WORD + rb"(?=a[am]*+(?:['-][am]++)*+[e,.']*+(?![^ \n]))"
    rb"|[tu][#e]? (?=t)|[hk] (?=[hk])|(?:[ahk:]\.++|[hk]e++|k)(?![^ \n])"
)
_AFTER_ANY_CLAUSE = re.compile(rb"[hk][.,e](?=[hk])")

#: A pass that ends within so many characters is inside 512 tokens, whatever the tokenizer.
_EARLY = 1000
_FEWEST_WORDS = 25


def passes(text: str, scheme: Scheme, allowed: Allowed | None) -> Iterator[list[int]]:
    """Yield one offset per syllable for each pass. Where places are scarce, offsets repeat."""
    finder = _Finder(text, scheme, allowed)
    places = finder.first_pass()
    while places:
        yield places
        places = finder.next_pass(places[-1])


@cache
def _skip(words: int, spaced: bool) -> re.Pattern[bytes]:
    # Where spaces do not part words, two ideographs or five other letters count as one.
    word = b"[ \n]*+[^ \n]++" if spaced else b"[ \n:]*+(?:[hk]{1,2}+|[tu]{1,5}+|[^ \n:hktu]++)"
    return re.compile(b"(?:%s){%d}+" % (word, words))


def _closed_lines(shape: bytes) -> bytes:
    """Blank out lines that do not end as a sentence, unless they are most of the text.

    C4 and Dolma drop those, and a pass that loses one syllable is out of order from there on.
    """
    lines = shape.split(b"\n")
    kept = [
        line if line.rstrip(b" ").endswith((b"e", b".", b"e'")) else b"#" * len(line)
        for line in lines
    ]
    closed = sum(len(line) for line, same in zip(lines, kept, strict=True) if line is same)
    return b"\n".join(kept) if 2 * closed > len(shape) else shape


class _Finder:
    def __init__(self, text: str, scheme: Scheme, allowed: Allowed | None) -> None:
        self._text = text
        self._scheme = scheme
        self._allowed = allowed
        self._shape = gap_shape_of(text)
        self._closed = _closed_lines(self._shape)
        self._spaced = not any(role in self._shape for role in b"hktu:")
        self._span = max(_EARLY, 8 * scheme.syllables * scheme.step)

    def _after(self, words: int, start: int) -> int | None:
        skipped = _skip(words, self._spaced).match(self._shape, start)
        return skipped.end() if skipped else None

    def _places(
        self, shape: bytes, pattern: re.Pattern[bytes], step: int, start: int, end: int
    ) -> list[int]:
        """Up to a pass of places before `end`, with `step` words or more before each."""
        places: list[int] = []
        skip, allowed = _skip(step - 1, self._spaced).match, self._allowed
        # The search must see past `end`, or it would take a cut word for a whole one.
        horizon = end + 100
        while len(places) < self._scheme.syllables and (skipped := skip(self._shape, start)):
            found = pattern.search(shape, skipped.end(), horizon)
            while found and allowed and not allowed(found.end()):
                found = pattern.search(shape, found.end(), horizon)
            if not found or found.end() > end:
                break
            start = found.end()
            places.append(start)
        return places

    def first_pass(self) -> list[int]:
        """The best pass that the text has room for: early, in closed lines, before short words."""
        if self._after(_FEWEST_WORDS, 0) is None:
            return []
        wanted, step, length = self._scheme.syllables, self._scheme.step, len(self._shape)
        steps = [step >> halvings for halvings in range(step.bit_length())]
        shapes = dict.fromkeys((self._closed, self._shape))
        for end, shape, pattern, step in product(
            dict.fromkeys((min(self._span, length), length)),
            shapes,
            (_BEFORE_A_SHORT_WORD, _IN_ANY_GAP),
            steps,
        ):
            places = self._places(shape, pattern, step, 0, end)
            if len(places) == wanted:
                return places
        if not self._has_enough_prose():
            return []
        places = places or self._places(self._shape, _AFTER_ANY_CLAUSE, 1, 0, length)[:1]
        return [places[index * len(places) // wanted] for index in range(wanted)] if places else []

    def _has_enough_prose(self) -> bool:
        """Syllables share a place only in a text that the dense scheme would mark too."""
        shape = shape_of(self._text, DENSE.alphabet)
        return len(safe_places(shape, DENSE.step, self._allowed)) >= 2 * (DENSE.tail_syllables + 1)

    def next_pass(self, last: int) -> list[int]:
        """A whole pass after the pause, or none."""
        scheme = self._scheme
        start = self._after(max(2 * scheme.chunk_words - scheme.syllables * scheme.step, 0), last)
        if start is None:
            return []
        for pattern, end in (
            (_BEFORE_A_SHORT_WORD, start + 2 * self._span),
            (_IN_ANY_GAP, len(self._shape)),
        ):
            places = self._places(self._closed, pattern, scheme.step, start, end)
            if len(places) == scheme.syllables:
                return places
        return []
