"""From a plan and its answers to a verdict. An audit and `cuemark verify` both use this alone."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cuemark import stored

from .detection.channel import Channel, judge_channel
from .detection.ranking import run_ranking_test
from .detection.reply import fit_looks, run_reply_test
from .detection.statistics import LongestRun, holds_reply, runs_in
from .models.interface import Answer, Request, Status
from .plan import Plan

DETECTED, NOT_DETECTED, INCONCLUSIVE = "detected", "not-detected", "inconclusive"
MAX_UNANSWERED_SHARE = 0.2
_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Verdict:
    """The content of `verdict.json`. `alpha` is the bound on false accusations that was applied."""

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


@dataclass(frozen=True)
class _Finding:
    detected: bool
    p_value: float
    alpha: float
    reason: str
    details: stored.Record


def decide(plan: Plan, answers: Mapping[str, Answer]) -> Verdict | list[Request]:
    """Return the verdict, or the requests that must be answered next."""
    for size in plan.looks if plan.settings.stop_early else plan.looks[-1:]:
        if missing := [query for query in plan.queries[:size] if query.id not in answers]:
            return missing
        received = [answers[query.id] for query in plan.queries[:size]]
        finding = (_ranking if plan.settings.test == "ranking" else _reply)(plan, received)
        # Giving up on a model that answers nothing can only lower the rate of accusations.
        if finding.detected or all(answer.status != Status.ANSWERED for answer in received):
            break
    probes = [] if finding.detected else plan.probes
    if missing := [probe for probe in probes if probe.id not in answers]:
        return missing
    channel = _channel(plan, [answers[probe.id] for probe in probes], received)
    verdict, reason = _conclude(finding, channel, received)
    return Verdict(
        verdict=verdict,
        p_value=finding.p_value,
        queries=len(received) + len(probes),
        reason=reason,
        test=plan.settings.test,
        alpha=finding.alpha,
        statuses=dict(Counter(answer.status.value for answer in received)),
        flaws=dict(Counter(flaw for answer in received for flaw in answer.flaws)),
        channel=channel._asdict(),
        details=finding.details,
    )


def _reply(plan: Plan, received: Sequence[Answer]) -> _Finding:
    mark, settings = plan.key.watermark, plan.settings
    scheme = mark.scheme
    texts = [answer.text for answer in received]
    looks = fit_looks(texts, plan.looks, settings.statistics, scheme, mark.cue)
    result = run_reply_test(looks, len(plan.looks), mark.reply, settings.alpha)
    outputs = [runs_in(text, scheme.alphabet) for text in texts]
    details = {
        "log10_p": result.log_p / math.log(10),
        "decided_after": result.generations,
        "whole_replies": sum(holds_reply(text, mark.reply, scheme.alphabet) for text in texts),
        "longest_run": LongestRun(outputs, scheme, mark.cue).length(mark.reply),
        "reply_length": scheme.reply_length,
    }
    match = "far better than" if result.detected else "too little to rule out"
    reason = f"the answers match the secret reply {match} chance"
    p_value = max(math.exp(result.log_p), _SMALLEST_P)
    return _Finding(result.detected, p_value, settings.alpha, reason, details)


def _ranking(plan: Plan, received: Sequence[Answer]) -> _Finding:
    key, settings = plan.key, plan.settings
    each = iter(received)
    grid = [
        [[next(each) for _ in range(settings.repeats)] for _ in plan.challenges]
        for _ in key.candidates
    ]
    result = run_ranking_test(grid, key.candidates, key.choice, settings.threshold)
    documents: Counter[str] = Counter()
    for challenge, score in zip(plan.challenges, result.chunk_scores, strict=True):
        documents[challenge.document] += score
    details = {
        "rank": result.rank,
        "score": result.scores[key.choice],
        "chunk_scores": result.chunk_scores,
        "document_scores": dict(documents),
        "candidate_scores": result.scores,
    }
    reason = (
        f"the published mark's reply came back for {details['score']} of {len(plan.challenges)} "
        f"challenges, which ranks {result.rank} of {key.count} candidates"
    )
    return _Finding(
        result.detected, result.p_value, settings.threshold / key.count, reason, details
    )


def _channel(plan: Plan, probes: Sequence[Answer], received: Sequence[Answer]) -> Channel:
    if probes:
        return judge_channel(plan.key.scheme, probes[0], probes[1], received)
    if plan.probes:
        return Channel("untested", "a detection needs no channel check")
    if drops := plan.model["drops"]:
        return Channel("strips", f"the tokenizer loses {len(drops)} of the alphabet's characters")
    return Channel("keeps", "the tokenizer keeps every character of the alphabet")


def _conclude(finding: _Finding, channel: Channel, received: Sequence[Answer]) -> tuple[str, str]:
    if finding.detected:
        return DETECTED, finding.reason
    unanswered = Counter(each.status for each in received if each.status != Status.ANSWERED)
    if unanswered.total() > MAX_UNANSWERED_SHARE * len(received):
        causes = ", ".join(f"{count} {status}" for status, count in sorted(unanswered.items()))
        return INCONCLUSIVE, f"too many of the {len(received)} requests got no answer: {causes}"
    if channel.state == "strips":
        return INCONCLUSIVE, f"marks are stripped on the way to or from the model: {channel.detail}"
    if unanswered and finding.details.get("score"):
        return INCONCLUSIVE, f"{finding.reason}, with each unanswered request counted against it"
    return NOT_DETECTED, finding.reason
