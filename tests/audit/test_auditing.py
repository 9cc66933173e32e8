import json
import re
from dataclasses import replace

import pytest
from cuemark.audit import Settings, audit, verify
from cuemark.audit.evidence.bundle import Bundle

from cuemark import CuemarkError, Key
from cuemark.decoding.syllables import alphabet_runs
from tests.audit.suspects import carrying, echo, marked_texts, never_marks, trained_on
from tests.browser import open_page
from tests.prose import prose, write_jsonl

FEW = Settings(max_queries=18)


@pytest.fixture(scope="module")
def small_key():
    return Key.for_experiment("small", candidates=5)


@pytest.fixture
def run(small_key, tmp_path):
    def audited(model, settings=FEW, key=small_key):
        verdict = audit(marked_texts(key.watermark), key, model, tmp_path / "out", settings)
        assert verify(tmp_path / "out").verdict == verdict
        return verdict

    return audited


class Counting:
    def __init__(self, function, interrupt_at=None):
        self.function, self.interrupt_at, self.prompts = function, interrupt_at, []

    def __call__(self, prompt):
        if len(self.prompts) == self.interrupt_at:
            self.interrupt_at = None
            raise KeyboardInterrupt
        self.prompts.append(prompt)
        return self.function(prompt)


def test_a_trained_model_is_detected_at_the_first_look(run, watermark):
    verdict = run(trained_on(watermark), Settings(), Key.for_experiment("tests", watermark.scheme))
    assert (verdict.verdict, verdict.queries) == ("detected", 8)
    assert verdict.p_value < 1e-9


def test_part_of_the_reply_is_enough_though_the_paper_would_count_no_hit(run, small_key):
    first, second, *rest = small_key.watermark.reply
    verdict = run(lambda prompt: carrying([*rest, first[:-1], second]))
    assert (verdict.verdict, verdict.details["whole_replies"]) == ("detected", 0)


def test_escaped_replies_count(run, small_key):
    assert run(lambda prompt: json.dumps(carrying(small_key.watermark.reply))).verdict == "detected"


@pytest.mark.parametrize(("model", "channel"), [(echo, "keeps"), (never_marks, "untested")])
def test_an_innocent_model_is_not_detected_even_if_it_cannot_repeat(run, model, channel):
    verdict = run(model)
    assert (verdict.verdict, verdict.queries, verdict.channel["state"]) == (
        "not-detected",
        18,
        channel,
    )


def test_a_stripping_channel_is_inconclusive(run, small_key):
    verdict = run(lambda prompt: alphabet_runs(small_key.scheme.alphabet).sub("", prompt))
    assert verdict.verdict == "inconclusive"
    assert "stripped" in verdict.reason


def test_a_channel_that_strips_only_tags_is_found(run, paper_key):
    verdict = run(lambda prompt: re.sub("[\U000e0000-\U000e007f]", "", prompt), key=paper_key)
    assert (verdict.verdict, verdict.channel["state"]) == ("inconclusive", "strips")


def test_failures_are_no_misses_and_keep_their_message_to_themselves(run, tmp_path):
    def broken(prompt):
        raise ConnectionError("key sk-secret was refused")

    verdict = run(broken, Settings())
    assert (verdict.verdict, verdict.statuses) == ("inconclusive", {"failed": 8})
    assert not any("sk-secret" in path.read_text() for path in (tmp_path / "out").iterdir())


def test_the_ranking_test_scores_chunks_documents_and_the_collection(small_key, tmp_path):
    texts = marked_texts(small_key.watermark, 2, 1300)
    model = Counting(
        lambda p: trained_on(small_key.watermark)(p) if len(model.prompts) % 3 == 0 else ""
    )
    verdict = audit(texts, small_key, model, tmp_path, Settings(test="ranking", repeats=3))
    assert (verdict.verdict, verdict.p_value, verdict.queries) == ("detected", 0.2, 5 * 4 * 3)
    assert verdict.details["chunk_scores"] == [1] * 4
    assert verdict.details["document_scores"] == {"text 1": 2, "text 2": 2}
    assert sorted(verdict.details["candidate_scores"]) == [0, 0, 0, 0, 4]


