"""What each character means for placement, in every script.

A text's *shape* has one byte per character, so that offsets carry over and patterns stay fast.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, partial

from ..characters import IDLE_SELECTORS

SPACE = " "
LETTER = "a"  # A syllable may follow it at the end of a word.
INNER = "m"  # Part of a word, but no syllable may follow it.
IDEOGRAPH = "h"  # Takes one at the end of a clause. Between two, justified lines shift.
RUN_ON_LETTER = "t"  # Like LETTER, in a script whose spaces separate phrases and not words.
RUN_ON_INNER = "u"
LINK = "-"  # Joins the parts of a word.
OPENER = "("
QUOTE = "'"  # Both of the last two.
WORD_DIVIDER = ":"
FULL_WIDTH_STOP = "."
COMMA = ","
LOCATOR = "/"  # Betrays a URL, an address or a path.
OTHER = "#"
# The shape for guarded marks tells these apart too.
BREAK = "\n"  # White space other than U+0020.
SYLLABIC = "k"  # Kana and Yi: like IDEOGRAPH, but a selector picks no variant of them.
SENTENCE_END = "e"

_PUNCTUATION = {
    **dict.fromkeys("-’\u05be", LINK),
    **dict.fromkeys('("“‘„«¿¡', OPENER),
    "'": QUOTE,
    "\u1361": WORD_DIVIDER,
    **dict.fromkeys("。、，；！？「」『』（）", FULL_WIDTH_STOP),
    **dict.fromkeys(",;!?", COMMA),
    **dict.fromkeys("/\\@", LOCATOR),
    **dict.fromkeys("\u200c\u200d\u00ad", INNER),
}

# Scripts go by the first word of a character's Unicode name. Only those that passed a comparison of
# pixels are listed: a selector reshapes Myanmar, and several Indic scripts after a vowel sign.
_PLAIN = {"LATIN", "GREEK", "CYRILLIC", "HANGUL"}
_SPACED = {
    *_PLAIN,
    *("ARMENIAN", "GEORGIAN", "HEBREW", "ARABIC", "THAANA", "ETHIOPIC", "TIFINAGH", "CHEROKEE"),
    *("CANADIAN", "ADLAM", "DEVANAGARI", "BENGALI", "GURMUKHI", "GUJARATI", "TAMIL"),
    *("TELUGU", "MALAYALAM", "SYRIAC", "KANNADA", "SINHALA", "CHAKMA"),
}
_RUN_ON = {"THAI", "LAO", "TIBETAN", "KHMER"}
_SAFE_AFTER_A_VOWEL_SIGN = {"THAANA", "THAI", "LAO"}
_IDEOGRAPHIC = {"CJK", "HIRAGANA", "KATAKANA", "YI"}
_NO_BREAK_SPACES = "\u00a0\u2007\u202f"
# Not those that indent a line.
_NO_BREAK_GAP = re.compile(rf"(?<=\S)[{_NO_BREAK_SPACES}]")
_GAP_PUNCTUATION = {
    " ": SPACE,
    **dict.fromkeys("\t" + _NO_BREAK_SPACES, OTHER),
    **dict.fromkeys(".!?।॥؟۔։។།", SENTENCE_END),
    '"': QUOTE,
    "”": COMMA,  # To C4 and Dolma, only a straight quotation mark ends a sentence.
    **dict.fromkeys("።፣፤፧", FULL_WIDTH_STOP),
    **dict.fromkeys("「『（", OPENER),
    **dict.fromkeys(":)،", COMMA),
}

_ASCII = bytes(range(128))
_CONTINUATIONS = bytes(range(0x80, 0xC0))
_PENDING = b"\xff"


def script_of(character: str) -> str:
    return unicodedata.name(character, "").partition(" ")[0]


def _role(character: str, every_script: bool) -> str:
    if character.isspace():
        return SPACE
    if character in _PUNCTUATION:
        return _PUNCTUATION[character]
    category, script = unicodedata.category(character), script_of(character)
    if category[0] not in "LM" or script == "VARIATION":
        return OTHER
    is_letter = category in ("Lu", "Ll", "Lt", "Lo") or script in _SAFE_AFTER_A_VOWEL_SIGN
    if not every_script:
        return LETTER if is_letter and script in _PLAIN else INNER
    if script in _RUN_ON:
        return RUN_ON_LETTER if is_letter else RUN_ON_INNER
    if is_letter and script in _IDEOGRAPHIC:
        return IDEOGRAPH
    return LETTER if is_letter and script in _SPACED else INNER


def is_han(character: str) -> bool:
    return script_of(character) in ("CJK", "IDEOGRAPHIC")


def gap_role(character: str) -> str:
    if character in _GAP_PUNCTUATION:
        return _GAP_PUNCTUATION[character]
    role = _role(character, every_script=True)
    if role == IDEOGRAPH and not is_han(character):
        return SYLLABIC
    return BREAK if role == SPACE else role


class Table(dict[int, int]):
    """A table for `str.translate` that fills itself, with characters of Latin-1."""

    def __init__(self, entry: Callable[[str], str]) -> None:
        self._entry = entry
        self.of_ascii = bytes(self[code] for code in range(128)).ljust(256, _PENDING)

    def __missing__(self, code: int) -> int:
        self[code] = ord(self._entry(chr(code)))
        return self[code]


@cache
def _roles(alphabet: str) -> Table:
    # Other characters join Arabic letters or pick ideograph variants, so they get plain scripts.
    return Table(partial(_role, every_script=set(alphabet) <= set(IDLE_SELECTORS)))


def beyond_ascii(text: str) -> str:
    """Return the text without its ASCII, several times faster than a pattern would."""
    if text.isascii():
        return ""
    return (
        text.encode(errors="surrogatepass").translate(None, _ASCII).decode(errors="surrogatepass")
    )


def shape_of(text: str, alphabet: str) -> bytes:
    return translated(text, _roles(alphabet))


def shape_pattern(verbose: str) -> re.Pattern[bytes]:
    """Compile a pattern that is written in roles. `SPACE` and `BREAK` must stand in brackets."""
    return re.compile(verbose.encode(), re.VERBOSE)


def translated(text: str, table: Table) -> bytes:
    """As `str.translate`, but the ASCII in bulk, which makes most texts twenty times faster."""
    encoded = text.encode(errors="surrogatepass")
    if len(encoded) == len(text):
        return encoded.translate(table.of_ascii)
    others = encoded.translate(None, _ASCII).decode(errors="surrogatepass").translate(table)
    # Each other character leaves its first byte, and that becomes a slot of a format string.
    form = encoded.translate(table.of_ascii, _CONTINUATIONS).replace(b"%", b"%%")
    return form.replace(_PENDING, b"%c") % tuple(others.encode("latin-1"))


def with_plain_spaces(text: str) -> str:
    """Return the text with U+0020 for its no-break spaces, if those part most of its words."""
    if text.isascii() or not (kinds := [each for each in _NO_BREAK_SPACES if each in text]):
        return text
    spaces = text.count(" ")
    if sum(map(text.count, kinds)) <= spaces:
        return text
    plain, gaps = _NO_BREAK_GAP.subn(" ", text)
    return plain if gaps > spaces else text
