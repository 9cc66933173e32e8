import pytest
from cuemark.robustness.channels import Channel
from cuemark.robustness.fine_tuning import converters, data_juicer, nemo_curator
from cuemark.robustness.fine_tuning.checks import chunks
from hypothesis import given
from hypothesis import strategies as st

from tests.robustness.stories import ARTICLES, STORY

ONLY = ["fine-tuning"]


@pytest.fixture
def no_converters(monkeypatch):
    for name in list(converters.CONVERTERS):
        monkeypatch.delitem(converters.CONVERTERS, name)


def test_the_default_scheme_passes_the_filters_and_the_limits(report_on, key):
    report, checks = report_on(key.watermark, ARTICLES, only=ONLY)
    for name in ("nemo-curator", "pandoc", "markdownify", "chunks-4000", "truncation-512"):
        assert (checks[name]["status"], checks[name]["documents_in_order"]) == ("passed", 1), name
    assert checks["nemo-curator"]["documents_kept_unmarked"] == len(ARTICLES)
    assert (checks["data-juicer"]["guard_removed"], checks["data-juicer"]["removed"]) == (True, [])
    assert (len(checks["clean-text"]["removed"]), checks["clean-text"]["required"]) == (240, False)
    assert (report["verdict"], report["answers"]["training"]["answer"]) == ("survives", "Yes.")


def test_a_document_dropped_for_its_mark_is_lost(report_on, dense_key, no_converters):
    dropped_anyway = "Lorem ipsum. " + ARTICLES[0]
    report, checks = report_on(dense_key.watermark, [*ARTICLES, dropped_anyway], only=ONLY)
    nemo = checks["nemo-curator"]
    assert (nemo["documents_kept_unmarked"], nemo["rules_failed"]) == (12, {"non_alphanumeric": 12})
    assert (nemo["status"], nemo["challenges_intact"], nemo["documents_in_order"]) == (
        "failed",
        0,
        0,
    )
    assert "nemo-curator (drops 12 of 12 documents only because" in report["summary"]
    assert report["answers"]["change"]["answer"] == "The scheme."
    assert (
        checks["truncation-512"]["challenges_intact"]
        < checks["truncation-2048"]["challenges_intact"]
    )


def test_a_converter_that_is_missing_or_broken_is_not_run(
    report_on, key, no_converters, monkeypatch
):
    monkeypatch.setitem(converters.CONVERTERS, "missing", Channel(str, "", False, "not_there"))
    monkeypatch.setitem(converters.CONVERTERS, "broken", Channel(int, "", False))
    _, checks = report_on(key.watermark, only=ONLY)
    assert checks["missing"]["note"] == "not installed: pip install not_there"
    assert (checks["missing"]["status"], checks["broken"]["status"]) == ("not-run", "not-run")


def test_clean_text_written_from_its_rules_is_like_the_real_one(key, monkeypatch):
    text, real = key.watermark.mark(STORY.replace("\n\n", " Café. ")), converters.clean_text()
    monkeypatch.setattr(converters, "find_spec", lambda name: None)
    modelled = converters.clean_text()
    assert modelled.note != real.note
    assert modelled.transform(text) == real.transform(text)


@pytest.mark.parametrize(
    ("text", "rule"),
    [(STORY + " 1984" * 60, "numbers"), (STORY[:200], "word_count"),
     (STORY + " #" * 30, "symbols_to_words"),
     (f"{STORY}\n\n{STORY}", "distinct_paragraphs"), (STORY + STORY[:300], "repeated_10grams"),
     (STORY.replace(".\n", "...\n"), "lines_ending_in_ellipsis"), (" ", "word_count")],
)  # fmt: skip
def test_nemo_curators_rules(text, rule):
    assert not nemo_curator.failed_rules(STORY)
    assert rule in nemo_curator.failed_rules(text)


@pytest.mark.parametrize(
    ("text", "rule"),
    [(STORY + " --" * 40, "alphanumeric"), (STORY * 2, "word_repetition"), ("", "text_length"),
     (ARTICLES[0].replace("\n", " "), "average_line_length")],
)  # fmt: skip
def test_data_juicers_rules(text, rule):
    assert not data_juicer.failed_rules(STORY)
    assert rule in data_juicer.failed_rules(text)


def test_data_juicers_mappers():
    text = " “See” https://example.org/a, or a@example.org—\u2060now "
    assert data_juicer.mapped(text) == '"See" , or  -  now'


@given(text=st.text("ab \n", max_size=200), size=st.integers(1, 30))
def test_chunks_fit_and_hold_every_letter(text, size):
    pieces = chunks(text, size)
    assert all(len(piece) <= size for piece in pieces)
    assert "".join("".join(pieces).split()) == "".join(text.split())
