"""Asking a verifier's own copy of a local model for the scores that the journal holds."""

import math

from cuemark._support.atomic import StrPath

from ..detection.base import Answers, Kind, Step
from ..models.interface import Answer, Request
from ..plan import Plan
from ..session import ask
from ..verdict import Verdict, decide
from .checks import UncheckedError

# Other hardware and precision move the evidence by a little.
_TOLERATED_POWERS, _TOLERATED_SHARE = 0.5, 0.05


def check_scores(
    plan: Plan,
    steps: list[Step],
    answers: Answers,
    verdict: Verdict,
    model: StrPath | None,
    base_model: StrPath | None,
) -> str:
    if not plan.is_local:
        raise UncheckedError("the probabilities are as the owner recorded them from the service")
    if model is None:
        raise UncheckedError(
            "the tokens and probabilities are as the owner recorded them: give --model to replay"
        )
    from ..models.local import LocalModel

    is_adapter = "base" in plan.model
    local = LocalModel(
        model,
        base_model=base_model if is_adapter else None,
        control_model=None if is_adapter else base_model,
    )
    if _fingerprints(local.identity(plan.key.scheme.alphabet)) != _fingerprints(plan.model):
        raise ValueError(f"{model} is not the model that was audited, or has another base")
    replayed = dict(answers)

    def deliver(request: Request, answer: Answer) -> None:
        replayed[request.id] = answer

    for step in steps:
        ask(local, step, plan.key.scheme.alphabet, deliver)
    again = decide(plan, replayed)
    if isinstance(again, list) or again.reason != verdict.reason:
        raise ValueError("the model's own probabilities lead to another verdict")
    powers = [math.log10(each.p_value) for each in (verdict, again)]
    if abs(powers[0] - powers[1]) > _TOLERATED_POWERS - _TOLERATED_SHARE * powers[0]:
        raise ValueError(f"the model's own probabilities give p = {again.p_value:.2g}")
    return f"the model's own probabilities give p = {again.p_value:.2g}"


def scoring_steps(steps: list[Step]) -> list[Step]:
    return [step for step in steps if step.kind in (Kind.SCORES, Kind.CONTROL)]


def _fingerprints(identity: dict[str, object]) -> list[object]:
    """Folders may have been renamed, so only hashes and revisions count."""
    parts = (identity, identity.get("base"), identity.get("control"))
    return [each.get("sha256") or each.get("revision") for each in parts if isinstance(each, dict)]
