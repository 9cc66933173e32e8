"""Cutting challenges from marked text.

Nothing here is told the reply, so no prompt can depend on it.
"""

from collections.abc import Iterator, Sequence

from ..scheme import Scheme
from ..text.edits import changed
from .escapes import unescape
from .syllables import Found, alphabet_runs, find_syllables, guarded_runs

# How far before its first syllable a prompt may start, in characters.
_LONGEST_OPENING = 200
_LONGEST_WORD = 60


def cut_challenges(text: str, scheme: Scheme, cue: Sequence[str]) -> list[str]:
    """Return each cue chunk, continued into its reply chunk through the first tail.

    Alphabet characters other than the cue's syllables are left out. Otherwise a text that lost a
    tail to an edit would put the reply in a prompt, and a model that echoes would stand accused.
    """
    text = unescape(text, scheme.characters)
    found = find_syllables(text, scheme, cue)
    return [_prompt(text, scheme, syllables) for syllables in _cues(found, scheme)]


def _cues(found: list[Found], scheme: Scheme) -> Iterator[list[Found]]:
    head = bytes(range(scheme.head_syllables))
    tail = bytes(range(scheme.head_syllables, scheme.cue_syllables))
    positions = bytes(each.position for each in found)
    start = 0
    for index, position in enumerate(positions):
        if position >= scheme.head_syllables:
            if positions.startswith(tail, index) and head in positions[start:index]:
                yield found[start : index + len(tail)]
            start = index + 1


def _prompt(text: str, scheme: Scheme, syllables: list[Found]) -> str:
    runs = guarded_runs(scheme)
    pieces = []
    offset = _prompt_start(text, syllables[0].start, scheme)
    for syllable in syllables:
        pieces += [runs.sub("", text[offset : syllable.start]), text[syllable.start : syllable.end]]
        offset = syllable.end
    return "".join(pieces)


def _prompt_start(text: str, first: int, scheme: Scheme) -> int:
    """The document's start if it is near and no earlier chunk lies between, else the word's."""
    if first <= _LONGEST_OPENING and not alphabet_runs(scheme.alphabet).search(text, 0, first):
        return 0
    start = first
    while start > max(first - _LONGEST_WORD, 0) and not text[start - 1].isspace():
        start -= 1
    return start


def swap_cue(prompt: str, scheme: Scheme, cue: Sequence[str], other: Sequence[str]) -> str:
    """Return the prompt as it would be had the text been marked with the `other` cue."""
    found, length = find_syllables(prompt, scheme, cue), scheme.syllable_length
    return changed(prompt, [(end - length, end, other[position]) for _, end, position in found])
