"""Carrying changes to a text over into the source that spells it, and touching nothing else."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from html import escape
from itertools import accumulate, islice
from typing import NamedTuple

from ..text.edits import Changes, changed, shortened


def through_escapes(
    source: str, escape: re.Pattern[str], changes: Changes, spell: Callable[[str], str] = str
) -> str:
    """Change a string in which each match of `escape` stands for one character."""
    # Each is a character, so no more of them than this can come before the last change.
    escapes = islice(escape.finditer(source), changes[-1][1] if changes else 0)
    _, in_source = shortened(source, [(*each.span(), "?") for each in escapes])
    return changed(source, [(in_source(a), in_source(b), spell(new)) for a, b, new in changes])


def as_references(characters: str) -> str:
    return "".join(f"&#x{ord(character):X};" for character in characters)


class Part(NamedTuple):
    """Characters as they stand at `start` in the source, or one that is escaped there."""

    text: str
    start: int
    end: int
    in_cdata: bool = False


class SpelledText:
    """A text gathered from parts of a source."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        self._offsets = [0, *accumulate(len(part.text) for part in parts)]

    @cached_property
    def text(self) -> str:
        return "".join(part.text for part in self.parts)

    def host(self, offset: int) -> int:
        """The index of the part that takes an insertion: that of the word which it touches."""
        opens_a_word = offset < len(self.text) and self.text[offset - 1] == " "
        return (bisect_right if opens_a_word else bisect_left)(self._offsets, offset) - 1

    def _in_source(self, index: int, offset: int) -> int:
        part = self.parts[index]
        if offset >= self._offsets[index + 1]:
            return part.end
        return part.start + max(offset - self._offsets[index], 0)

    def in_source(self, changes: Changes, raw: bool) -> Iterator[tuple[int, int, str]]:
        """Translate changes for XML. Unless `raw`, insert character references."""
        for start, end, string in changes:
            if string:
                index = self.host(start)
                place = self._in_source(index, start)
                if string.isascii():
                    string = string if self.parts[index].in_cdata else escape(string)
                elif not raw:
                    string = as_references(string)
                yield place, place, string
            first, last = bisect_right(self._offsets, start) - 1, bisect_left(self._offsets, end)
            for index in range(first, last) if start < end else ():
                yield self._in_source(index, start), self._in_source(index, end), ""
