"""Reading syllables back out of a text."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

from ..characters import run_of
from ..scheme import Scheme
from ..text.roles import is_han

_FIRST_IDEOGRAPH = "\u3000"


class Found(NamedTuple):
    """A syllable in a text: its offsets, guard included, and its position in the mark, from 0."""

    start: int
    end: int
    position: int


alphabet_runs = cache(run_of)


@cache
def guarded_runs(scheme: Scheme) -> re.Pattern[str]:
    """Like `alphabet_runs`, with the guard before a run if it is there."""
    runs = alphabet_runs(scheme.alphabet)
    return re.compile(f"{scheme.guard}?{runs.pattern}") if scheme.guard else runs


def is_own_selector(text: str, offset: int, scheme: Scheme) -> bool:
    """Whether a selector picks a variant of a Han character. A guarded mark never stands there."""
    if not scheme.guard or offset == 0 or text[offset] == scheme.guard:
        return False
    return text[offset - 1] >= _FIRST_IDEOGRAPH and is_han(text[offset - 1])


def without_own_selectors(text: str, scheme: Scheme) -> str:
    runs = alphabet_runs(scheme.alphabet)
    return runs.sub(lambda run: run[0][is_own_selector(text, run.start(), scheme) :], text)


def alphabet_characters(text: str, alphabet: str) -> str:
    """Return the text without everything that is not in the alphabet."""
    return "".join(alphabet_runs(alphabet).findall(text))


def blocks(text: str, scheme: Scheme) -> Iterator[tuple[int, str]]:
    """Yield the offset and characters of everything that has the shape of a syllable.

    Runs are cut from their end, since a text's own invisible characters stand before a syllable.
    """
    length = scheme.syllable_length
    for run in alphabet_runs(scheme.alphabet).finditer(text):
        start, end = run.span()
        start += is_own_selector(text, start, scheme)
        for offset in range(start + (end - start) % length, end, length):
            yield offset, text[offset : offset + length]


def _guard_length(text: str, offset: int, scheme: Scheme) -> int:
    """A cleaner may have deleted the guard and kept the syllable."""
    return int(offset > 0 and text[offset - 1] == scheme.guard)


def find_syllables(text: str, scheme: Scheme, syllables: Sequence[str]) -> list[Found]:
    positions = {syllable: position for position, syllable in enumerate(syllables)}
    return [
        Found(offset - _guard_length(text, offset, scheme), offset + len(block), positions[block])
        for offset, block in blocks(text, scheme)
        if block in positions
    ]


def chance_of_sharing(shared: int, among: int, scheme: Scheme) -> float:
    """Bound the chance that so many `among` other owners' syllables equal ones of a given mark."""
    one = scheme.syllables / len(scheme.alphabet) ** scheme.syllable_length
    return float(math.comb(among, shared) * one**shared)


def _whole_cycles(positions: Iterable[int], scheme: Scheme) -> Iterator[re.Match[bytes]]:
    head, rest = range(scheme.head_syllables), range(scheme.head_syllables, scheme.syllables)
    return re.finditer(re.escape(bytes(head)) + b"|" + re.escape(bytes(rest)), bytes(positions))


def in_whole_cycles(found: list[Found], scheme: Scheme) -> list[Found]:
    """Keep the syllables that form a whole cycle, as all that marking inserts do."""
    cycles = _whole_cycles((each.position for each in found), scheme)
    return [each for cycle in cycles for each in found[cycle.start() : cycle.end()]]


def holds_whole_cycle(positions: Sequence[int], scheme: Scheme) -> bool:
    """What it takes to count as marked: single syllables are also met by chance."""
    return any(_whole_cycles(positions, scheme))


def count_intact(positions: Sequence[int], scheme: Scheme) -> int:
    """Count the chunk pairs in which the cue's head, its tail and the reply each stand whole."""
    head = bytes(range(scheme.head_syllables))
    tail = bytes(range(scheme.head_syllables, scheme.cue_syllables))
    reply = bytes(range(scheme.cue_syllables, scheme.syllables))
    intact, cued = 0, False
    for in_head, group in groupby(positions, lambda position: position < scheme.head_syllables):
        chunk = bytes(group)
        if in_head:
            cued = head in chunk
        elif cued and tail in chunk and reply in chunk:
            intact += 1
    return intact
