"""The placements `letter` and `paper`, which fill a text's chunks with syllables from end to end.

Chunks come in pairs. The first repeats the cue without its tail, and the second the tail and reply.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..prose.rule import RunningProse
from ..text.roles import shape_of
from .words import Allowed, Slot, safe_places

if TYPE_CHECKING:
    from ..scheme import Scheme

_WORD = re.compile(r"\S+")


class _Chunk(NamedTuple):
    """The offsets that take one syllable each, and the one where the last cycle is completed."""

    places: list[int]
    end: int


def after_letters(text: str, scheme: Scheme, allowed: Allowed | None) -> list[Slot]:
    """Chunks of even size, with each syllable right after the last letter of a word."""
    allowed = allowed or RunningProse(text).allows
    places = safe_places(shape_of(text, scheme.alphabet), scheme.step, allowed)
    # A reply chunk needs a place after its tail, or the reply would follow no word of its own.
    fewest = scheme.tail_syllables + 1
    most = scheme.chunk_words // scheme.step
    pairs = min(-(-len(places) // (2 * most)), len(places) // (2 * fewest))
    if not pairs:
        return []
    cuts = [len(places) * index // (2 * pairs) for index in range(2 * pairs + 1)]
    chunks = (_Chunk(places[start:stop], places[stop - 1]) for start, stop in pairwise(cuts))
    return _filled(chunks, scheme)


def after_any_word(text: str, scheme: Scheme, allowed: Allowed | None) -> list[Slot]:
    """The paper's Algorithm 1. If it would mark other things, it runs on the prose alone."""
    word_ends = [word.end() for word in _WORD.finditer(text)]
    if allowed is None:
        prose = RunningProse(text)
        allowed = prose.allows
        slots = _filled(_paper_chunks(word_ends, scheme), scheme)
        # The algorithm is defined on any row of words, sentences or not.
        if all(allowed(offset) for offset, _ in slots) or prose.is_one_row_of_words():
            return slots
    return _filled(_paper_chunks(list(filter(allowed, word_ends)), scheme), scheme)


def _paper_chunks(word_ends: list[int], scheme: Scheme) -> Iterator[_Chunk]:
    """Words after the last pair stay unmarked."""
    words = len(word_ends)
    size = min(-(-words // 2), scheme.chunk_words)
    start = 0
    while start + size + 1 < words:
        for first in (start, start + size):
            last = min(first + size, words) - 1
            yield _Chunk(word_ends[first : last : scheme.step], word_ends[last])
        start += 2 * size


def _filled(chunks: Iterator[_Chunk], scheme: Scheme) -> list[Slot]:
    split = scheme.head_syllables
    halves = cycle((range(split), range(split, scheme.syllables)))
    slots: list[Slot] = []
    for chunk, positions in zip(chunks, halves, strict=False):
        slots += zip(chunk.places, cycle(positions))
        if begun := len(chunk.places) % len(positions):
            slots += ((chunk.end, position) for position in positions[begun:])
    return slots
