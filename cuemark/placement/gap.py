"""The placement `gap`: a guarded mark in the gaps between words, where no word is touched.

The whole watermark is laid down in one *pass*, early in the text, and again after each pause.
"""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

from ..characters import IDLE_SELECTORS
from ..prose.quick_lines import layouts_for
from ..prose.rule import RunningProse
from ..text.roles import shape_of
from ..text.sketch import RUN_ON, gap_shape_of, sketch_of
from .gap_search import AFTER_ANY_CLAUSE, IN_ANY_GAP, SPACED, UNSPACED, Search, Spacing
from .words import Allowed, Slot, safe_places

if TYPE_CHECKING:
    from ..scheme import Scheme

#: A pass that ends within so many ASCII characters is inside 512 tokens, whatever the tokenizer.
_EARLY = 1000
# Each byte beyond ASCII may be a token, and so cost as much as four characters of ASCII.
_ASCII_PER_TOKEN = 4
# Curly quotation marks and the like add fewer bytes than one in so many characters.
_FEW_EXTRA_BYTES = 25
# A script without spaces sets the way of counting words from one character in so many.
_UNSPACED_FROM = 100
_LONG_WORD = 8
_FEWEST_WORDS = 25
# A model copies a mark that it has just seen, and learns little from that.
_CHUNKS_APART = 8
# The words that it mostly takes, beyond the step, to come to a short one.
_SLACK = 4
# A later pass tries so many stretches in the first pass's kind of lines before it takes any kind.
_CHOOSY_TRIES = 2
# What the scheme `dense` needs for one pair of chunks.
_DENSE_PLACES, _DENSE_STEP = 4, 8


def in_gaps(text: str, scheme: Scheme, allowed: Allowed | None) -> list[Slot]:
    """One slot per syllable for each pass. Where places are scarce, offsets repeat."""
    passes = _Passes(text, scheme, allowed)
    offsets: list[int] = []
    places = passes.first()
    while places:
        offsets += places
        places = passes.after(places[-1])
    return list(zip(offsets, cycle(range(scheme.syllables))))


def _spacing_of(sketch: str) -> Spacing:
    if not any(map(sketch.__contains__, RUN_ON)):
        return SPACED
    return UNSPACED if _UNSPACED_FROM * sum(map(sketch.count, RUN_ON)) >= len(sketch) else SPACED


def _spread(places: list[int], count: int) -> list[int]:
    return [places[(2 * index + 1) * len(places) // (2 * count)] for index in range(count)]


def _as_many_tokens(text: str, characters: int) -> int:
    """How much of this text may cost the tokens of so many ASCII characters."""
    opening = text[:characters]
    extra = len(opening.encode(errors="surrogatepass")) - len(opening)
    if _FEW_EXTRA_BYTES * extra < len(opening):
        return characters
    return characters * len(opening) // (len(opening) + _ASCII_PER_TOKEN * extra)


class _Passes:
    def __init__(self, text: str, scheme: Scheme, allowed: Allowed | None) -> None:
        self._text, self._scheme = text, scheme
        self._sketch = unprotected = sketch = sketch_of(text)
        self._spacing = spacing = _spacing_of(sketch)
        #: The characters that one pass is sought in.
        self._span = max(_EARLY, _LONG_WORD * scheme.syllables * scheme.step)
        if allowed is None:
            prose = RunningProse(text, sketch=sketch)
            unprotected, allowed = prose.unprotected_sketch(), prose.allows
        self._allowed = allowed
        proposed = [
            Search(unprotected, spacing, allowed, each) for each in layouts_for(unprotected)
        ]
        #: The best first; the last takes any prose.
        self._searches = [*proposed, Search(sketch, spacing, allowed)]
        self._of_first_pass = proposed[0]

    def first(self) -> list[int]:
        """The best pass that the text has room for: early, in whole sentences, at short words."""
        length, span = len(self._text), self._span
        if length < _EARLY and not self._has_enough_words():
            return []
        early = _as_many_tokens(self._text, span)
        if early < span:
            return self._pass_before(early) or self._shared_places(early)
        return (
            self._pass_before(span)
            or (self._pass_before(length) if span < length else [])
            or self._shared_places(length)
        )

    def after(self, last: int) -> list[int]:
        """A whole pass after the pause, or none. The pause's words are not counted but guessed."""
        scheme, span, width = self._scheme, self._span, self._spacing.width
        words = scheme.syllables * scheme.step
        pause = width * max(_CHUNKS_APART * scheme.chunk_words - words, 0)
        start, misses = last + pause, 0
        while start + (width + 2) * words < len(self._text):
            for search in self._searches if misses >= _CHOOSY_TRIES else [self._of_first_pass]:
                if places := self._later_pass(search, start, start + 2 * span):
                    return places
            misses += 1
            start += span if misses <= _CHOOSY_TRIES else 2 * span + pause
        return []

    def _has_enough_words(self) -> bool:
        if self._spacing is SPACED:
            return len(self._text.split()) >= _FEWEST_WORDS
        return bool(UNSPACED.skip(_FEWEST_WORDS).match(gap_shape_of(self._sketch)))

    def _room(self, search: Search, start: int, end: int) -> int:
        """The words that a stretch has for each syllable. Without spaces, count on enough."""
        if self._spacing is SPACED:
            return search.spaces(start, end) // self._scheme.syllables
        return self._scheme.step + _SLACK

    def _pass_before(self, end: int) -> list[int]:
        """A pass from the start, at the scheme's step or as near to it as there is room for."""
        wanted = self._scheme.syllables
        for search in self._searches:
            self._of_first_pass, room = search, self._room(search, 0, end)
            step = min(room - _SLACK, self._scheme.step)
            for pattern in self._spacing.patterns if room else ():
                places = search.up_to(wanted, pattern, step, 0, end) if step > 0 else []
                if len(places) == wanted:
                    return places
                if len(places := search.up_to(end, pattern, 1, 0, end)) >= wanted:
                    return _spread(places, wanted)
        return []

    def _later_pass(self, search: Search, start: int, end: int) -> list[int]:
        wanted, step = self._scheme.syllables, self._scheme.step
        for pattern in self._spacing.patterns:
            if len(places := search.up_to(wanted, pattern, step, start, end)) == wanted:
                return places
            if self._room(search, start, end) <= step:
                break
        return []

    def _shared_places(self, end: int) -> list[int]:
        """A pass on fewer places than it has syllables: those before `end`, or else the first."""
        length, wanted = len(self._text), self._scheme.syllables
        for search in self._searches:
            self._of_first_pass, places = search, search.up_to(wanted, IN_ANY_GAP, 1, 0, length)
            if len(places) == wanted and places[0] <= end:
                break
        places = places or self._searches[-1].up_to(1, AFTER_ANY_CLAUSE, 1, 0, length)
        if not places or (len(places) < wanted and not self._has_enough_prose()):
            return []
        return _spread([place for place in places if place <= end] or places[:1], wanted)

    def _has_enough_prose(self) -> bool:
        """A text with so few places takes a mark only if the dense scheme would mark it too."""
        shape = shape_of(self._text, IDLE_SELECTORS)
        return len(safe_places(shape, _DENSE_STEP, self._allowed)) >= _DENSE_PLACES
