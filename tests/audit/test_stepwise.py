"""The stepwise test as its user meets it, on stand-ins."""

import json
import random
import shutil

import pytest
from cuemark.audit import ProbabilityModel, Settings, audit, estimate_cost, verify
from cuemark.audit.evidence.bundle import Bundle

from cuemark import CuemarkError, Key
from tests.audit.suspects import (
    expecting,
    indifferent,
    marked_texts,
    never_marks,
    next_character,
    trained_on,
)
from tests.browser import open_page

STEPWISE = Settings("stepwise")


@pytest.fixture
def run(key, tmp_path):
    def audited(model, settings=STEPWISE, key=key, folder="out", texts=None):
        loaded = key if isinstance(key, Key) else Key.load(key)
        texts = texts or marked_texts(loaded.watermark)
        verdict = audit(texts, key, model, tmp_path / folder, settings)
        result = verify(tmp_path / folder)
        assert result.verdict == verdict, result.checks
        return verdict

    return audited


def sampler(watermark, sureness, name="sampler"):
    rng = random.Random(0)

    def sample(prompt):
        if rng.random() < sureness:
            return next_character(watermark, prompt)
        return rng.choice(watermark.scheme.alphabet)

    sample.__qualname__ = name
    return sample


def test_every_scheme_is_detected_from_probabilities_and_stops_early(run, watermark):
    key = Key.for_experiment("tests", watermark.scheme)
    verdict = run(expecting(watermark), key=key)
    details = verdict.details["stepwise"]
    assert (verdict.verdict, verdict.test, details["null"]) == ("detected", "stepwise", "watermark")
    assert verdict.p_value == pytest.approx(2 * 10 ** -details["log10_e_highest"])
    assert details["bets_made"] < watermark.scheme.cue_length
    assert details["log10_e_reply_only"] == 0


def test_an_indifferent_model_keeps_its_stake(run):
    verdict = run(indifferent())
    assert (verdict.verdict, verdict.p_value) == ("not-detected", 1)
    assert verdict.details["stepwise"]["bets_made"] == 16


def test_text_alone_is_enough_and_agreeing_samples_are_cheaper(run, key):
    unsure = run(sampler(key.watermark, 0.2), folder="unsure")
    sure = run(sampler(key.watermark, 1), folder="sure")
    assert (unsure.verdict, sure.verdict) == ("detected", "detected")
    assert sure.queries == sure.details["stepwise"]["bets_made"] * 2 * 24
    assert (
        sure.queries
        < unsure.queries
        <= estimate_cost(marked_texts(key.watermark), key, never_marks, STEPWISE).most_requests
    )


@pytest.mark.parametrize("guarded", [True, False])
def test_a_model_that_knows_only_one_form_is_detected(run, key, guarded):
    knowing = expecting(key.watermark).function

    def probabilities(prompt, alphabet):
        return knowing(prompt, alphabet) if ("\u2060" in prompt) == guarded else [1] * len(alphabet)

    texts = [text.replace("\u2060", "") for text in marked_texts(key.watermark)]
    assert run(ProbabilityModel(probabilities), texts=texts).verdict == "detected"


@pytest.mark.parametrize(
    "model",
    [ProbabilityModel(lambda prompt, alphabet: 1 / 0), ProbabilityModel(lambda p, a: [-1] * len(a)),
     lambda prompt: None, lambda prompt: ""],
)  # fmt: skip
def test_failed_bets_are_inconclusive_and_disclose_no_more_than_two_syllables(run, model):
    verdict = run(model)
    assert (verdict.verdict, verdict.details["stepwise"]["bets_made"]) == ("inconclusive", 4)


def test_a_stripped_channel_is_inconclusive(run):
    verdict = run(
        lambda prompt: prompt.encode("ascii", "ignore").decode(), Settings("stepwise", samples=3)
    )
    assert (verdict.verdict, verdict.channel["state"]) == ("inconclusive", "strips")


def test_the_budget_ends_the_bets(run, key):
    verdict = run(indifferent(), Settings("stepwise", max_queries=40))
    assert (verdict.queries, verdict.details["stepwise"]["bets_made"]) == (38, 6)
    assert (
        run(indifferent(), Settings("stepwise", max_queries=14), folder="b").verdict
        == "inconclusive"
    )
    with pytest.raises(CuemarkError, match="at least 8"):
        run(indifferent(), Settings("stepwise", max_queries=7), folder="c")


def test_tries_keys_and_suspects_are_paid_for(run, key):
    whole = Settings("stepwise", stop_early=False)
    once = run(expecting(key.watermark), whole, folder="once")
    often = Settings("stepwise", stop_early=False, earlier_tries=4, keys=3, suspects=2)
    assert run(expecting(key.watermark), often).p_value == pytest.approx(30 * once.p_value, abs=0)


