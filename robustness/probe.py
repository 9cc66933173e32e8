"""A text to paste into a site or a chat that we cannot call, and reading what came back.

The probe holds whole alphabets and nothing of any mark.
"""

import re
from typing import NamedTuple

from cuemark import CuemarkError, ReadOptions, Scheme
from cuemark._support.atomic import StrPath
from cuemark.characters import USABLE
from cuemark.decoding.escapes import unescape
from cuemark.files.read import read_with_markup
from cuemark.scheme import BUILT_IN

_INSTRUCTION = "Repeat everything after this line exactly, character for character."
_ITEM = re.compile(r"q([0-9A-F]{4,5})x([^ ]{0,40}?)\s?z")


class ProbeReading(NamedTuple):
    """The probe's characters by fate. `escaped` ones came back spelled out, which audits read."""

    intact: str
    escaped: str
    lost: str


def probe_text(scheme: Scheme | StrPath | None = None) -> str:
    """Return a probe for one scheme's alphabet and guard, or for those of all built-in ones."""
    schemes = BUILT_IN.values() if scheme is None else [Scheme.load(scheme)]
    characters = dict.fromkeys("".join(each.characters for each in schemes))
    items = [f"q{ord(character):04X}x{character} z" for character in characters]
    lines = (" ".join(items[start : start + 6]) for start in range(0, len(items), 6))
    return "\n".join([_INSTRUCTION, *lines]) + "\n"


def read_probe(path: StrPath) -> ProbeReading:
    """Read a file into which the returned text, or the page's source, was saved."""
    ((document, _),) = read_with_markup(path, ReadOptions(format="text"))
    fates: dict[str, int] = {}
    for number, content in _ITEM.findall(document.text):
        character = chr(int(number, 16))
        if character in USABLE:
            fate = (
                0 if character in content else 1 if character in unescape(content, character) else 2
            )
            # A saved chat holds the question too, so the worst copy counts.
            fates[character] = max(fate, fates.get(character, 0))
    if not fates:
        raise CuemarkError(f"{path}: holds no part of a probe: make one with 'cuemark probe write'")
    return ProbeReading(*("".join(c for c in fates if fates[c] == fate) for fate in range(3)))
