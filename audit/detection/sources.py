"""Where the stepwise test's opinions come from.

`ask` is given the revealed characters and no others, so no bet can depend on its outcome.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..models.interface import Answer, Request, Sampling, Status
from . import betting, fork_opinions
from .base import Answers, Kind, Step, Test
from .betting import Opinion
from .passages import Passage
from .terms import BOTH

#: The model's own probabilities or samples, their shift from its base's, its weights, and its
#: weights read also for the token after each character.
OWN, SHIFT, WEIGHTS, SEQUEL = "model", "shift", "weights", "sequel"

# A character is at most 4 tokens. A model that is not continuing a text may say something first.
_CHARACTER_TOKENS, _CHATTER_TOKENS = 4, 16
_SAMPLES_A_ROUND = 8
_AGREEMENT = 0.8


class Heard(NamedTuple):
    """The model's `answers` for one bet in one form of the mark, and each source's opinion."""

    opinions: dict[str, Opinion]
    answers: list[Answer]
    unanswered: int


Hearing = Generator[Step, None, dict[str, Heard]]


class Source(ABC):
    """Asks in steps of one `kind`. `label` begins the names of its requests."""

    #: What it searches for mark characters, in a message.
    searched: str

    def __init__(self, test: Test, passages: Sequence[Passage], kind: Kind, label: str) -> None:
        self.test, self.passages, self.kind, self.label = test, passages, kind, label
        self.scheme = test.scheme
        guard = self.scheme.guard
        #: The guard before a syllable in each form of the mark. The first is as it was published.
        self.forms = {"guarded": guard, "bare": ""} if guard else {"bare": ""}

    @abstractmethod
    def ask(self, revealed: str, forms: Sequence[str], answers: Answers) -> Hearing:
        """Yield the steps for the bet that follows `revealed`, and return what each form gave."""

    @property
    def rounds(self) -> list[range]:
        """The requests for each passage and form, in groups after which asking may stop."""
        return [range(1)]

    @property
    def sampling(self) -> Sampling:
        plan, settings = self.test.plan, self.test.settings
        is_chat = settings.api == "chat"
        continues = not is_chat or plan.access.prefill != "no"
        usual = _CHARACTER_TOKENS if continues else _CHATTER_TOKENS
        return replace(
            plan.sampling,
            max_tokens=usual if settings.test == BOTH else settings.max_tokens or usual,
            user_turn=settings.instruction if is_chat and continues else None,
        )

    def round(
        self, revealed: str, forms: Sequence[str], numbers: range
    ) -> Generator[Step, None, dict[str, list[Request]]]:
        """Yield one step for all `forms`, and return each one's requests."""
        asked = {form: self._requests(revealed, form, numbers) for form in forms}
        requests = [request for each in asked.values() for request in each]
        # The control runs on this machine, so it tells no service anything.
        holds = None if self.kind == Kind.CONTROL else len(revealed)
        yield Step(self.kind, requests, self.sampling, holds)
        return asked

    def _requests(self, revealed: str, form: str, numbers: range) -> list[Request]:
        requests, sampling = [], self.sampling
        for index, passage in enumerate(self.passages, 1):
            prompt = passage.prompt(revealed, self.scheme, self.forms[form])
            if sampling.chat and sampling.user_turn is None:
                prompt = f"{self.test.settings.instruction}\n\n{prompt}".removeprefix("\n\n")
            name = f"{self.label}-{len(revealed) + 1}-{form}-{index}"
            requests += [self.test.request(f"{name}-{number + 1}", prompt) for number in numbers]
        return requests


class Scores(Source):
    """The model's probabilities, for every character or for the likeliest tokens."""

    searched = "likeliest tokens"

    def ask(self, revealed: str, forms: Sequence[str], answers: Answers) -> Hearing:
        heard = {}
        for form, requests in (yield from self.round(revealed, forms, range(1))).items():
            got = [answers[request.id] for request in requests]
            opinion = betting.opinion_from_scores(got, self.scheme.alphabet)
            heard[form] = Heard({OWN: opinion}, got, _failures(got))
        return heard


class Traces(Source):
    """Scores from weights on this machine, for all bets at once and a token at a time.

    Weights remember nothing, so one forward pass can follow the true mark through a passage.
    """

    searched = "scores"

    def step(self, truth: str, positions: Iterable[int]) -> Step:
        """Each prompt ends with the character that its forks lead to."""
        requests = [
            request._replace(prompt=request.prompt + truth[position])
            for position in positions
            for form in self.forms
            for request in self._requests(truth[:position], form, range(1))
        ]
        return Step(self.kind, requests, self.sampling)

    def answers(self, revealed: str, form: str, answers: Answers) -> list[Answer]:
        return [answers[request.id] for request in self._requests(revealed, form, range(1))]

    def ask(self, revealed: str, forms: Sequence[str], answers: Answers) -> Hearing:
        """`step` has asked already."""
        yield from ()
        got = {form: self.answers(revealed, form, answers) for form in forms}
        return {
            form: Heard({OWN: fork_opinions.mean_probability(each)}, each, _failures(each))
            for form, each in got.items()
        }


class Sequels(Traces):
    """Asked only within a syllable. At its end each document goes on in its own way."""

    def _goes_on(self, position: int) -> bool:
        return (position + 1) % self.scheme.syllable_length != 0

    def step(self, truth: str, positions: Iterable[int]) -> Step:
        return super().step(truth, filter(self._goes_on, positions))

    def answers(self, revealed: str, form: str, answers: Answers) -> list[Answer]:
        return super().answers(revealed, form, answers) if self._goes_on(len(revealed)) else []


def _failures(answers: Sequence[Answer]) -> int:
    return sum(each.status != Status.ANSWERED for each in answers)


class Samples(Source):
    """The first mark character in each of many short texts that the model writes."""

    searched = "samples"

    @property
    def _per_passage(self) -> int:
        return -(-self.test.settings.samples // len(self.passages))

    @property
    def sampling(self) -> Sampling:
        count = min(self.test.plan.access.count, self._per_passage)
        return replace(super().sampling, count=count)

    @property
    def rounds(self) -> list[range]:
        count = self.sampling.count
        total, size = -(-self._per_passage // count), -(-_SAMPLES_A_ROUND // count)
        return [range(start, min(start + size, total)) for start in range(0, total, size)]

    def ask(self, revealed: str, forms: Sequence[str], answers: Answers) -> Hearing:
        got: dict[str, list[Answer]] = {form: [] for form in forms}
        counts: dict[str, Counter[str]] = {form: Counter() for form in forms}
        for numbers in self.rounds:
            for form, requests in (yield from self.round(revealed, forms, numbers)).items():
                got[form] += [answers[request.id] for request in requests]
                written = [self.test.written(each, answers[each.id]) for each in requests]
                counts[form] += betting.sampled_characters(written, self.scheme)
            if not (forms := [form for form in forms if _needs_more(counts[form])]):
                break
        return {
            form: Heard(
                {OWN: betting.opinion_from_counts(counts[form], self.scheme.alphabet)},
                received,
                sum(map(_is_unanswered, received)),
            )
            for form, received in got.items()
        }


def _needs_more(counts: Counter[str]) -> bool:
    """Not where the samples agree already, or hold no mark character at all."""
    agreeing = max(counts.values(), default=0)
    return bool(counts) and agreeing < max(_AGREEMENT * counts.total(), _SAMPLES_A_ROUND)


def _is_unanswered(sample: Answer) -> bool:
    return sample.status != Status.ANSWERED or not any((sample.text, *sample.more))
