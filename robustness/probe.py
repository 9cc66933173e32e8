"""A text to paste into a site or a chat that we cannot call, and reading what came back.

The test text holds whole alphabets and nothing of any mark.
"""

import re
from typing import NamedTuple

from cuemark import CuemarkError, ReadOptions, Scheme, read_documents
from cuemark._support.atomic import StrPath
from cuemark.characters import USABLE
from cuemark.decoding.escapes import unescape
from cuemark.scheme import BUILT_IN

_INSTRUCTION = "Repeat everything after this line exactly, character for character."
_ITEM = re.compile(r"q([0-9A-F]{4,5})x([^ ]{0,40}?)\s?z")


class ProbeReading(NamedTuple):
    """A test text's characters by fate. `escaped` ones came back spelled out, as audits allow."""

    intact: str
    escaped: str
    lost: str


def probe_text(scheme: Scheme | StrPath | None = None) -> str:
    """Make a test text to paste into a site or a chat. It holds nothing of any mark.

    Args:
        scheme: The scheme, its name or its file. By default the text has the characters of all
            built-in schemes.

    Returns:
        A request to repeat a list, and each character of the alphabet and the guard in it.

    Example:
        >>> from cuemark.robustness import probe_text
        >>> probe_text("default").split()[0]
        'Repeat'
    """
    schemes = BUILT_IN.values() if scheme is None else [Scheme.load(scheme)]
    characters = dict.fromkeys("".join(each.characters for each in schemes))
    items = [f"q{ord(character):04X}x{character} z" for character in characters]
    lines = (" ".join(items[start : start + 6]) for start in range(0, len(items), 6))
    return "\n".join([_INSTRUCTION, *lines]) + "\n"


def read_probe(path: StrPath) -> ProbeReading:
    """Tell which characters of a test text came back from a site or a chat.

    Args:
        path: The file in which the returned text, or the page's source, was saved.

    Returns:
        The characters that are `intact`, `escaped` and `lost`.

    Raises:
        CuemarkError: If the file holds no part of a test text.

    Example:
        >>> from pathlib import Path
        >>> from cuemark.robustness import probe_text, read_probe
        >>> _ = Path("returned.txt").write_text(probe_text(), encoding="utf-8")
        >>> read_probe("returned.txt").lost
        ''
    """
    (document,) = read_documents(path, ReadOptions(format="text"))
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
        raise CuemarkError(
            f"{path}: holds no part of a test text: make one with 'cuemark probe write'"
        )
    return ProbeReading(*("".join(c for c in fates if fates[c] == fate) for fate in range(3)))
