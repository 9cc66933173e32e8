"""The paper's ranking test, with its slips mended and failures held against the owner."""

from collections.abc import Sequence
from typing import NamedTuple

from cuemark import Watermark

from ..models.interface import Answer, Status
from .statistics import holds_reply


class RankingResult(NamedTuple):
    """`chunk_scores` are the published mark's, and `scores` every candidate's collection score."""

    detected: bool
    rank: int
    p_value: float
    scores: list[int]
    chunk_scores: list[int]


def run_ranking_test(
    answers: Sequence[Sequence[Sequence[Answer]]],
    candidates: Sequence[Watermark],
    choice: int,
    threshold: int,
) -> RankingResult:
    """Rank the published candidate. `answers[candidate][challenge]` holds the lambda repeats."""
    chunk_scores = [
        [_chunk_score(repeats, candidate, index != choice) for repeats in answers[index]]
        for index, candidate in enumerate(candidates)
    ]
    scores = [sum(each) for each in chunk_scores]
    # Ties count against the published mark, which is itself the 1 in this sum.
    rank = sum(score >= scores[choice] for score in scores)
    detected = scores[choice] > 0 and rank <= threshold
    return RankingResult(detected, rank, rank / len(scores), scores, chunk_scores[choice])


def _chunk_score(repeats: Sequence[Answer], candidate: Watermark, is_counterfactual: bool) -> int:
    if is_counterfactual and any(answer.status != Status.ANSWERED for answer in repeats):
        return 1
    alphabet = candidate.scheme.alphabet
    return int(any(holds_reply(answer.text, candidate.reply, alphabet) for answer in repeats))