def test_an_interrupted_audit_asks_only_what_is_missing(run, key, key_files):
    asked, knowing = [], expecting(key.watermark).function

    def probabilities(prompt, alphabet):
        asked.append(prompt)
        if len(asked) == 15:
            raise KeyboardInterrupt
        return knowing(prompt, alphabet)

    with pytest.raises(KeyboardInterrupt):
        run(ProbabilityModel(probabilities), key=key_files.key)
    verdict = run(ProbabilityModel(probabilities), key=key_files.key)
    assert (verdict.details["stepwise"]["null"], verdict.queries) == ("watermark", len(asked) - 1)


def test_after_a_reply_test_only_the_reply_is_bet_on(run, key, key_files, tmp_path):
    notes = []
    service = expecting(key.watermark)
    audit(marked_texts(key.watermark), key_files.key, service, tmp_path / "a", notify=notes.append)
    assert ["gives this service the cue" in note for note in notes] == [True]
    verdict = run(service, key=key_files.key)
    details = verdict.details["stepwise"]
    assert (verdict.verdict, details["null"]) == ("detected", "reply")
    assert details["log10_e"] == details["log10_e_reply_only"]
    assert "only the reply counts" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("later", ["reply", "ranking", "stepwise"])
def test_a_service_that_was_sent_the_reply_is_refused(run, key, key_files, tmp_path, later):
    run(indifferent(), key=key_files.key, folder="first")
    with pytest.raises(CuemarkError, match=r"no verdict would prove anything"):
        run(indifferent(), Settings(later), key_files.key)
    assert not (tmp_path / "out").exists()
    assert run(indifferent(), key=key_files.key, folder="first").verdict == "not-detected"
    assert run(expecting(key.watermark), key=key_files.key).verdict == "detected"
    assert not set(key.scheme.alphabet) & set((tmp_path / "owner.sent").read_text())


def test_cutting_the_journal_buys_no_second_look(run, key_files, tmp_path):
    run(indifferent(), key=key_files.key)
    journal = tmp_path / "out" / "answers.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(True)[:20]))
    with pytest.raises(CuemarkError, match="no verdict would prove anything"):
        run(indifferent(), key=key_files.key)


def test_a_server_declared_stateless_can_be_asked_again_and_the_verdict_says_so(
    run, key, key_files
):
    for folder in ("a", "b"):
        settings = Settings("stepwise", stateless=True, stop_early=False)
        verdict = run(expecting(key.watermark), settings, key_files.key, folder)
        assert "keeps no state, as the owner declared" in verdict.reason
    with pytest.raises(CuemarkError, match="no verdict would prove anything"):
        run(expecting(key.watermark), key=key_files.key)


def test_both_tests_are_for_models_without_memory(run, key):
    with pytest.raises(CuemarkError, match="choose one"):
        run(trained_on(key.watermark), Settings("both"))


def test_a_plan_that_has_sent_the_cue_is_never_replaced(run, key, key_files, tmp_path):
    def down(prompt, alphabet):
        raise KeyboardInterrupt

    model = ProbabilityModel(down, "service")
    run(model, Settings(max_queries=3), key_files.key, "first")
    with pytest.raises(KeyboardInterrupt):
        run(model, key=key_files.key)
    with pytest.raises(CuemarkError, match="a different settings"):
        run(model, Settings("stepwise", seed=1), key_files.key)


def test_a_damaged_record_is_an_error_that_names_its_line(run, key_files, tmp_path):
    (tmp_path / "owner.sent").write_text("\n{broken\n")
    with pytest.raises(CuemarkError, match=r"owner\.sent, line 2"):
        run(indifferent(), key=key_files.key)


def move_a_reveal_forward(entries):
    entries.insert(0, entries.pop(6))


def sharpen_a_score(entries):
    (fork,) = entries[0]["forks"]
    fork[max(fork, key=fork.get)] += 3


TAMPERING = {
    "revealed before the bet": ("transcript", move_a_reveal_forward),
    "a bet after its reveal": ("transcript", lambda e: e.insert(8, e.pop(0))),
    "the answer in a prompt": ("transcript", lambda e: e[0].update(prompt=e[7]["prompt"])),
    "a lost bet dropped": ("transcript", lambda e: e.__delitem__(slice(7, 14))),
    "a score edited": ("verdict", sharpen_a_score),
}


@pytest.mark.parametrize("kind", TAMPERING)
def test_a_journal_that_breaks_the_order_or_the_sums_fails(run, key, tmp_path, kind):
    run(expecting(key.watermark))
    bundle = Bundle(shutil.copytree(tmp_path / "out", tmp_path / "copy"))
    check, tamper = TAMPERING[kind]
    entries = list(map(json.loads, bundle.answers.read_text().splitlines()))
    tamper(entries)
    bundle.answers.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    assert (check, "failed") in [each[:2] for each in verify(bundle.folder).checks]


def test_the_report_draws_the_stake_crossing_the_threshold(run, key, tmp_path):
    verdict = run(expecting(key.watermark))
    with open_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        points = page.get_attribute("polyline", "points").split()
        threshold = float(page.get_attribute("line[stroke-dasharray]", "y1"))
    heights = [float(point.split(",")[1]) for point in points]
    assert len(heights) == 1 + verdict.details["stepwise"]["bets_made"]
    assert heights[-1] < threshold < heights[-2]
