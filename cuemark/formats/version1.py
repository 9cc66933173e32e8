"""Recognising a file that version 0.1 marked as a single text, across its cells or strings.

Such a file is read as that version read it, so that it can still be scanned and unmarked.
"""

import re
from collections.abc import Iterable

from ..characters import IDLE_SELECTORS, P121, character_class

#: What its two schemes insert. Four characters tell a syllable, and a flag's tags are none.
CHARACTERS = P121 + IDLE_SELECTORS
_ONE = character_class(CHARACTERS)
_RUN = re.compile(f"({_ONE}(?<!\U0001f3f4.){_ONE}{{3}})(?<!{_ONE}.{{4}}){_ONE}*+")
_FEWEST_IN_A_DOCUMENT = 3


def count_runs(text: str) -> int:
    return 0 if text.isascii() else len(_RUN.findall(text))


def marked_as_one_text(parts: Iterable[str]) -> bool:
    """A part marked by itself opens with the first syllable, and holds a cue and a reply."""
    marked = [runs for part in parts if not part.isascii() and (runs := _RUN.findall(part))]
    if len({run for runs in marked for run in runs}) <= _FEWEST_IN_A_DOCUMENT:
        return False
    openers = {runs[0] for runs in marked}
    return any(
        len(set(runs)) < _FEWEST_IN_A_DOCUMENT or (openers - {runs[0]}).intersection(runs)
        for runs in marked
    )
