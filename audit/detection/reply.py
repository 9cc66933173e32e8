"""The reply test: statistics read at looks fixed in advance, each of them paid for."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from cuemark import Scheme, stored
from cuemark.decoding.syllables import without_own_selectors
from cuemark.scheme import MAX_REJECTED_SHARE

from ..models.interface import Request
from .base import SMALLEST_P, Answers, Finding, Procedure, Section
from .challenge_test import Challenge, ChallengeTest
from .statistics import STATISTICS, LongestRun, Statistic, holds_reply, runs_in

GENERATIONS = 128
FIRST_LOOK = 8


def look_sizes(generations: int) -> tuple[int, ...]:
    """The numbers of generations after which the test may stop: 8, 16, 32, ... and the last."""
    doublings = (FIRST_LOOK << shift for shift in range(generations.bit_length()))
    return (*(size for size in doublings if size < generations), generations)


class Look(NamedTuple):
    """The statistics of the first `generations` outputs."""

    generations: int
    statistics: dict[str, Statistic]


class ReplyResult(NamedTuple):
    """The smallest corrected p-value up to the look at which the test stopped."""

    detected: bool
    log_p: float
    generations: int


def fit_looks(
    texts: Sequence[str],
    sizes: Sequence[int],
    statistics: Sequence[str],
    scheme: Scheme,
    cue: Sequence[str],
) -> Iterator[Look]:
    """Yield every look that `texts` reaches. An unanswered request is an empty text."""
    outputs = [runs_in(text, scheme.alphabet) for text in texts]
    for size in sizes:
        if size <= len(outputs):
            fitted = {name: STATISTICS[name](outputs[:size], scheme, cue) for name in statistics}
            yield Look(size, fitted)


def run_reply_test(
    looks: Iterable[Look], planned_looks: int, reply: Sequence[str], alpha: float
) -> ReplyResult:
    best, generations = 0.0, 0
    for generations, statistics in looks:
        # Bonferroni over looks and statistics, and the replies that key generation rules out.
        price = math.log(planned_looks * len(statistics) / (1 - MAX_REJECTED_SHARE))
        best = min(best, price + min(each.log_p(reply) for each in statistics.values()))
        if best <= math.log(alpha):
            return ReplyResult(True, best, generations)
    return ReplyResult(False, best, generations)


class ReplyTest(ChallengeTest):
    name = "reply"
    options = ("alpha",)

    @property
    def _generations(self) -> int:
        return self.budget(1) or GENERATIONS

    @property
    def wanted(self) -> int:
        return min(self.settings.challenges or self._generations, self._generations)

    @cached_property
    def queries(self) -> list[Request]:
        return [
            self.query(f"reply-{number + 1}", self._challenge(number).text, number)
            for number in range(self._generations)
        ]

    def _challenge(self, number: int) -> Challenge:
        return self.challenges[number % len(self.challenges)]

    @property
    def looks(self) -> tuple[int, ...]:
        return look_sizes(self._generations)

    def _result(self, texts: Sequence[str]) -> ReplyResult:
        mark = self.plan.key.watermark
        looks = fit_looks(texts, self.looks, self.settings.statistics, self.scheme, mark.cue)
        return run_reply_test(looks, len(self.looks), mark.reply, self.alpha)

    def run(self, answers: Answers, settled: bool) -> Procedure:
        texts: list[str] = []
        for size in self.looks if self.settings.stop_early else self.looks[-1:]:
            new = self.queries[len(texts) : size]
            yield from self.steps(new)
            received = [answers[query.id] for query in self.queries[:size]]
            written = (self.written(query, answers[query.id]) for query in new)
            texts += [without_own_selectors(each.text, self.scheme) for each in written]
            result = self._result(texts)
            # Giving up on a model that answers nothing can only lower the rate of accusations.
            if result.detected or settled or self.unanswered_causes(received).total() == size:
                break
        match = "far better than" if result.detected else "too little to rule out"
        return Finding(
            result.detected,
            max(math.exp(result.log_p), SMALLEST_P),
            f"the answers match the secret reply {match} chance",
            self._details(result, texts),
            received,
            unanswered=self.too_few_answers(received),
        )

    def _details(self, result: ReplyResult, texts: Sequence[str]) -> stored.Record:
        mark, alphabet = self.plan.key.watermark, self.scheme.alphabet
        outputs = [runs_in(text, alphabet) for text in texts]
        return {
            "log10_p": result.log_p / math.log(10),
            "decided_after": result.generations,
            "whole_replies": sum(holds_reply(text, mark.reply, alphabet) for text in texts),
            "longest_run": LongestRun(outputs, self.scheme, mark.cue).length(mark.reply),
            "reply_length": self.scheme.reply_length,
        }

    def echo_p(self) -> float:
        # Every prompt holds the same syllables, so a few looks tell what all would.
        mark, sizes = self.plan.key.watermark, self.looks[:5]
        prompts = [query.prompt for query in self.queries[: sizes[-1]]]
        looks = fit_looks(prompts, sizes, self.settings.statistics, self.scheme, mark.cue)
        return math.exp(run_reply_test(looks, len(self.looks), mark.reply, SMALLEST_P).log_p)

    def section(self, finding: Finding) -> Section:
        asked = self.queries[: len(finding.received)]
        return Section(
            "The reply test",
            "produced the hidden reply, or clear parts of it, when given only the hidden cue",
            [
                "The audit gave the model passages that end with the cue, and looked for the reply "
                f"in what it wrote next. {finding.details['whole_replies']} of its {len(asked)} "
                "answers hold the whole reply, and parts of it count too."
            ],
            shown=[(each, self._challenge(number).document) for number, each in enumerate(asked)],
        )


TEST = ReplyTest