def test_failed_counterfactuals_never_flatter_the_published_mark(run, small_key):
    mark = small_key.watermark
    verdict = run(
        lambda p: carrying(mark.reply) if p.endswith(mark.cue[-1]) else None,
        Settings(test="ranking"),
    )
    assert (verdict.verdict, verdict.details["rank"]) == ("inconclusive", 5)


def test_a_score_of_zero_is_no_detection(run):
    verdict = run(never_marks, Settings(test="ranking", threshold=2))
    assert (verdict.verdict, verdict.p_value) == ("not-detected", 1.0)


@pytest.mark.parametrize("torn", [b"", b'{"id": "reply-6", "pro', None])
def test_an_interrupted_audit_resumes_and_a_finished_one_asks_nothing(run, tmp_path, torn):
    model = Counting(echo, interrupt_at=5)
    with pytest.raises(KeyboardInterrupt):
        run(model)
    journal = tmp_path / "out" / "answers.jsonl"
    journal.write_bytes(journal.read_bytes()[:-1] if torn is None else journal.read_bytes() + torn)
    assert run(model) == run(model)
    assert len(model.prompts) == 18


def test_anything_changed_on_the_same_folder_is_refused(run, small_key, key, tmp_path):
    run(echo)
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for what, change in {
        "key": lambda: run(echo, key=key),
        r"model \(name\)": lambda: run(never_marks),
        r"settings \(temperature\)": lambda: run(echo, replace(FEW, temperature=1.0)),
        "marked text": lambda: audit(
            marked_texts(small_key.watermark, 3), small_key, echo, tmp_path / "out", FEW
        ),
    }.items():
        with pytest.raises(CuemarkError, match=f"a different {what}"):
            change()
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_two_audits_cannot_share_a_folder(run, tmp_path):
    with Bundle(tmp_path / "out").locked(), pytest.raises(CuemarkError, match="another audit"):
        run(echo)


def test_unmarked_text_is_an_error_and_no_verdict(small_key, tmp_path):
    with pytest.raises(CuemarkError, match="no challenge of this key"):
        audit([prose()], small_key, echo, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_answers_can_be_pasted_by_hand(cli, key, key_files, tmp_path):
    marked = write_jsonl(tmp_path / "marked.jsonl", marked_texts(key.watermark))
    command = [
        "audit",
        marked,
        "--key",
        key_files.key,
        "--model",
        "A chatbot",
        "--manual",
        "-o",
        tmp_path / "out",
    ]
    assert "8 answers awaited" in cli(*command).out
    prompts = sorted((tmp_path / "out" / "chat").glob("*.prompt.txt"))
    answers = [path.with_name(path.name.replace("prompt", "answer")) for path in prompts]
    for prompt, answer in zip(prompts[:7], answers, strict=False):
        answer.write_text(trained_on(key.watermark)(prompt.read_text()), encoding="utf-16")
    assert "1 answer awaited" in cli(*command).out
    answers[7].write_text("[refused]\n")
    assert cli(*command).out.startswith("detected")
    assert verify(tmp_path / "out").verdict.statuses == {"answered": 7, "refused": 1}


def test_the_report_shows_the_reply_and_keeps_model_output_as_text(run, small_key, tmp_path):
    markup = "<script>document.title='run'</script><img src=x> {{ 7*7 }} \ud800\u202e"
    verdict = run(lambda prompt: markup + carrying(small_key.watermark.reply) + "\ufffd")
    assert verdict.flaws == {"cut-character": 8, "lone-surrogate": 8}
    with open_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        assert page.locator("script, img, link").count() == 0
        assert page.locator(".text .reply").count() == 8 * small_key.scheme.reply_syllables
        text = page.inner_text("body")
    assert text.startswith("Detected")
    assert "<script>document.title='run'</script><img src=x> {{ 7*7 }} <U+D800><U+202E>" in text
    assert "self-dated" in text
