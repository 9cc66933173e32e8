"""From a plan and its answers to a verdict. An audit and `cuemark verify` both use this alone."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cuemark import stored

from .detection.base import Answers, Finding, Kind, Step
from .detection.channel import Channel, judge_channel
from .detection.terms import Memory
from .models.interface import Answer, Request
from .plan import Plan

DETECTED, NOT_DETECTED, INCONCLUSIVE = "detected", "not-detected", "inconclusive"


@dataclass(frozen=True)
class Verdict:
    """The result of an audit, as `verdict.json` holds it.

    Args:
        verdict: `detected`, `not-detected` or `inconclusive`.
        p_value: At most how often an innocent model does as well, with all declared tries paid for.
        queries: How many requests the model was sent.
        reason: Why, in words, with any reservation.
        test: The test that was run.
        alpha: The bound on false accusations that was applied.
        statuses: How many requests ended in each `Status`.
        flaws: How many answers had each kind of damage.
        channel: Whether marks pass to and from the model: its `state`, and a `detail`.
        details: Each test's own figures.

    Example:
        >>> from cuemark.audit import verify
        >>> verify("evidence").verdict.p_value <= 1
        True
    """

    verdict: str
    p_value: float
    queries: int
    reason: str
    test: str
    alpha: float
    statuses: dict[str, int]
    flaws: dict[str, int]
    channel: dict[str, str]
    details: stored.Record

    def __str__(self) -> str:
        return f"{self.verdict} (p = {self.p_value:.2g}, {self.queries} queries): {self.reason}"


class Outcome(NamedTuple):
    """`findings` are in the order of the plan's tests."""

    verdict: Verdict
    findings: list[Finding]


def proceed(plan: Plan, answers: Answers) -> Generator[Step, None, Outcome]:
    """Yield the audit's steps. Each one's requests must be in `answers` before the next."""
    findings: list[Finding] = []
    for test in plan.tests:
        findings.append((yield from test.run(answers, any(each.detected for each in findings))))
    probes = [] if any(each.detected for each in findings) else plan.probes
    if probes:
        yield Step(Kind.TEXT, probes, plan.sampling)
    return Outcome(_verdict(plan, findings, [answers[each.id] for each in probes]), findings)


def follow(plan: Plan, answers: Answers, take: Callable[[Step], object]) -> Outcome | list[Request]:
    """Hand each step to `take`. Stop early, with the requests, at one that then lacks answers."""
    steps = proceed(plan, answers)
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            outcome: Outcome = end.value
            return outcome
        take(step)
        if missing := unanswered(step, answers):
            return missing


def unanswered(step: Step, answers: Answers) -> list[Request]:
    return [each for each in step.requests if each.id not in answers]


def decide(plan: Plan, answers: Answers) -> Verdict | list[Request]:
    """Return the verdict, or the requests that must be answered next."""
    end = follow(plan, answers, lambda step: None)
    return end if isinstance(end, list) else end.verdict


def combined_p(plan: Plan, p_values: Sequence[float]) -> float:
    """Each test pays for its share of alpha."""
    return min(1.0, *(p / test.share for test, p in zip(plan.tests, p_values, strict=True)))


def _verdict(plan: Plan, findings: Sequence[Finding], probes: Sequence[Answer]) -> Verdict:
    # With several tests the budget is the last one's.
    received = findings[-1].received
    channel = _channel(plan, probes, received)
    verdict, reason = _conclude(findings, channel)
    details = {name: value for each in findings for name, value in each.details.items()}
    if plan.version > 1:
        details |= _circumstances(plan, [*received, *probes])
        if verdict == DETECTED:
            reason += _reservations(plan, findings)
    p_value = combined_p(plan, [each.p_value for each in findings])
    return Verdict(
        verdict=verdict,
        p_value=min(1.0, plan.settings.tries * p_value),
        queries=len(received) * findings[-1].cost + len(probes) + plan.access.probes,
        reason=reason,
        test=plan.settings.test,
        alpha=plan.tests[0].bound,
        statuses=dict(Counter(answer.status.value for answer in received)),
        flaws=dict(Counter(flaw for answer in received for flaw in answer.flaws)),
        channel=channel._asdict(),
        details=details,
    )


def _circumstances(plan: Plan, received: Sequence[Answer]) -> stored.Record:
    names = Counter(each.model for each in received if each.model)
    return {"tries": plan.settings.tries, "memory": plan.memory.value, "answered_by": dict(names)}


def _reservations(plan: Plan, findings: Sequence[Finding]) -> str:
    said = ""
    for control in filter(None, (each.control for each in findings)):
        if control["detected"]:
            said += ", but so does the base model: this does not point to the fine-tuning"
        elif failed := control.get("bets_failed"):
            said += f", but the base model, as the control, could not take {failed} of the bets"
    if plan.memory == Memory.DECLARED_STATELESS:
        said += ", assuming that the server keeps no state, as the owner declared"
    return said


def _channel(plan: Plan, probes: Sequence[Answer], received: Sequence[Answer]) -> Channel:
    if probes:
        return judge_channel(plan.key.scheme, probes[0], probes[1], received)
    if plan.probes:
        return Channel("untested", "a detection needs no channel check")
    if drops := plan.model["drops"]:
        return Channel("strips", f"the tokenizer loses {len(drops)} of the alphabet's characters")
    return Channel("keeps", "the tokenizer keeps every character of the alphabet")


def _conclude(findings: Sequence[Finding], channel: Channel) -> tuple[str, str]:
    for finding in findings:
        if finding.detected:
            return DETECTED, finding.reason
    stripped = f"marks are stripped on the way to or from the model: {channel.detail}"
    for cause in (
        *(each.unanswered for each in findings),
        stripped if channel.state == "strips" else None,
        *(each.doubt for each in findings),
    ):
        if cause:
            return INCONCLUSIVE, cause
    return NOT_DETECTED, ", and ".join(each.reason for each in findings)
