"""What `verify` makes of a bundle when the verifier brings models of their own."""

from dataclasses import replace

import pytest
from cuemark.audit import Answer, Settings, Status, Trusted, audit, verify
from cuemark.audit.local import LocalModel
from cuemark.audit.models.interface import View

from tests.audit.suspects import carrying

BOTH = Settings("both", max_queries=2, max_tokens=60)
STEPWISE = Settings("stepwise", challenges=1)


def statuses(folder, report=None, **trusted):
    return {name: status for name, status, _ in verify(folder, Trusted(**trusted), report).checks}


@pytest.mark.parametrize(("test", "status"), [("both", "failed"), ("reply", "unchecked")])
def test_a_reply_typed_into_an_answer_is_not_vouched_for(tiny, key, tmp_path, test, status):
    def typed(requests, sampling, deliver):
        for request in requests:
            deliver(request, Answer(Status.ANSWERED, carrying(key.watermark.reply)))

    model = LocalModel(tiny.untrained)
    model.answer = typed
    assert audit(tiny.marked, key, model, tmp_path, replace(BOTH, test=test)).verdict == "detected"
    assert statuses(tmp_path, model=tiny.untrained)["scores"] == status


def test_an_honest_bundle_passes_with_the_control_without_it_or_with_another(tiny, key, tmp_path):
    audit(tiny.marked, key, LocalModel(tiny.trained, control_model=tiny.untrained), tmp_path, BOTH)
    for base, control in (
        (None, "skipped"),
        (tiny.untrained, "passed"),
        (tiny.trained, "unchecked"),
    ):
        found = statuses(tmp_path, model=tiny.trained, base_model=base)
        assert (found["scores"], found["control"]) == ("passed", control)


def test_a_control_that_the_owner_did_not_run_is_run(tiny, key, tmp_path):
    audit(tiny.marked, key, tiny.trained, tmp_path / "out", replace(BOTH, test="reply"))
    assert statuses(tmp_path / "out", base_model=tiny.trained)["control"] == "skipped"
    page = tmp_path / "fresh.html"
    found = statuses(tmp_path / "out", page, base_model=tiny.trained, marked=tiny.marked)
    assert (found["control"], "failed" in found.values()) == ("unchecked", False)
    assert "<h1>Detected in the base model too" in page.read_text()


def test_a_control_with_invented_scores_fails(tiny, key, tmp_path):
    model = LocalModel(tiny.trained, control_model=tiny.trained)
    trace, forged = model.trace, LocalModel(tiny.untrained).trace
    model.trace = lambda view, *asked: (forged if view == View.BASE else trace)(View.OWN, *asked)
    audit(tiny.marked, key, model, tmp_path, STEPWISE)
    assert statuses(tmp_path, base_model=tiny.trained)["control"] == "failed"
