"""Which syllable goes where. It depends on the scheme and the text, never on the watermark."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, islice, pairwise
from re import Match
from typing import TYPE_CHECKING, NamedTuple

from ..prose.rule import RunningProse
from ..text.roles import INNER, LETTER, shape_of
from .words import Allowed, Slot, is_spaced, safe_places, skip_words, word_ends

if TYPE_CHECKING:
    from ..scheme import Scheme


class Chunk(NamedTuple):
    """The offsets that take one syllable each, and the one where the last cycle is completed."""

    places: list[int]
    end: int


def after_letters(text: str, scheme: Scheme, allowed: Allowed | None) -> list[Slot]:
    if allowed is None:
        return _filled(plan_chunks_in_prose(text, scheme, RunningProse(text)), scheme)
    return _filled(plan_chunks(text, scheme, allowed), scheme)


as_in_the_paper = after_letters


def _filled(chunks: list[Chunk], scheme: Scheme) -> list[Slot]:
    """Cue and reply chunks in turn repeat their syllables, and complete the last cycle."""
    split = scheme.head_syllables
    halves = cycle((range(split), range(split, scheme.syllables)))
    slots: list[Slot] = []
    for chunk, positions in zip(chunks, halves, strict=False):
        slots += zip(chunk.places, cycle(range(at, at + 1) for at in positions))
        if begun := len(chunk.places) % len(positions):
            slots.append((chunk.end, positions[begun:]))
    return slots


def plan_chunks(text: str, scheme: Scheme, allowed: Allowed | None = None) -> list[Chunk]:
    """Return cue and reply chunks in turn, or none if the text cannot hold a challenge.

    For `letter` and `paper`. A guarded mark has no chunks to fill, and `gaps` places it.
    """
    shape = shape_of(text, scheme.alphabet)
    if scheme.placement == "letter":
        return _even_chunks(safe_places(shape, scheme.step, allowed), scheme)
    ends, words = word_ends(shape)
    if allowed is None:
        return list(_paper_chunks(ends, words, scheme))
    offsets = map(Match.end, islice(skip_words(1).finditer(ends), words))
    return list(_paper_chunks_among(list(filter(allowed, offsets)), scheme))


def plan_chunks_in_prose(text: str, scheme: Scheme, prose: RunningProse) -> list[Chunk]:
    """As `plan_chunks` under the rule for prose, but without asking it about every place."""
    if scheme.placement == "letter":
        shape = shape_of(text, scheme.alphabet)
        if not is_spaced(shape):
            return _even_chunks(safe_places(shape, scheme.step, prose.allows), scheme)
        return _even_chunks(safe_places(_barred(shape, prose), scheme.step), scheme)
    chunks = plan_chunks(text, scheme)
    # Algorithm 1 is defined on any row of words, sentences or not.
    if prose.allows_all(_offsets_in_use(chunks, scheme)) or prose.is_one_row_of_words():
        return chunks
    return plan_chunks(text, scheme, prose.allows)


def _barred(shape: bytes, prose: RunningProse) -> bytes:
    """The same words, but outside prose with letters that no syllable may follow."""
    barred, letter, inner = bytearray(shape), LETTER.encode(), INNER.encode()
    for start, end in prose.barred():
        barred[start:end] = shape[start:end].replace(letter, inner)
    return bytes(barred)


def _offsets_in_use(chunks: list[Chunk], scheme: Scheme) -> list[int]:
    lengths = cycle((scheme.head_syllables, scheme.syllables - scheme.head_syllables))
    offsets: list[int] = []
    for chunk, length in zip(chunks, lengths, strict=False):
        offsets += chunk.places + [chunk.end] * bool(len(chunk.places) % length)
    return offsets


def _even_chunks(places: list[int], scheme: Scheme) -> list[Chunk]:
    # A reply chunk needs a place after its tail, or the reply would follow no word of its own.
    fewest = scheme.tail_syllables + 1
    most = scheme.chunk_words // scheme.step
    pairs = min(-(-len(places) // (2 * most)), len(places) // (2 * fewest))
    if not pairs:
        return []
    cuts = [len(places) * index // (2 * pairs) for index in range(2 * pairs + 1)]
    return [Chunk(places[start:stop], places[stop - 1]) for start, stop in pairwise(cuts)]


def _paper_sizes(words: int, scheme: Scheme) -> Iterator[int]:
    """The chunk sizes of the paper's Algorithm 1. Words after the last pair stay unmarked."""
    size = min(-(-words // 2), scheme.chunk_words)
    while size + 1 < words:
        yield size
        yield min(size, words - size)
        words -= 2 * size


def _paper_chunks(ends: bytes, words: int, scheme: Scheme) -> Iterator[Chunk]:
    end = 0
    for size in _paper_sizes(words, scheme):
        strides, left_over = divmod(size - 2, scheme.step)
        first = _after_words(ends, end, 1)
        later = islice(skip_words(scheme.step).finditer(ends, first), strides)
        places = [first, *map(Match.end, later)]
        end = _after_words(ends, places[-1], left_over + 1)
        yield Chunk(places, end)


def _after_words(ends: bytes, start: int, count: int) -> int:
    match = skip_words(count).match(ends, start)
    assert match is not None, "chunk sizes come from this text's word count"
    return match.end()


def _paper_chunks_among(offsets: list[int], scheme: Scheme) -> Iterator[Chunk]:
    start = 0
    for size in _paper_sizes(len(offsets), scheme):
        last = start + size - 1
        yield Chunk(offsets[start : last : scheme.step], offsets[last])
        start += size
