"""Asking the verifier's copy of a model again. A check vouches only for what it has recomputed."""

import math
from collections.abc import Callable, Collection

from ..detection.base import Answers, Kind, Step
from ..detection.sources import SEQUEL, WEIGHTS
from ..models.interface import Answer, Deliver, Status
from ..plan import Plan
from ..session import ask
from ..verdict import DETECTED, Outcome, follow, unanswered
from .checks import UncheckedError, rests_on_base
from .copies import Copies

# Other hardware and precision move the evidence by a little.
_TOLERATED_POWERS, _TOLERATED_SHARE = 0.5, 0.05
# A model whose probabilities are no better than this has shown no trace of the mark.
_NO_TRACE = 1e-3
_WITHOUT_A_BASE = frozenset((Kind.TEXT, Kind.SCORES, Kind.TRACE, Kind.NOTE))
_READINGS = {WEIGHTS: Kind.TRACE_NUDGED, SEQUEL: Kind.TRACE_SEQUEL}
_UNASKED = Answer(Status.FAILED, detail="not replayed")


class Replay:
    """Carries a plan out again in memory, and asks nothing twice."""

    def __init__(self, plan: Plan, asking: Callable[[Step, Deliver], None]) -> None:
        self._plan, self._asking = plan, asking
        self._own: dict[str, Answer] = {}

    def outcome(self, kinds: Collection[Kind], borrowed: Answers) -> Outcome:
        """Ask the steps of these `kinds`. Any other has its `borrowed` answers, or else none."""
        answers: dict[str, Answer] = {}

        def take(step: Step) -> None:
            if step.kind in kinds and (missing := unanswered(step, self._own)):
                self._asking(
                    step._replace(requests=missing),
                    lambda request, answer: self._own.update({request.id: answer}),
                )
            known = self._own if step.kind in kinds else borrowed
            answers.update({each.id: known.get(each.id, _UNASKED) for each in step.requests})

        end = follow(self._plan, answers, take)
        assert isinstance(end, Outcome)
        return end


def _slack(p_value: float) -> float:
    return _TOLERATED_POWERS - _TOLERATED_SHARE * math.log10(p_value)


def differs(recorded: Outcome, again: Outcome) -> bool:
    pairs = zip(recorded.findings, again.findings, strict=True)
    return any(abs(math.log10(a.p_value / b.p_value)) > _slack(a.p_value) for a, b in pairs)


def check_scores(plan: Plan, answers: Answers, recorded: Outcome, copies: Copies) -> str:
    if not plan.is_local:
        raise UncheckedError("a service's answers are as the owner recorded them")
    if copies.model is None:
        raise UncheckedError("the answers are as the owner recorded them: give --model to replay")
    model, alphabet = copies.suspect, plan.key.scheme.alphabet
    replay = Replay(plan, lambda step, deliver: ask(model, step, alphabet, deliver))
    kinds = frozenset(Kind) if copies.suspect_has_its_base else _WITHOUT_A_BASE
    verdict = recorded.verdict
    unused = verdict.details.get("stepwise", {}).get("unused_sources", ())
    # The owner's machine could not read these, which only cost the owner.
    kinds -= {kind for source, kind in _READINGS.items() if source in unused}

    # Probabilities are the same on any machine, so they can refute. Sampled text is not.
    scored = replay.outcome(kinds - {Kind.TEXT}, answers)
    # Version 2 was scored by code with faults of its own, which were no fault of the owner's.
    must_agree = plan.version > 2 or scored.verdict.verdict != verdict.verdict
    if must_agree and differs(recorded, scored):
        raise ValueError(f"the model's own probabilities differ: {scored.verdict}")

    own, findings = replay.outcome(kinds, {})
    said = f"your copy of the model gives p = {own.p_value:.2g}"
    is_weaker = math.log10(own.p_value / verdict.p_value) > _slack(verdict.p_value)
    if own.verdict == verdict.verdict and not (own.verdict == DETECTED and is_weaker):
        return said
    said = f"{said} ({own.verdict}), and the owner's record p = {verdict.p_value:.2g}"
    if plan.base and not copies.suspect_has_its_base and rests_on_base(verdict):
        raise UncheckedError(f"{said}: give the owner's base with --base-model to replay all of it")
    has_scores = any(answer.forks for answer in answers.values())
    has_trace = any(each.p_value <= _NO_TRACE for each in findings)
    if verdict.verdict == DETECTED and has_scores and not has_trace:
        raise ValueError(f"{said}: the detection rests on answers that this model does not give")
    raise UncheckedError(f"{said}: not all of that record could be had again")
