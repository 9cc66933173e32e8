"""What a mark cannot pass, and what the author-style cut leaves of it."""

from random import Random

import pytest
from cuemark.robustness.fine_tuning.author_style import check_author_style, style_chunks
from cuemark.robustness.sample import draw_sample

from tests.prose import prose, write_jsonl
from tests.robustness.stories import ARTICLES


def failed(checks):
    return {name for name, check in checks.items() if check["status"] != "passed"}


def test_each_scheme_has_its_own_limits_and_none_decides_the_verdict(report_on, key, dense_key):
    report, checks = report_on(key.watermark, ARTICLES, only=["limits"])
    assert {"mysql-utf8mb3", "selector-stripper", "utf16-excerpt"} <= failed(checks)
    assert (checks["owasp-stripper"]["guard_removed"], report["verdict"]) == (True, "survives")
    assert "owasp-stripper" not in failed(checks)
    assert checks["simple-search"]["phrases_at_a_mark_found"] < 0.5
    _, checks = report_on(dense_key.watermark, ARTICLES, only=["limits"])
    assert failed(checks) == {"owasp-stripper", "simple-search"}


def test_the_share_of_broken_excerpts_is_that_of_real_cuts(report_on, key):
    _, checks = report_on(key.watermark, ARTICLES[:1], only=["limits"])
    units = key.watermark.mark(ARTICLES[0]).encode("utf-16-le")
    cuts = [units[: 2 * length].decode("utf-16-le", "replace") for length in range(100, 301)]
    whole = sum(not cut.endswith("\ufffd") for cut in cuts) / len(cuts)
    assert checks["utf16-excerpt"]["share"] == pytest.approx(whole) != 1


@pytest.mark.parametrize("gap", ["\n\n", " ", "word " * 700])
def test_style_chunks_have_150_to_500_words_and_lose_only_a_short_rest(gap):
    text = prose(3000).replace("\n\n", gap)
    chunks = [chunk.split() for chunk in style_chunks(text, Random(1))]
    kept = [word for chunk in chunks for word in chunk]
    assert all(150 <= len(chunk) <= 500 for chunk in chunks)
    assert kept == text.split()[: len(kept)]
    assert len(text.split()) - len(kept) < 150


def test_passes_are_counted_in_the_whole_of_a_book_and_for_all_documents(key, tmp_path):
    def check(texts, size):
        sample = draw_sample(write_jsonl(tmp_path / "a.jsonl", texts), key.watermark, size, None)
        return check_author_style("fine-tuning", sample, key.watermark)

    book = prose(20_000)
    written = key.watermark.scan(key.watermark.mark(book)).challenges
    assert 5 < check([book], 1).details["whole_passes"] <= written
    assert "bring about 6 whole passes" in check([prose(160, n) for n in range(6)], 2).note
    assert check([prose(60)], 1).details["whole_passes"] == 0
