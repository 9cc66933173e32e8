"""The fixed decoding of escaped mark characters.

Evidence is rechecked with it, so a change here needs a new version of the evidence format.
"""

import re
import sys
from html.entities import html5
from urllib.parse import unquote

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


def unescape(text: str, alphabet: str) -> str:
    r"""Decode escaped characters of `alphabet` in one pass, and leave every other escape alone.

    Reads `\uXXXX`, surrogate pairs of those, `\UXXXXXXXX`, `\u{X}`, HTML character references
    and percent-encoded UTF-8.
    """
    if not ("\\" in text or "&" in text or "%" in text):
        return text

    def decode(escape: re.Match[str]) -> str:
        character = _spelled(escape)
        return character if len(character) == 1 and character in alphabet else escape[0]

    return _ESCAPE.sub(decode, text)


def _spelled(escape: re.Match[str]) -> str:
    """Return what an escape spells, which is empty if it spells nothing."""
    if escape["name"]:
        # The standard has closed this list, so no Python will read evidence in another way.
        return html5.get(f"{escape['name']};", "")
    if escape["percent"]:
        return unquote(escape["percent"], errors="ignore")
    if escape["high"]:
        return bytes.fromhex(escape["high"] + escape["low"]).decode("utf-16-be")
    digits = escape["u4"] or escape["u8"] or escape["braced"] or escape["hex"]
    value = int(digits, 16) if digits else int(escape["decimal"])
    return chr(value) if value <= sys.maxunicode else ""
