"""All that a text holds of one mark, whatever edits have done to it.

An edit leaves syllables missing or out of order, and *fragments*: parts of a syllable, or a guard
alone. A short fragment could be anybody's, so it is taken for this mark's only at a *break*, where
one syllable does not lead on to the next.
"""

import re
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from .._support.wording import counted
from ..characters import USABLE, character_class
from ..scheme import Scheme
from ..text.edits import Changes
from ..text.roles import FULL_WIDTH_STOP, gap_role
from .syllables import (
    Found,
    chance_of_sharing,
    count_intact,
    find_syllables,
    in_whole_cycles,
    is_own_selector,
)

# Ordinary text holds these: a zero-width space, joiners, a byte-order mark and emoji styles.
_EVERYDAY = "\u200b\u200c\u200d\u2060\ufeff\ufe0e\ufe0f"
# So many characters of a syllable, or one behind a guard, are no text's own.
_TELLING_LENGTH = 3
# Syllables that another owner's mark would share less often than this are surely ours.
_NO_COINCIDENCE = 1e-6


class Traces(NamedTuple):
    """What a text holds of one mark.

    Attributes:
        changes: The deletions that take out all that is surely the mark's.
        passes: How many whole passes it has.
        is_intact: Whether it is whole passes in order, and nothing else.
        doubtful: How many runs stay because they may as well be another mark's, or the text's own.
    """

    changes: Changes = ()
    passes: int = 0
    is_intact: bool = False
    doubtful: int = 0

    @property
    def doubt(self) -> str | None:
        """A warning about the doubtful runs, if there are any."""
        if not self.doubtful:
            return None
        return (
            f"invisible characters stay in {counted(self.doubtful, 'place')}, since they cannot be "
            "told from another owner's mark or the text's own: 'cuemark scan --show' shows them"
        )


class _Piece(NamedTuple):
    """Characters of the scheme that are none of our syllables. `body` is without the guard."""

    start: int
    end: int
    body: str


def find_traces(text: str, scheme: Scheme, syllables: Sequence[str]) -> Traces:
    found, pieces = _take_apart(text, scheme, syllables)
    others = _other_syllables(pieces, scheme, syllables)
    shared = _perhaps_shared(found, len(others), scheme)
    found = [each for each in found if each not in shared]
    breaks = _breaks(found, scheme)
    starts = [each.start for each in found]
    fragments, doubtful = [], len(shared)
    for piece in pieces:
        if not _is_fragment(piece.body, syllables) or _is_in_another_scheme(text, piece, scheme):
            continue
        at_a_break = bisect_left(starts, piece.start) in breaks
        if len(piece.body) >= scheme.syllable_length:
            is_ours, may_be = at_a_break and not others, at_a_break
        elif _is_everyday(text, piece, scheme):
            is_ours, may_be = False, at_a_break
        else:
            is_ours, may_be = at_a_break or (_is_telling(piece) and not others), True
        if is_ours:
            fragments.append(piece)
        elif may_be:
            doubtful += 1
    return Traces(
        sorted((start, end, "") for start, end, _ in [*found, *fragments]),
        count_intact([each.position for each in found], scheme),
        bool(found) and not breaks and not fragments,
        doubtful,
    )


@cache
def _runs(scheme: Scheme) -> re.Pattern[str]:
    """Matches a guard with what follows it of the alphabet, or a run of the alphabet alone."""
    return re.compile(f"{character_class(scheme.characters)}{character_class(scheme.alphabet)}*")


def _take_apart(
    text: str, scheme: Scheme, syllables: Sequence[str]
) -> tuple[list[Found], list[_Piece]]:
    """Return our syllables, also those that a fragment has put out of step, and all the rest."""
    found, pieces = find_syllables(text, scheme, syllables), []
    bounds = [0, *(offset for start, end, _ in found for offset in (start, end)), len(text)]
    for after, before in zip(bounds[::2], bounds[1::2], strict=True):
        for run in _runs(scheme).finditer(text, after, before):
            for piece in _split(run, scheme, syllables):
                if piece.body in syllables:
                    found.append(Found(piece.start, piece.end, syllables.index(piece.body)))
                else:
                    pieces.append(piece)
    return sorted(found), pieces


