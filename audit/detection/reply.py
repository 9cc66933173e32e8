"""The reply test: statistics read at looks fixed in advance, each of them paid for."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from cuemark import Scheme
from cuemark.scheme import MAX_REJECTED_SHARE

from .statistics import STATISTICS, Statistic, runs_in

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
