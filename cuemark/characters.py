"""Tables of invisible characters, and their spelling as code points."""

import re
from collections.abc import Iterable

_RANGE = re.compile(r"(?:U\+)?([0-9A-F]{4,6})(?:-(?:U\+)?([0-9A-F]{4,6}))?", re.IGNORECASE)
_LONGEST_RANGE = 1024


def parse_code_points(spellings: Iterable[str]) -> str:
    """Return the characters named by items such as `U+FE03` or `U+FE03-U+FE0D`, in order."""
    characters: list[str] = []
    for spelling in spellings:
        match = _RANGE.fullmatch(spelling) if isinstance(spelling, str) else None
        if match is None:
            raise ValueError(f"{spelling!a} is not a code point such as U+FE03, or a range of two")
        first, last = int(match[1], 16), int(match[2] or match[1], 16)
        if not first <= last <= min(first + _LONGEST_RANGE, 0x10FFFF):
            raise ValueError(f"{spelling} is not a rising range of at most {_LONGEST_RANGE}")
        characters.extend(map(chr, range(first, last + 1)))
    return "".join(characters)


def code_point(character: str) -> str:
    return f"U+{ord(character):04X}"


def code_point_ranges(characters: str) -> list[str]:
    """The inverse of `parse_code_points`, with consecutive characters joined into ranges."""
    runs: list[list[str]] = []
    for character in characters:
        if runs and ord(character) == ord(runs[-1][-1]) + 1:
            runs[-1].append(character)
        else:
            runs.append([character])
    return [code_point(run[0]) + (f"-{code_point(run[-1])}" if run[1:] else "") for run in runs]


def character_class(characters: str) -> str:
    """A regular-expression class for invisible characters, as ranges because they match faster."""
    ranges = (parse_code_points([each]) for each in code_point_ranges("".join(sorted(characters))))
    return "[" + "".join(f"{each[0]}-{each[-1]}" for each in ranges) + "]"


def run_of(characters: str) -> re.Pattern[str]:
    # Two classes, not `+`: a pattern that opens with a plain class is searched much faster.
    return re.compile("{0}{0}*".format(character_class(characters)))


def _table(spellings: str) -> str:
    return parse_code_points(spellings.split())


#: The 130 format characters that the paper tested.
P130 = _table(
    "061C 180E 200B-200F 202A 202C 202D 2060-2064 2066 2068 2069 206A-206F FEFF "
    "1D173-1D17A E0001 E0020-E007F"
)
BIDI_CONTROLS = _table("061C 200E 200F 202A 202C 202D 2066 2068 2069")
#: The paper's alphabet.
P121 = "".join(character for character in P130 if character not in BIDI_CONTROLS)

VARIATION_SELECTORS = _table("FE00-FE0F E0100-E01EF")
#: Selectors that choose no ideograph variant (FE00-FE02) and no emoji style (FE0E, FE0F).
IDLE_SELECTORS = _table("FE03-FE0D")
#: A text's own stand right after a Han character, one at a time.
IDEOGRAPHIC_SELECTORS = _table("E0100-E01EF")

WORD_JOINER = "\u2060"
#: Characters that start a grapheme cluster, so that the selectors after them touch no letter.
GUARDS = _table("2060-2064")

#: What an alphabet may hold. Bidi controls reorder text and a soft hyphen can print, so not those.
USABLE = frozenset(P121 + VARIATION_SELECTORS + _table("034F"))
#: Matches a run of the characters that any mark may hold.
INVISIBLE = run_of("".join(USABLE))
