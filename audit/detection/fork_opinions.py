"""Opinions from traced answers, which hold only the forks on the way to the true character.

Every opinion on a fork is made from scores for that same fork, and from nothing else. Which other
forks an answer holds depends on the true character, so nothing may be normalised across them.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence

from ..models.forks import Branch, Fork, log_probabilities, log_sum
from ..models.interface import Answer
from .betting import Opinion

Partition = tuple[str, ...]

# With fewer branches a fitted line would take the signal with it.
_FEWEST_FOR_A_LINE = 8
# The journal holds four decimals. Scores that differ by less than this differ by rounding.
_LEAST_SPREAD = 3e-4
# In the runs that the rule was chosen on, a character stood out more by its sequel than by itself.
_SEQUEL_WEIGHT = 1.5


def _partition(fork: Fork) -> Partition:
    return tuple(each.characters for each in fork)


def mean_probability(answers: Sequence[Answer]) -> Opinion:
    """At each fork, the mean over the passages of the probability of each branch."""
    found: dict[Partition, list[list[float]]] = defaultdict(list)
    for fork in (fork for answer in answers for fork in answer.forks):
        total = log_sum([each.score for each in fork])
        found[_partition(fork)].append([s - total - math.log(len(c) or 1) for c, s in fork])
    return [
        tuple(map(Branch, partition, map(log_sum, zip(*rows, strict=True))))
        for partition, rows in found.items()
    ]


def on_forks_of(whole: Answer, traced: Answer, alphabet: str) -> list[Fork]:
    """Sum an answer that scores the `whole` alphabet up to the branches of a `traced` one."""
    if not whole.forks:
        return []
    scores = dict(zip(alphabet, log_probabilities(whole.forks, alphabet), strict=True))
    return [
        tuple(Branch(among, log_sum([scores[each] for each in among])) for among, _ in fork)
        for fork in traced.forks
        if all(among and set(among) <= scores.keys() for among, _ in fork)
    ]


def shift(moved: Sequence[Sequence[Fork]], base: Sequence[Answer]) -> Opinion:
    """How far each branch has `moved` from the `base`, in standard deviations across its fork.

    Fine-tuning also weakens all of a base's habits. That part is taken out.
    """
    pairs: dict[Partition, list[tuple[Fork, Fork]]] = defaultdict(list)
    for forks, answer in zip(moved, base, strict=True):
        after = {_partition(fork): fork for fork in forks}
        for fork in answer.forks:
            if (partition := _partition(fork)) in after:
                pairs[partition].append((after[partition], fork))
    opinion = []
    for partition, found in pairs.items():
        now, before = (_mean_scores(each) for each in zip(*found, strict=True))
        moves = _centred([one - other for one, other in zip(now, before, strict=True)])
        if len(partition) >= _FEWEST_FOR_A_LINE:
            moves = _without_trend(moves, _centred(before))
        if scores := _standardised(moves):
            opinion.append(tuple(map(Branch, partition, scores)))
    return opinion


def with_sequels(weights: Opinion, answers: Sequence[Answer]) -> Opinion:
    """Add to the opinion of the `weights` how much each branch has learned to lead on."""
    found: dict[Partition, list[Fork]] = defaultdict(list)
    for fork in (fork for answer in answers for fork in answer.forks):
        found[_partition(fork)].append(fork)
    forks = {_partition(fork): [each.score for each in fork] for fork in weights}
    for partition, scored in found.items():
        if sequels := _standardised(_centred(_mean_scores(scored))):
            own = forks.get(partition, [0.0] * len(partition))
            forks[partition] = [a + _SEQUEL_WEIGHT * b for a, b in zip(own, sequels, strict=True)]
    return [tuple(map(Branch, partition, scores)) for partition, scores in forks.items()]


def _standardised(centred: list[float]) -> list[float]:
    spread = math.sqrt(_dot(centred, centred) / len(centred))
    return [each / spread for each in centred] if spread > _LEAST_SPREAD else []


def _mean_scores(forks: Sequence[Fork]) -> list[float]:
    return [statistics.fmean(b.score for b in branches) for branches in zip(*forks, strict=True)]


def _centred(values: Sequence[float]) -> list[float]:
    mean = statistics.fmean(values)
    return [each - mean for each in values]


def _dot(one: Sequence[float], other: Sequence[float]) -> float:
    return math.fsum(a * b for a, b in zip(one, other, strict=True))


def _without_trend(values: list[float], cause: list[float]) -> list[float]:
    slope = _dot(values, cause) / (_dot(cause, cause) or 1)
    return [value - slope * each for value, each in zip(values, cause, strict=True)]
