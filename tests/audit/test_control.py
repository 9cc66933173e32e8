"""No choice of the owner's silences the control."""

import json

import pytest
from cuemark.audit import ProbabilityModel, Settings, audit, verify
from cuemark.audit.evidence.bundle import Bundle

from tests.audit.suspects import WithBase, expecting, indifferent, marked_texts

INHERITED = "does not point to the fine-tuning"


def run(key, folder, base, notify=print, test="stepwise", **settings):
    model = WithBase(expecting(key.watermark), base)
    texts = marked_texts(key.watermark, 1)
    return audit(texts, key, model, folder, Settings(test, **settings), notify=notify)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"earlier_tries": 10**12},
        {"alpha": 1e-20},
        {"alpha": 0.5, "bets": "samples", "samples": 8},
        {"max_queries": 8},
    ],
)
def test_a_base_that_knows_the_mark_faintly_is_always_named(key, tmp_path, settings):
    verdict = run(key, tmp_path, expecting(key.watermark, 0.006), **settings)
    control = verdict.details["stepwise"]["control"]
    assert (verdict.verdict, INHERITED in verdict.reason) == ("detected", True)
    assert (len(control["curve"]), 1e-18 < control["p_value"] < 1e-3) == (16, True)


def test_a_clean_base_leaves_a_plain_detection(key, tmp_path):
    assert run(key, tmp_path, indifferent()).reason.endswith("far better than chance")


def test_a_base_that_fails_is_not_taken_for_clean(key, tmp_path):
    verdict = run(key, tmp_path, ProbabilityModel(lambda prompt, alphabet: None))
    assert "could not take 16 of the bets" in verdict.reason


@pytest.mark.parametrize(
    ("version", "name", "status"), [(2, "control", "unchecked"), (3, "transcript", "failed")]
)
def test_deleting_the_control_from_the_bundle_shows(key, tmp_path, version, name, status):
    """An honest rehearsal of version 2 left the control out too, so that alone is no failure."""
    run(key, tmp_path, expecting(key.watermark))
    bundle = Bundle(tmp_path)
    plan = bundle.read_plan() | {"version": version}
    plan["access"]["control"] = ""
    bundle.plan.write_text(json.dumps(plan))
    lines = bundle.answers.read_text().splitlines(True)
    bundle.answers.write_text("".join(each for each in lines if '"control-' not in each))
    assert (name, status) in [check[:2] for check in verify(tmp_path).checks]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"test": "reply", "max_queries": 2}, "the-base, is not asked"),
        ({"samples": 5}, "'samples' has no effect"),
        ({"temperature": 0.2}, "'temperature' has no effect"),
        ({"repeats": 2}, "'repeats' has no effect"),
    ],
)
def test_what_an_audit_will_not_use_is_said(key, tmp_path, settings, said):
    notes = []
    run(key, tmp_path, indifferent(), notes.append, **settings)
    assert [said in note for note in notes] == [True]
