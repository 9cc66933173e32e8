"""The fixed decoding of escaped mark characters.

Evidence is rechecked with it, so a change here needs a new version of the evidence format.
"""

import re

_HEX = "[0-9a-fA-F]"
_CONTINUATION = f"%[89abAB]{_HEX}"
# Backslashes and ampersands may have been escaped again, as in JSON inside JSON.
_SLASH = r"\\{1,8}+"
_AMPERSAND = "&(?:amp;){0,3}"
_ESCAPE = re.compile(
    rf"""
      {_SLASH} u (?P<high> [dD][89abAB]{_HEX}{{2}} )
      {_SLASH} u (?P<low> [dD][c-fC-F]{_HEX}{{2}} )         # \udb40\udd00
    | {_SLASH} (?: u (?P<u4> {_HEX}{{4}} )                  # \u2060
                 | U (?P<u8> {_HEX}{{8}} )                  # \U000E0100
                 | u \{{ (?P<braced> {_HEX}{{1,6}} ) \}} )  # \u{{e0100}}
    | {_AMPERSAND} (?: \#[xX] (?P<hex> {_HEX}{{1,8}} )      # &#x2060;
                     | \# (?P<decimal> [0-9]{{1,8}} )       # &#8288;
                     | (?P<name> [A-Za-z]{{2,21}} ) ) ;     # &NoBreak;
    | (?P<percent> %[cdCD]{_HEX} {_CONTINUATION}            # %CD%8F
                 | %[eE]{_HEX} (?:{_CONTINUATION}){{2}}     # %E2%81%A0
                 | %[fF][0-4] (?:{_CONTINUATION}){{3}} )    # %F3%A0%84%80
    """,
    re.VERBOSE,
)

# Every HTML name of a character that the paper tested.
_ENTITIES = {
    "ZeroWidthSpace": 0x200B,
    "NegativeVeryThinSpace": 0x200B,
    "NegativeThinSpace": 0x200B,
    "NegativeMediumSpace": 0x200B,
    "NegativeThickSpace": 0x200B,
    "zwnj": 0x200C,
    "zwj": 0x200D,
    "lrm": 0x200E,
    "rlm": 0x200F,
    "NoBreak": 0x2060,
    "af": 0x2061,
    "ApplyFunction": 0x2061,
    "it": 0x2062,
    "InvisibleTimes": 0x2062,
    "ic": 0x2063,
    "InvisibleComma": 0x2063,
}


def unescape(text: str, alphabet: str) -> str:
    r"""Decode escaped characters of `alphabet` in one pass, and leave every other escape alone.

    Reads `\uXXXX`, surrogate pairs of those, `\UXXXXXXXX`, `\u{X}`, HTML character references
    and percent-encoded UTF-8.
    """
    if not ("\\" in text or "&" in text or "%" in text):
        return text

    def decode(escape: re.Match[str]) -> str:
        value = _value(escape)
        return chr(value) if 0 < value <= 0x10FFFF and chr(value) in alphabet else escape[0]

    return _ESCAPE.sub(decode, text)


def _value(escape: re.Match[str]) -> int:
    """Return the code point that an escape spells, or 0 if it spells none."""
    if escape["high"]:
        return 0x10000 + (int(escape["high"], 16) - 0xD800 << 10) + int(escape["low"], 16) - 0xDC00
    if escape["decimal"]:
        return int(escape["decimal"])
    if escape["name"]:
        return _ENTITIES.get(escape["name"], 0)
    if escape["percent"]:
        character = bytes.fromhex(escape["percent"].replace("%", "")).decode(errors="ignore")
        return ord(character) if character else 0
    return int(escape["u4"] or escape["u8"] or escape["braced"] or escape["hex"], 16)
