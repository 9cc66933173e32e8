"""The places of a guarded mark: in the gaps between words, where no word is touched.

The whole watermark is laid down in one *pass*, early in the text, and again after each pause.
"""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

from ..characters import IDLE_SELECTORS
from ..prose.quick_lines import layouts_for
from ..prose.rule import RunningProse
from ..text.roles import shape_of
from ..text.sketch import RUN_ON, sketch_of
from .gap_search import AFTER_ANY_CLAUSE, IN_ANY_GAP, SPACED, UNSPACED, Ground
from .words import Allowed, Slot, safe_places

if TYPE_CHECKING:
    from ..scheme import Scheme

#: A pass that ends within so many ASCII characters is inside 512 tokens, whatever the tokenizer.
_EARLY = 1000
_FEWEST_WORDS = 25
# A model copies a mark that it has just seen, and learns little from that.
_CHUNKS_APART = 8
# The words that it mostly takes, beyond the step, to come to a short one.
_SLACK = 4
# Other grounds cost more, so that of the first pass has some turns to itself at each later one.
_TURNS = 2


def in_gaps(text: str, scheme: Scheme, allowed: Allowed | None) -> list[Slot]:
    places = gap_places(text, sketch_of(text), scheme, allowed)
    return list(zip(places, cycle(range(at, at + 1) for at in range(scheme.syllables))))


def gap_places(text: str, sketch: str, scheme: Scheme, allowed: Allowed | None) -> list[int]:
    """Return one offset per syllable for each pass. Where places are scarce, offsets repeat.

    `allowed` takes the place of the rule for prose.
    """
    finder = _Finder(text, sketch, scheme, allowed)
    offsets: list[int] = []
    places = finder.first_pass()
    while places:
        offsets += places
        places = finder.next_pass(places[-1])
    return offsets


def _is_mostly_spaced(sketch: str) -> bool:
    if sketch.isascii() or not (run_on := [each for each in RUN_ON if each in sketch]):
        return True
    return 100 * sum(map(sketch.count, run_on)) < len(sketch)


def _spread(places: list[int], count: int) -> list[int]:
    return [places[(2 * index + 1) * len(places) // (2 * count)] for index in range(count)]


def _as_many_tokens(opening: str, characters: int) -> int:
    """How much of this text costs the tokens of so many ASCII characters: each byte may be one."""
    extra = len(opening.encode(errors="surrogatepass")) - len(opening)
    if 25 * extra < len(opening):
        return characters
    return characters * len(opening) // (len(opening) + 4 * extra)


class _Finder:
    def __init__(self, text: str, sketch: str, scheme: Scheme, allowed: Allowed | None) -> None:
        self._text = text
        self._scheme = scheme
        self._span = max(_EARLY, 8 * scheme.syllables * scheme.step)
        self._spacing = spacing = SPACED if _is_mostly_spaced(sketch) else UNSPACED
        if allowed:
            unclaimed = sketch
        else:
            prose = RunningProse(text, sketch=sketch)
            unclaimed, allowed = prose.unclaimed_sketch(), prose.allows
        self._all_prose = Ground(sketch, spacing, allowed)
        likelier, other = layouts_for(unclaimed)
        self._first_ground = Ground(unclaimed, spacing, allowed, likelier)
        self._grounds = (
            self._first_ground,
            Ground(unclaimed, spacing, allowed, other),
            self._all_prose,
        )

    def first_pass(self) -> list[int]:
        """The best pass that the text has room for: early, in plain lines, before short words."""
        length, span = len(self._text), self._span
        if length < _EARLY and not self._has_enough_words():
            return []
        early = _as_many_tokens(self._text[:span], span)
        if early < span:
            return self._pass_before(early) or self._shared_places(early)
        return (
            self._pass_before(span)
            or (self._pass_before(length) if span < length else [])
            or self._shared_places(length)
        )

    def next_pass(self, last: int) -> list[int]:
        """A whole pass after the pause, or none. The pause's words are not counted but guessed."""
        scheme, span, width = self._scheme, self._span, self._spacing.width
        words = scheme.syllables * scheme.step
        pause = width * max(_CHUNKS_APART * scheme.chunk_words - words, 0)
        start, misses = last + pause, 0
        while start + (width + 2) * words < len(self._text):
            for ground in self._grounds if misses >= _TURNS else (self._first_ground,):
                if places := self._later_pass(ground, start, start + 2 * span):
                    return places
            misses += 1
            start += span if misses <= _TURNS else 2 * span + pause
        return []

    def _has_enough_words(self) -> bool:
        if self._spacing is SPACED:
            return len(self._text.split(maxsplit=_FEWEST_WORDS)) >= _FEWEST_WORDS
        return self._all_prose.has_words(_FEWEST_WORDS)

    def _room(self, ground: Ground, start: int, end: int) -> int:
        """The words that a stretch has for each syllable. Without spaces, count on enough."""
        if self._spacing is SPACED:
            return ground.spaces(start, end) // self._scheme.syllables
        return self._scheme.step + _SLACK

    def _pass_before(self, end: int) -> list[int]:
        """A pass from the start, at the scheme's step or as near to it as there is room for."""
        wanted = self._scheme.syllables
        for ground in self._grounds:
            self._first_ground, room = ground, self._room(ground, 0, end)
            step = min(room - _SLACK, self._scheme.step)
            for pattern in self._spacing.patterns if room else ():
                if step > 0 and (places := ground.exactly(wanted, pattern, step, 0, end)):
                    return places
                if places := ground.at_least(wanted, pattern, end):
                    return _spread(places, wanted)
        return []

    def _later_pass(self, ground: Ground, start: int, end: int) -> list[int]:
        wanted, step = self._scheme.syllables, self._scheme.step
        for pattern in self._spacing.patterns:
            if places := ground.exactly(wanted, pattern, step, start, end):
                return places
            if self._room(ground, start, end) <= step:
                break
        return []

    def _shared_places(self, end: int) -> list[int]:
        """A pass on fewer places than it has syllables: those before `end`, or else the first."""
        length, wanted = len(self._text), self._scheme.syllables
        for ground in self._grounds:
            self._first_ground, places = ground, ground.up_to(wanted, IN_ANY_GAP, 1, 0, length)
            if len(places) == wanted and places[0] <= end:
                break
        places = places or self._all_prose.up_to(1, AFTER_ANY_CLAUSE, 1, 0, length)
        if not places or (len(places) < wanted and not self._has_enough_prose()):
            return []
        return _spread([place for place in places if place <= end] or places[:1], wanted)

    def _has_enough_prose(self) -> bool:
        """A text with so few places takes a mark only if the dense scheme would mark it too."""
        shape = shape_of(self._text, IDLE_SELECTORS)
        places = safe_places(shape, 8, self._all_prose.allowed)
        return len(places) >= 4
