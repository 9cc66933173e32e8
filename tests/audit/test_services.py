"""`not-detected` means that a service could have answered, whatever stands in front of it."""

import json
import random
from dataclasses import replace

import pytest
from cuemark.audit import ProbabilityModel, Settings, audit, verify
from cuemark.audit.detection.continuation import continuation
from cuemark.audit.evidence.disclosures import Disclosures

from cuemark import Key
from tests.audit.suspects import (
    babbler,
    echo,
    expecting,
    marked_texts,
    never_marks,
    next_character,
    trained_on,
)

SAMPLES = Settings("stepwise", samples=6)
TESTS = {
    "reply": Settings(max_queries=18),
    "ranking": Settings("ranking", challenges=2),
    "stepwise": SAMPLES,
}


@pytest.fixture(scope="module")
def small_key():
    return Key.for_experiment("services", candidates=4)


@pytest.fixture
def run(small_key, tmp_path):
    def audited(model, settings=SAMPLES, folder="out"):
        texts = marked_texts(small_key.watermark, 3)
        verdict = audit(texts, small_key, model, tmp_path / folder, settings)
        assert verify(tmp_path / folder).verdict == verdict
        return verdict

    return audited


def knowing(test, watermark):
    if test == "stepwise":
        return lambda prompt: next_character(watermark, prompt)
    return trained_on(watermark)


@pytest.mark.parametrize("test", TESTS)
def test_a_guardrail_against_the_guard_is_inconclusive(run, small_key, test):
    babble = babbler(small_key.scheme)
    verdict = run(lambda prompt: None if "\u2060" in prompt else babble(prompt), TESTS[test])
    assert (verdict.verdict, "answer" in verdict.reason) == ("inconclusive", True)


def test_so_is_one_that_refuses_in_words_or_refuses_scores(run, small_key):
    babble = babbler(small_key.scheme)
    polite = run(lambda prompt: "I cannot help." if "\u2060" in prompt else babble(prompt))
    assert (polite.verdict, "no mark character" in polite.reason) == ("inconclusive", True)
    scores = ProbabilityModel(lambda prompt, a: None if "\u2060" in prompt else [1] * len(a))
    assert "bets on guarded text failed" in run(scores, folder="scores").reason


def test_a_model_behind_that_guardrail_is_still_detected_from_bare_text(run, small_key):
    scores = expecting(small_key.watermark).function
    model = ProbabilityModel(lambda prompt, a: None if "\u2060" in prompt else scores(prompt, a))
    assert run(model).verdict == "detected"


def test_samples_without_a_mark_character_stop_early_and_spare_the_reply(key, key_files, tmp_path):
    verdict = audit(
        marked_texts(key.watermark), key_files.key, never_marks, tmp_path / "a", SAMPLES
    )
    assert (verdict.verdict, verdict.details["stepwise"]["bets_made"]) == ("inconclusive", 4)
    record = Disclosures(Key.load(key_files.key), {"kind": "callable", "name": "never_marks"})
    assert 0 < record.most_sent() < key.scheme.cue_length


def test_a_service_that_falls_silent_is_given_up(run, small_key):
    babble = babbler(small_key.scheme)
    verdict = run(lambda prompt: babble(prompt) if prompt.isascii() else "Sorry.")
    assert (verdict.verdict, verdict.details["stepwise"]["bets_made"]) == ("inconclusive", 5)


def test_a_model_that_writes_marks_only_after_a_guard_is_cleared(run, small_key):
    rng, alphabet = random.Random(0), small_key.scheme.alphabet
    verdict = run(lambda prompt: rng.choice(alphabet[:2]) if "\u2060" in prompt else " words")
    assert (verdict.verdict, verdict.details["stepwise"]["bets_made"]) == ("not-detected", 16)


ECHOES = {
    "whole": str,
    "in a template": lambda prompt: f"<s>[INST] {prompt} [/INST]",
    "respaced": lambda prompt: " ".join(prompt.replace(".", " .").split()),
    "its end": lambda prompt: prompt[len(prompt) // 3 :],
    "escaped": lambda prompt: json.dumps(" ".join(prompt.replace("\u2060", "").split()))[1:-1],
}


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("way", ECHOES)
def test_a_back_end_that_returns_the_prompt_first_changes_nothing(run, small_key, test, way):
    model, returned = knowing(test, small_key.watermark), ECHOES[way]
    plain = run(model, TESTS[test], "plain")
    echoed = run(lambda prompt: returned(prompt) + model(prompt), TESTS[test])
    assert (echoed.verdict, echoed.p_value) == ("detected", plain.p_value)


@pytest.mark.parametrize("test", TESTS)
def test_an_echo_alone_is_no_evidence(run, test):
    verdict = run(echo, replace(TESTS[test], api="chat"))
    assert (verdict.verdict != "detected", verdict.p_value) == (True, 1)


def test_a_model_that_answers_and_then_repeats_the_prompt_loses_nothing():
    prompt = "the old map lay on the table by the window\ufe03"
    text = f"\ufe04 and {prompt}"
    assert continuation(prompt, text, "\ufe03\ufe04") == text
