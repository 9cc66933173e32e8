import json
import re

import pytest
from cuemark.audit.detection.passages import cut_passages
from hypothesis import given
from hypothesis import strategies as st

from cuemark import Document, Key, Scheme
from cuemark.decoding.other_marks import without_other_marks
from cuemark.scheme import BUILT_IN, DEFAULT
from tests.prose import prose

CUSTOM = {
    "joiners": {"base": "paper", "alphabet": ["200C-200D", "FE0E-FE0F"], "syllable_length": 6},
    "another guard": {"base": "default", "guard": "U+2063"},
    "overlapping": {"alphabet": ["FE00-FE0F", "E0100-E0110", "034F", "2060"]},
}
SCHEMES = BUILT_IN | {name: Scheme.from_changes(changes) for name, changes in CUSTOM.items()}
SPELLINGS = {
    "raw": str,
    "json": lambda character: json.dumps(character)[1:-1],
    "html": lambda character: f"&#x{ord(character):x};",
}
OWN = ["👩\u200d👧", "❤\ufe0f", "❤\ufe0f\u200d🔥", "1\ufe0f\u20e3", "می\u200cخواهم", "क्\u200dष"]


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_no_prompt_holds_a_character_of_another_mark(watermark, scheme, spell):
    other = Key.for_experiment("other", scheme, 2).watermark
    both = watermark.mark(other.mark(prose()))
    both = re.sub("[^\0-\x7f]", lambda match: spell(match[0]), both)
    cleaned = without_other_marks(both, watermark.scheme)
    passages = [each.text for _, each in cut_passages(Document("", cleaned), watermark, 0)]
    challenges = watermark.challenges(both)
    assert passages
    assert challenges
    for syllable in watermark.cue:
        challenges = [each.replace(watermark.scheme.guard + syllable, "") for each in challenges]
    assert all(prompt in prose() for prompt in passages + challenges)


@pytest.mark.parametrize("own", OWN)
def test_a_texts_own_joiners_and_emoji_styles_stay(watermark, own):
    assert without_other_marks(f"a {own} b", watermark.scheme) == f"a {own} b"


def test_an_emoji_style_goes_where_a_mark_could_have_begun_with_it():
    assert without_other_marks("a ❤\ufe0f\u200c\u200d b\ufe0f c\u200d d", DEFAULT) == "a ❤ b c d"


def test_an_escape_that_a_deletion_completes_goes_too():
    assert without_other_marks("a&#x20\u200b0B; b \u2060c &lt;", DEFAULT) == "a b c &lt;"


@given(st.lists(st.sampled_from([*OWN, " ", "\u200d", "\u2060", "\U000e0100"])), st.integers(0, 9))
def test_what_is_cut_from_a_cleaned_text_is_clean(pieces, start):
    cut = without_other_marks("".join(pieces), DEFAULT)[start:]
    assert without_other_marks(cut, DEFAULT) == cut
