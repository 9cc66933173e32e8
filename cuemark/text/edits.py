"""Editing a text at many offsets at once."""

from collections.abc import Iterable, Sequence

#: A start, an end and what takes the place of that stretch.
Change = tuple[int, int, str]
#: They rise and do not overlap.
Changes = Sequence[Change]


def changed(text: str, changes: Iterable[Change]) -> str:
    pieces: list[str] = []
    offset = 0
    for start, end, string in changes:
        pieces += (text[offset:start], string)
        offset = end
    return "".join([*pieces, text[offset:]]) if pieces else text


def splice(text: str, offsets: Sequence[int], strings: Sequence[str]) -> str:
    """Insert `strings[i]` at `offsets[i]`; the offsets must not fall."""
    return changed(text, zip(offsets, offsets, strings, strict=True))
