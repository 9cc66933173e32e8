"""Searching a long text for what is rare in it, at the speed of a search for one character."""

import re
from collections.abc import Iterable, Iterator

_NEARBY = 64


def find_sign(sign: str, text: str, start: int = 0) -> int:
    """As `str.find`, which finds one character far faster than a string."""
    while (start := text.find(sign[0], start)) >= 0:
        if (found := text.find(sign, start, start + _NEARBY + len(sign))) >= 0:
            return found
        start += _NEARBY
    return -1


def offsets_of(character: str, text: str) -> Iterator[int]:
    offset = -1
    while (offset := text.find(character, offset + 1)) >= 0:
        yield offset


def matches_at(opener: str, pattern: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """As `finditer`, for a pattern whose matches all start with the `opener`."""
    end = 0
    while (start := text.find(opener, end)) >= 0:
        end = start + 1
        if match := pattern.match(text, start):
            yield match
            end = match.end()


def lines_with(signs: Iterable[str], pattern: re.Pattern[str], text: str) -> list[re.Match[str]]:
    """As `finditer`, for a pattern whose matches are lines that hold one of the signs."""
    starts = {start for sign in signs for start in starts_of_lines_with(sign, text)}
    return [match for start in sorted(starts) if (match := pattern.match(text, start))]


def starts_of_lines_with(sign: str, text: str) -> Iterator[int]:
    end = 0
    while (offset := find_sign(sign, text, end)) >= 0:
        yield text.rfind("\n", 0, offset) + 1
        end = text.find("\n", offset) + 1 or len(text)
