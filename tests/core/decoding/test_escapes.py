"""Evidence is rechecked with this decoding, so it must never change."""

from html.entities import html5

import pytest

from cuemark.characters import P130, USABLE
from cuemark.decoding.escapes import unescape

ANY_ALPHABET = "".join(USABLE.union(P130))


def test_the_names_that_are_decoded_stay_the_same():
    names = {name[:-1] for name in html5 if unescape(f"&{name}", ANY_ALPHABET) != f"&{name}"}
    assert names == {
        *("ZeroWidthSpace", "NegativeVeryThinSpace", "NegativeThinSpace", "NegativeMediumSpace"),
        *("NegativeThickSpace", "zwnj", "zwj", "lrm", "rlm", "NoBreak", "af", "ApplyFunction"),
        *("it", "InvisibleTimes", "ic", "InvisibleComma"),
    }


@pytest.mark.parametrize(
    "escape", [r"\udb40\uDD00", r"\U000E0100", r"\u{e0100}", "&amp;#917760;", "%F3%a0%84%80"]
)
def test_each_spelling_is_decoded(escape):
    assert unescape(f"a{escape}b", ANY_ALPHABET) == "a\U000e0100b"


@pytest.mark.parametrize("escape", [r"\UFFFFFFFF", r"\udb40", "&#0;", "&tide;", "&lt;", "%C0%80"])
def test_what_spells_no_mark_character_stays(escape):
    assert unescape(escape, ANY_ALPHABET) == escape
