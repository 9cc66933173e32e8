"""A text's *sketch*: its ASCII as it is, and one stand-in of Latin-1 for every other character.

Offsets carry over. One byte a character is searched and copied several times faster than four, and
a pattern needs no class of thousands of letters.
"""

from ..characters import USABLE
from . import roles
from .roles import Table, gap_role, translated

# To a pattern the stand-ins of letters are letters, and those of white space are white space.
LETTERS = "à-å"
#: The letters of scripts in which spaces do not part words, and what does instead.
RUN_ON = "âãäå¦"
APOSTROPHE = "·"
OPENER = "«"
COMMA = "»"
STOP = "¡"
WIDE_STOP = "¶"
WIDE_COMMA = "§"
SYMBOL = "¤"
#: For the characters that an alphabet may hold: within words, and elsewhere.
INVISIBLE = "\x80\x81"

_OF_ROLE = {
    roles.LETTER: "à",
    roles.INNER: "á",
    roles.IDEOGRAPH: "â",
    roles.SYLLABIC: "ã",
    roles.RUN_ON_LETTER: "ä",
    roles.RUN_ON_INNER: "å",
    roles.LINK: APOSTROPHE,
    roles.OPENER: OPENER,
    roles.COMMA: COMMA,
    roles.SENTENCE_END: STOP,
    roles.FULL_WIDTH_STOP: WIDE_COMMA,
    roles.WORD_DIVIDER: "¦",
    roles.BREAK: "\x85",
    roles.OTHER: SYMBOL,
}
_NO_BREAK_SPACE = "\xa0"
_ROLES = {stand_in: role for role, stand_in in _OF_ROLE.items()} | {
    WIDE_STOP: roles.FULL_WIDTH_STOP,
    INVISIBLE[0]: roles.INNER,
}
_TO_ROLES = "".join(
    gap_role(chr(code)) if code < 128 else _ROLES.get(chr(code), roles.OTHER) for code in range(256)
).encode()


def _stand_in(character: str) -> str:
    if character.isascii():
        return character
    role = gap_role(character)
    if character in USABLE:
        return INVISIBLE[role != roles.INNER]
    if character in "。！？።፧":
        return WIDE_STOP
    return _NO_BREAK_SPACE if character.isspace() and role == roles.OTHER else _OF_ROLE[role]


_STAND_INS = Table(_stand_in)


def sketch_of(text: str) -> str:
    return text if text.isascii() else translated(text, _STAND_INS).decode("latin-1")


def holds_invisible(sketch: str) -> bool:
    return INVISIBLE[0] in sketch or INVISIBLE[1] in sketch


def gap_shape_of(sketch: str) -> bytes:
    return sketch.encode("latin-1").translate(_TO_ROLES)
