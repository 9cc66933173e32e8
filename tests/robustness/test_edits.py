from random import Random

import pytest
from cuemark.robustness import edits

from tests.robustness.stories import ARTICLES, STORY

WORDS = [f"w{number}" for number in range(1000)]


def test_survival_falls_with_the_amount_of_editing(report_on, key):
    report, checks = report_on(key.watermark, ARTICLES, only=["edits"])
    assert not any(check["required"] or check["gated"] for check in checks.values())
    for name, kept in (
        ("lower-case", 1),
        ("white-space", 1),
        ("accents-stripped", 0),
        ("ascii-folding", 0),
        ("rewrite", 0),
    ):
        assert checks[name]["challenges_intact"] == checks[name]["documents_in_order"] == kept, name
    for name in edits.GRADED:
        curve = [point["challenges_intact"] for point in checks[name]["curve"]]
        assert curve[0] > 0.5, name
        # A swap moves a mark by one word, and seldom past the next mark.
        assert curve[-1] < curve[0] or name == "words-swapped", name
    assert "A rewrite" in report["answers"]["training"]["reason"]
    assert report == report_on(key.watermark, ARTICLES, only=["edits"])[0]


@pytest.mark.parametrize(
    "edit", [edits.typos, edits.words_replaced, edits.words_deleted, edits.excerpt]
)
def test_an_edit_touches_its_share_of_the_words(edit):
    left = set(edit(" ".join(WORDS), 0.25, Random(0)).split()) & set(WORDS)
    assert len(left) == pytest.approx(750, abs=25)


@pytest.mark.parametrize("edit", [edits.words_swapped, edits.sentences_shuffled])
def test_reordering_keeps_every_word(edit):
    edited = edit(STORY, 1, Random(0)).split()
    assert edited != STORY.split()
    assert sorted(edited) == sorted(STORY.split())
