"""Putting strings into a text at many offsets at once."""

from collections.abc import Sequence


def splice(text: str, offsets: Sequence[int], strings: Sequence[str]) -> str:
    """Insert `strings[i]` at `offsets[i]`; the offsets must not fall."""
    pieces = [""] * (2 * len(offsets) + 1)
    bounds = zip([0, *offsets], [*offsets, len(text)], strict=True)
    pieces[::2] = [text[start:end] for start, end in bounds]
    pieces[1::2] = strings
    return "".join(pieces)