def _split(run: re.Match[str], scheme: Scheme, syllables: Sequence[str]) -> Iterator[_Piece]:
    start, body = run.start(), run[0].removeprefix(scheme.guard)
    # A text's own selectors come singly, so a longer syllable is one that an edit has moved there.
    if is_own_selector(run.string, start, scheme) and (len(body) == 1 or body not in syllables):
        start, body = start + 1, body[1:]
    is_in_step = len(body) % scheme.syllable_length == 0
    end = run.end() - len(body)
    for part in [body] if is_in_step else re.split(f"({'|'.join(syllables)})", body):
        end += len(part)
        if end > start and (part or not body):
            yield _Piece(start, end, part)
            start = end


def _is_fragment(body: str, syllables: Sequence[str]) -> bool:
    """Whether it is part of a syllable, or the ends of two that a deletion has joined."""
    return any(body in syllable for syllable in syllables) or any(
        any(syllable.startswith(body[:cut]) for syllable in syllables)
        and any(syllable.endswith(body[cut:]) for syllable in syllables)
        for cut in range(1, min(len(body), len(syllables[0])))
    )


def _other_syllables(pieces: list[_Piece], scheme: Scheme, syllables: Sequence[str]) -> set[str]:
    size = scheme.syllable_length
    long = {piece.body for piece in pieces if len(piece.body) >= size}
    if all(_is_fragment(body, syllables) for body in long):
        return set()
    return {body[end - size : end] for body in long for end in range(len(body), size - 1, -size)}


def _perhaps_shared(found: list[Found], others: int, scheme: Scheme) -> set[Found]:
    """Return the syllables that may belong to another owner's mark, which lacks some."""
    lacking = -others % scheme.syllables
    if not lacking:
        return set()
    whole = in_whole_cycles(found, scheme)
    strays = set(found).difference(whole)
    kinds = len({each.position for each in strays})
    may_be_chance = chance_of_sharing(kinds, kinds + others, scheme) > _NO_COINCIDENCE
    # Where our mark surely stands, strays are its remains unless they complete the other exactly.
    fit = kinds == lacking or not whole
    if (kinds == 1 or may_be_chance) and fit and not _breaks(whole, scheme):
        return strays
    # Among the remains of our own passes, a shared syllable shows only by being the most frequent.
    ranked = Counter(each.position for each in found).most_common(2)
    if lacking == 1 and len(ranked) == 2 and ranked[0][1] > ranked[1][1]:
        return {each for each in strays if each.position == ranked[0][0]}
    return set()


def _breaks(found: list[Found], scheme: Scheme) -> set[int]:
    """Return the indexes of the syllables that follow a break. The last is the text's end."""
    if not found:
        return set()
    last, head = scheme.syllables - 1, scheme.head_syllables
    steps = {(last, 0), *pairwise(range(scheme.syllables))}
    if not scheme.guard:
        # Each chunk repeats its own cycle.
        steps |= {(head - 1, 0), (last, head)}
    positions = [last, *(each.position for each in found), 0]
    breaks = {index for index, step in enumerate(pairwise(positions)) if step not in steps}
    if positions[1] != 0:
        breaks.add(0)
    if positions[-2] != last:
        breaks.add(len(found))
    # A cleaner takes every guard, and the mark still reads. An edit takes some.
    bare = {i for i, each in enumerate(found) if each.end - each.start == scheme.syllable_length}
    return breaks | bare if len(bare) < len(found) else breaks


def _neighbours(text: str, piece: _Piece) -> tuple[str, str]:
    return text[max(piece.start - 1, 0) : piece.start], text[piece.end : piece.end + 1]


def _is_in_another_scheme(text: str, piece: _Piece, scheme: Scheme) -> bool:
    return any(
        each in USABLE and each not in scheme.characters for each in _neighbours(text, piece)
    )


def _is_telling(piece: _Piece) -> bool:
    return len(piece.body) >= _TELLING_LENGTH or 0 < len(piece.body) < piece.end - piece.start


def _is_everyday(text: str, piece: _Piece, scheme: Scheme) -> bool:
    """A guard stands after a space or a clause. A typesetter's word joiner holds on to a dash."""
    if piece.body:
        return not _is_telling(piece) and not piece.body.strip(_EVERYDAY)
    before, after = _neighbours(text, piece)
    if after and unicodedata.category(after).startswith(("P", "S")):
        return True
    opens_a_word = not before.strip() or before in scheme.characters
    return not opens_a_word and gap_role(before) != FULL_WIDTH_STOP
