import pytest
from cuemark.robustness.check import status_of
from cuemark.robustness.shares import Share, survival

from tests.robustness.stories import ARTICLES, article


@pytest.mark.parametrize(
    ("share", "interval"),
    [(Share(0.8, 5), (0.3755, 0.9638)), (Share(1, 100), (0.963, 1)), (Share(0, 10), (0, 0.2775))],
)
def test_the_interval_is_wilsons(share, interval):
    assert share.interval == pytest.approx(interval, abs=1e-4)


@pytest.mark.parametrize(
    ("share", "status"),
    [(Share(0.8, 5), "unsure"), (Share(0, 9), "unsure"), (Share(0.87, 100), "unsure"),
     (Share(0.8, 100), "failed"), (Share(0, 10), "failed"), (Share(0.9, 10), "passed")],
)  # fmt: skip
def test_no_check_fails_on_a_handful(share, status):
    assert status_of("", "ab", share) == status
    assert status_of("a", "ab", share) == "failed"


def test_a_document_is_out_of_order_once_a_first_occurrence_is_lost(key):
    mark = key.watermark
    text = mark.mark(article(0, paragraphs=60))
    first_lost = text.replace(mark.syllables[1], "", 1)
    last_lost = "".join(text.rsplit(mark.syllables[1], 1))
    unguarded = text.replace(key.scheme.guard, "")
    orders = [
        survival(mark, [text], [each]).in_order.value for each in (first_lost, last_lost, unguarded)
    ]
    assert orders == [0, 1, 1]
    passes = mark.scan(text).challenges
    assert survival(mark, [text], [first_lost]).challenges == Share((passes - 1) / passes, 1)


def test_a_dropped_or_split_document_loses_its_challenges(key):
    mark = key.watermark
    text = mark.mark(ARTICLES[0][:900])
    middle = mark.find(text)[2].start
    kept = survival(mark, [text] * 4, [None, [text[:middle], text[middle:]], ["", text], text])
    assert kept == (Share(0.5, 4), Share(0.5, 4))
