"""Keeping every other mark out of a prompt, whoever made it and with whatever scheme.

A service that has been sent a mark can repeat it, and a later audit of that mark would accuse it.
Evidence is rechecked with this, so a change here needs a new version of the evidence format.
"""

import re
import unicodedata

from ..characters import INVISIBLE, USABLE
from ..scheme import Scheme
from .escapes import unescape
from .syllables import guarded_runs

_ANY_ALPHABET = "".join(sorted(USABLE))

_JOINERS = ("\u200c", "\u200d")
_EMOJI_STYLES = ("\ufe0e", "\ufe0f")
_EMOJI_JOINTS = ("\u200d", "\ufe0f\u200d")
_KEYCAP = "\u20e3"
_EMOJI_THAT_ARE_NO_SYMBOLS = frozenset("‼⁉ℹ〰〽")


def without_other_marks(text: str, scheme: Scheme) -> str:
    """Delete what may be a mark of another scheme, raw or escaped, and decode this scheme's.

    The scheme's alphabet stays, with a guard before it, for whatever cuts the prompts to sort out.
    """

    def kept(run: re.Match[str]) -> str:
        if _shapes_its_neighbours(run):
            return run[0]
        return "".join(guarded_runs(scheme).findall(run[0]))

    # A deletion can join the halves of another escape.
    while (cleaned := INVISIBLE.sub(kept, unescape(text, _ANY_ALPHABET))) != text:
        text = cleaned
    return text


def _shapes_its_neighbours(run: re.Match[str]) -> bool:
    """Whether a whole run is the style of an emoji, or a joiner within an emoji or a word.

    No placement puts a mark within a word or at the start of a text, where a cut may leave these.
    """
    before = run.string[run.start() - 1] if run.start() else ""
    after = run.string[run.end() : run.end() + 1]
    if not before:
        return run[0] in (*_JOINERS, *_EMOJI_STYLES, *_EMOJI_JOINTS)
    if run[0] in _EMOJI_STYLES:
        return _is_emoji(before) or after == _KEYCAP
    if run[0] in _EMOJI_JOINTS and _is_emoji(before) and _is_emoji(after):
        return True
    return run[0] in _JOINERS and _is_in_a_word(before) and _is_in_a_word(after)


def _is_emoji(character: str) -> bool:
    # What is unassigned here may be an emoji in a later Unicode.
    return character in _EMOJI_THAT_ARE_NO_SYMBOLS or (
        not character.isascii() and unicodedata.category(character) in ("So", "Sm", "Sk", "Cn")
    )


def _is_in_a_word(character: str) -> bool:
    return bool(character) and unicodedata.category(character)[0] in "LM"
