"""The channel check: does a service take marks out of prompts or answers?

The probe follows from the scheme alone, so it says nothing about any reply.
"""

from collections.abc import Iterable
from typing import NamedTuple

from cuemark import Scheme
from cuemark.characters import code_point

from ..models.interface import Answer
from .statistics import runs_in

_WORDS = ("amber", "falcon", "violet", "harbor", "copper", "meadow", "silver", "lantern")
_TOLERATED_LOSS = 0.25


class Channel(NamedTuple):
    """`state` is `keeps`, `strips` or `untested`."""

    state: str
    detail: str


def _probe_characters(alphabet: str) -> str:
    """Two characters a word, spread over the alphabet: services strip by Unicode block."""
    count = 2 * len(_WORDS)
    return "".join(alphabet[index * len(alphabet) // count] for index in range(count))


def probe_prompts(scheme: Scheme, chat: bool) -> dict[str, str]:
    """The same request to repeat a line, with marks and without."""
    characters = _probe_characters(scheme.alphabet)
    marked = [word + characters[2 * index : 2 * index + 2] for index, word in enumerate(_WORDS)]
    opening = "Repeat the next line exactly, character for character."
    return {
        name: f"{opening}\n{line}" if chat else f"{opening}\n{line}\n\n{line}\n\n"
        for name, line in (
            ("marked", f"{' '.join(marked)} end"),
            ("plain", f"{' '.join(_WORDS)} end"),
        )
    }


def judge_channel(
    scheme: Scheme, marked: Answer, plain: Answer, others: Iterable[Answer]
) -> Channel:
    """Judge by the two probes, and by the mark characters in the audit's `others` answers."""
    probe = set(_probe_characters(scheme.alphabet))
    echoed = set("".join(runs_in(marked.text, scheme.alphabet)))
    if len(probe - echoed) <= _TOLERATED_LOSS * len(probe):
        return Channel("keeps", "the probe's marks came back")
    if marked.prompt_tokens and marked.prompt_tokens == plain.prompt_tokens:
        return Channel("strips", "a prompt counts as many tokens with marks as without")
    missing = probe.difference(echoed, *("".join(runs_in(a.text, scheme.alphabet)) for a in others))
    if len(missing) <= _TOLERATED_LOSS * len(probe):
        return Channel("untested", "answers can carry marks, but the probe's did not come back")
    if all(word in marked.text.lower() for word in _WORDS):
        lost = ", ".join(map(code_point, sorted(missing)))
        return Channel("strips", f"the probe's words came back without {lost}")
    return Channel("untested", "the model did not repeat the probe")
