import json
from dataclasses import replace

import pytest
from cuemark.robustness.readers.browsers import BROWSERS

from cuemark import Outcome, Watermark
from tests.browser import drawn_in
from tests.paths import FIXTURES

SENTENCES = json.loads((FIXTURES / "scripts.json").read_bytes())
JOINED = ("كل يوم", "كل\u200d يوم", "plain")


@pytest.mark.parametrize("language", SENTENCES)
def test_every_script_takes_a_challenge(key, dense_key, language):
    text = SENTENCES[language] * 14
    for watermark in (key.watermark, dense_key.watermark):
        marked = watermark.mark(text)
        assert watermark.scan(marked).challenges > 0
        assert watermark.unmark(marked) == text


@pytest.mark.parametrize("browser", BROWSERS)
def test_no_pixel_changes_in_any_script(key, dense_key, browser):
    crowded = Watermark(replace(key.scheme, step=2), key.watermark.syllables)
    cases = {}
    for language, sentence in SENTENCES.items():
        text = f"{(sentence * 3).strip()}\n" * 3
        for layout in ("plain", "justified"):
            cases[language, layout] = (text, crowded.mark(text), layout)
    english = SENTENCES["English"] * 6
    cases["English", "hyphenated"] = (english, key.watermark.mark(english), "hyphenated")
    assert all(text != marked for text, marked, _ in cases.values())
    cases["a joiner that shows"] = JOINED
    cases["dense"] = (english, dense_key.watermark.mark(english), "plain")
    drawn = dict(zip(cases, drawn_in(browser, cases.values(), 260), strict=True))
    changed = {name for name in cases if drawn[name].difference}
    assert changed - {"dense"} == {"a joiner that shows"}
    assert "dense" not in changed or browser == "webkitgtk"


@pytest.mark.parametrize(
    ("language", "sequence"),
    [("Emoji", "👩\u200d👩\u200d👧 "), ("Emoji", "\u2764\ufe0f "), ("Emoji", "🇮🇸 "),
     ("Persian", "ی\u200cگ"), ("Chinese", "葛\U000e0100，")],
)  # fmt: skip
def test_sequences_are_left_whole(key, language, sequence):
    assert key.watermark.mark(SENTENCES[language] * 40).count(sequence) == 40


def test_a_script_with_no_safe_place_is_left_alone_with_a_reason(key):
    burmese = "လှေဟောင်းသည် မြစ်ကို တစ်နေ့ နှစ်ကြိမ် ကူးသည်။ " * 30
    assert key.watermark.apply(burmese) == (burmese, Outcome.NO_SAFE_PLACE)
