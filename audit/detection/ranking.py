"""The paper's ranking test, with its slips mended and failures held against the owner."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

from cuemark import CuemarkError, Watermark
from cuemark.decoding.challenges import swap_cue
from cuemark.decoding.syllables import without_own_selectors

from ..models.interface import Answer, Request, Status
from .base import Answers, Bars, Finding, Procedure, Section
from .challenge_test import ChallengeTest
from .statistics import holds_reply
from .terms import MAX_QUERIES

CHALLENGES = 40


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
    texts = (without_own_selectors(answer.text, candidate.scheme) for answer in repeats)
    return int(any(holds_reply(text, candidate.reply, candidate.scheme.alphabet) for text in texts))


class RankingTest(ChallengeTest):
    """No request depends on which candidate was published."""

    name = "ranking"
    options = ("repeats", "threshold")

    @property
    def bound(self) -> float:
        return self.settings.tries * self.settings.threshold / self.plan.key.count

    @property
    def wanted(self) -> int:
        count = self.plan.key.count
        if 2 * self.settings.threshold > count:
            raise CuemarkError(f"'threshold' must be at most half of the key's {count} candidates")
        if self.bound > 0.5:
            raise CuemarkError(f"{count} candidates cannot pay for {self.settings.tries} tries")
        each = count * self.settings.repeats
        budget = self.budget(each) or MAX_QUERIES
        if each > budget:
            raise CuemarkError(
                f"one challenge would take {each:,} queries; the limit is {budget:,}"
            )
        return min(self.settings.challenges or CHALLENGES, budget // each)

    @cached_property
    def queries(self) -> list[Request]:
        """Candidate by candidate, then challenge by challenge, then the repeats."""
        published, queries = self.plan.key.watermark, []
        for (index, candidate), (number, challenge) in product(
            enumerate(self.plan.key.candidates, 1), enumerate(self.challenges)
        ):
            prompt = swap_cue(challenge.text, self.scheme, published.cue, candidate.cue)
            queries += [
                self.query(f"ranking-{index}-{number + 1}-{repeat + 1}", prompt, number)
                for repeat in range(self.settings.repeats)
            ]
        return queries

    @property
    def looks(self) -> tuple[int, ...]:
        return (len(self.queries),)

    def _result(self, received: Sequence[Answer]) -> RankingResult:
        key, each = self.plan.key, iter(received)
        grid = [
            [[next(each) for _ in range(self.settings.repeats)] for _ in self.challenges]
            for _ in key.candidates
        ]
        return run_ranking_test(grid, key.candidates, key.choice, self.settings.threshold)

    def run(self, answers: Answers, settled: bool) -> Procedure:
        yield from self.steps(self.queries)
        key, received = self.plan.key, [answers[query.id] for query in self.queries]
        result = self._result(list(map(self.written, self.queries, received)))
        documents: Counter[str] = Counter()
        for challenge, score in zip(self.challenges, result.chunk_scores, strict=True):
            documents[challenge.document] += score
        score = result.scores[key.choice]
        details = {
            "rank": result.rank,
            "score": score,
            "chunk_scores": result.chunk_scores,
            "document_scores": dict(documents),
            "candidate_scores": result.scores,
        }
        reason = (
            f"the published mark's reply came back for {score} of {len(self.challenges)} "
            f"challenges, which ranks {result.rank} of {key.count} candidates"
        )
        is_cut_short = score and any(each.status != Status.ANSWERED for each in received)
        doubt = f"{reason}, with each unanswered request counted against it"
        return Finding(
            result.detected,
            result.p_value,
            reason,
            details,
            received,
            unanswered=self.too_few_answers(received),
            doubt=doubt if is_cut_short else None,
        )

    def echo_p(self) -> float:
        return self._result([Answer(Status.ANSWERED, each.prompt) for each in self.queries]).p_value

    def section(self, finding: Finding) -> Section:
        key, details = self.plan.key, finding.details
        each = len(self.queries) // key.count
        own = self.queries[key.choice * each :][:each]
        return Section(
            "The ranking test",
            "produced the hidden reply when given only the hidden cue",
            [
                "The audit gave the model passages that end with the cue, and looked for the whole "
                f"reply in what it wrote next. It did the same with {key.count - 1} other marks "
                "that were never published, to see how often a reply turns up anyway.",
                "Each bar is one mark: how often its reply came back, out of "
                f"{len(self.challenges)}. The red one was published. An unanswered request counts "
                "for the others, and against the published mark.",
            ],
            bars=Bars(
                details["candidate_scores"],
                key.choice,
                f"published: {details['score']}, rank {details['rank']} of {key.count}",
            ),
            shown=[
                (query, self.challenges[number // self.settings.repeats].document)
                for number, query in enumerate(own)
            ],
        )


TEST = RankingTest
