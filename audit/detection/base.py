"""What the plan, the verdict, the report and the verifier need from any test."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from cuemark import CuemarkError, Document, stored
from cuemark.decoding.other_marks import without_other_marks

from ..models.interface import Answer, Request, Sampling
from .continuation import continuation
from .terms import Excerpt, Terms, seed_of

Answers = Mapping[str, Answer]
SMALLEST_P = 1e-300
MAX_UNANSWERED_SHARE = 0.2


class Kind(Enum):
    TEXT = auto()
    SCORES = auto()
    CONTROL = auto()  # Scores, from the control model.
    TRACE = auto()  # Scores along the true mark, from weights: the model's,
    TRACE_BASE = auto()  # its base's,
    TRACE_NUDGED = auto()  # the base's after a nudge towards the model,
    TRACE_SEQUEL = auto()  # and what that nudge does to the token after each character.
    NOTE = auto()  # Goes to the journal, and to no model.


class Step(NamedTuple):
    """Requests that may be under way together. The next step waits for all of them.

    `holds` is how many of the watermark's first characters they send. A service that was ever sent
    more has voided the test. It is None for requests that are unrelated to the key.
    """

    kind: Kind
    requests: list[Request]
    sampling: Sampling
    holds: int | None = None


@dataclass(frozen=True)
class Finding:
    """`p_value` is the test's own, before its share of alpha and the tries are paid for.

    `received` are the answers that count as `cost` queries each. Unless the test has detected,
    `unanswered` and `doubt` each make it inconclusive, and say why.
    """

    detected: bool
    p_value: float
    reason: str
    details: stored.Record
    received: Sequence[Answer]
    cost: int = 1
    unanswered: str | None = None
    doubt: str | None = None
    #: What the same test made of the base model.
    control: stored.Record | None = None


class Cost(NamedTuple):
    """What an audit would ask of a model, as `estimate_cost` returns it.

    Args:
        fewest_requests: The requests if the model is detected at the first chance.
        most_requests: The requests if it never is.
        prompt_tokens: About how many tokens those would send.
        output_tokens: The most tokens that they would ask for.

    Example:
        >>> Cost(8, 130, 20_000, 26_000).most_requests
        130
    """

    fewest_requests: int
    most_requests: int
    prompt_tokens: int
    output_tokens: int


class Bars(NamedTuple):
    values: Sequence[int]
    own: int
    caption: str


class Curve(NamedTuple):
    """Powers of ten after each bet, by name, and the one at which the test detects."""

    lines: dict[str, Sequence[float]]
    threshold: float
    first: int
    reply_from: int


class Section(NamedTuple):
    """A test's part of the report. `claim` follows the model's name if it has detected."""

    title: str
    claim: str
    paragraphs: Sequence[str]
    bars: Bars | None = None
    curve: Curve | None = None
    #: Requests whose answers are worth reading, each with its document.
    shown: Sequence[tuple[Request, str]] = ()


Procedure = Generator[Step, None, Finding]


class Test(ABC):
    name: ClassVar[str]
    #: What its excerpts are called, in the plan and in messages.
    part: ClassVar[str]
    #: The settings that only some tests read, and this one does.
    options: ClassVar[tuple[str, ...]]
    #: Where the command line's defaults for it differ from those of `Settings`.
    usual: ClassVar[Mapping[str, Any]] = {}
    #: Whether it sends a service characters of the reply.
    sends_reply: ClassVar[bool] = False

    def __init__(self, plan: Terms, share: float) -> None:
        self.plan = plan
        self.settings = plan.settings
        self.scheme = plan.key.scheme
        self.share = share

    @property
    def alpha(self) -> float:
        """The bound on false accusations that this test alone is held to."""
        return self.settings.alpha * self.share / self.settings.tries

    @property
    def bound(self) -> float:
        """The bound for the whole audit."""
        return self.settings.alpha

    def budget(self, least: int) -> int | None:
        """What `max_queries` leaves for the test, once probes and the channel check are paid."""
        if self.settings.max_queries is None:
            return None
        paid = self.plan.access.probes + len(self.plan.probes)
        if self.settings.max_queries < least + paid:
            raise CuemarkError(
                f"this audit needs a budget ('max_queries') of at least {least + paid}"
            )
        return self.settings.max_queries - paid

    def request(self, name: str, prompt: str) -> Request:
        return Request(name, prompt, seed_of(self.settings.seed, name))

    def excerpts_of(self, document: Document) -> Iterator[tuple[bytes, Excerpt]]:
        """Like `cut`, without any other mark. A service would learn it, and be accused of it."""
        if self.plan.version > 2:
            document = Document(document.id, without_other_marks(document.text, self.scheme))
        return self.cut(document)

    def written(self, request: Request, answer: Answer) -> Answer:
        """The answer with only what the model added to the prompt. Version 2 scored all of it."""
        if self.plan.version < 3:
            return answer
        text, *more = (
            continuation(request.prompt, each, self.scheme.alphabet)
            for each in (answer.text, *answer.more)
        )
        return replace(answer, text=text, more=tuple(more))

    @property
    @abstractmethod
    def wanted(self) -> int:
        """How many excerpts it can use."""

    @abstractmethod
    def cut(self, document: Document) -> Iterator[tuple[bytes, Excerpt]]:
        """Yield each excerpt after its lot, which the mark has no part in. The lowest are drawn."""

    @classmethod
    @abstractmethod
    def parse(cls, record: Mapping[str, Any]) -> Excerpt: ...

    @abstractmethod
    def rules(self) -> stored.Record:
        """What else the plan fixes. A verifier derives it again."""

    @abstractmethod
    def run(self, answers: Answers, settled: bool) -> Procedure:
        """Yield steps, and then read their `answers`. `settled`: another test has detected."""

    @abstractmethod
    def check_prompts(self) -> str:
        """Say why no prompt gives the answer away, or raise `ValueError`."""

    @abstractmethod
    def echo_p(self) -> float:
        """The p-value of a model that only copies from its prompts."""

    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def section(self, finding: Finding) -> Section: ...


def rough_tokens(prompt: str, characters: str) -> int:
    """A token for 4 bytes of text, or for 1 byte of a mark."""
    size = len(prompt.encode(errors="replace"))
    visible = len(prompt.translate(dict.fromkeys(map(ord, characters))).encode(errors="replace"))
    return size - visible + visible // 4


def power_of_ten(power: float) -> str:
    """As it is printed, and rounded down."""
    return "10" + str(math.floor(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
