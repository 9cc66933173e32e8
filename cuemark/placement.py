"""Which syllable goes where. It depends on the scheme and the text, never on the watermark."""

from collections.abc import Iterator
from itertools import islice, pairwise
from re import Match
from typing import NamedTuple

from .scheme import Scheme
from .scripts import shape_of
from .words import Allowed, safe_places, skip_words, word_ends


class Chunk(NamedTuple):
    """The offsets that take one syllable each, and the one where the last cycle is completed."""

    places: list[int]
    end: int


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
