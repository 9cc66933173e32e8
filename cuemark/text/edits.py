"""Editing a text at many offsets at once."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate

#: A start, an end and what takes the place of that stretch.
Change = tuple[int, int, str]
#: They rise and do not overlap.
Changes = Sequence[Change]
#: Leads from an offset in a changed text to the offset in the text as it was.
Restore = Callable[[int], int]


def changed(text: str, changes: Iterable[Change]) -> str:
    pieces: list[str] = []
    offset = 0
    for start, end, string in changes:
        pieces += (text[offset:start], string)
        offset = end
    return "".join([*pieces, text[offset:]]) if pieces else text


def shortened(text: str, changes: Changes) -> tuple[str, Restore]:
    """The changed text, and the way back. Where something was deleted, that leads to its start."""
    saved = [0, *accumulate(end - start - len(string) for start, end, string in changes)]
    cuts = [start - before for (start, _, _), before in zip(changes, saved, strict=False)]
    return changed(text, changes), lambda offset: offset + saved[bisect_left(cuts, offset)]


def splice(text: str, offsets: Sequence[int], strings: Sequence[str]) -> str:
    """Insert `strings[i]` at `offsets[i]`; the offsets must not fall."""
    return changed(text, zip(offsets, offsets, strings, strict=True))
