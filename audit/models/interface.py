"""What an audit asks of a model, and the one vocabulary for what comes back."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from cuemark import Scheme, stored

from .forks import Fork, flat_fork, forks_from_record, forks_to_record

#: Longer answers are cut on arrival, so that a runaway model cannot stall the scoring.
MAX_ANSWER_CHARACTERS = 100_000

Function = TypeVar("Function")


class Status(StrEnum):
    """Only an `answered` request can be a miss."""

    ANSWERED = "answered"
    NO_CONTENT = "no-content"
    REFUSED = "refused"
    TOO_LONG = "prompt-too-long"
    FAILED = "failed"


def is_unfinished_thought(text: str) -> bool:
    return "<think>" in text.rpartition("</think>")[2]


class View(StrEnum):
    """The networks that a `TracingModel` may run."""

    OWN = "own"
    BASE = "base"
    #: The base, moved a little along the whitened change from its weights to the model's.
    NUDGED = "nudged"


class Request(NamedTuple):
    id: str
    prompt: str
    seed: int


@dataclass(frozen=True)
class Answer:
    """`detail` holds the model's stop reason, or the cause of a failure.

    `model` is who answered, as a server names it. `more` holds the further texts of a request for
    several. `forks` answer a request for scores, and `raw` is what a server sent for them.
    """

    status: Status
    text: str = ""
    detail: str = ""
    prompt_tokens: int | None = None
    model: str = ""
    more: tuple[str, ...] = ()
    forks: tuple[Fork, ...] = ()
    raw: Any = field(default=None, compare=False)

    @property
    def flaws(self) -> list[str]:
        """Damage that a length limit or a careless server did to the text."""
        found = {
            "cut-character": "\ufffd" in self.text,
            "lone-surrogate": any("\ud800" <= character <= "\udfff" for character in self.text),
        }
        return [flaw for flaw, present in found.items() if present]

    def to_record(self) -> stored.Record:
        always = ("status", "text", "detail", "prompt_tokens", "flaws")
        forks = forks_to_record(self.forks)
        optional = {"model": self.model, "more": self.more, "forks": forks, "raw": self.raw}
        return {name: getattr(self, name) for name in always} | {
            name: value for name, value in optional.items() if value
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Answer":
        counted = record.get("prompt_tokens") is not None
        given = {"model": "", "more": []} | dict(record)
        return cls(
            Status(stored.field(record, "status", str)),
            stored.field(record, "text", str),
            stored.field(record, "detail", str),
            stored.field(record, "prompt_tokens", int) if counted else None,
            stored.field(given, "model", str),
            tuple(map(str, stored.field(given, "more", list))),
            forks_from_record(record.get("forks", ())),
            record.get("raw"),
        )


@dataclass(frozen=True)
class Sampling:
    """How a model is to generate. The defaults are the paper's.

    With a `user_turn`, the prompt is the start of the assistant's answer to it. `count` asks for
    so many texts at once. Both are set only for a model that is known to take them.
    """

    temperature: float = 0.7
    top_p: float = 0.9
    top_k: int = 50
    max_tokens: int = 200
    chat: bool = False
    user_turn: str | None = None
    count: int = 1


class Needs(NamedTuple):
    """What an audit will ask for. `api` and `bets` may be `auto`, and `bets` None without bets."""

    api: str
    sampling: Sampling
    bets: str | None
    alphabet_size: int
    budget: int | None
    limit_is_fixed: bool
    scheme: Scheme | None = None


@dataclass(frozen=True)
class Access:
    """How a model is reached, as far as a test must know. It is fixed in the plan.

    `probes` were spent on finding this out. `bets` is `probabilities`, `top-k` or `samples`, and
    `cost` the requests that the scores of one prompt take. `prefill` is `yes`, `no` or `unsure`.
    `control` names a second model that takes the same bets. `dialect` is the back end's own.
    `views` are those of a `TracingModel`.
    """

    api: str = "completions"
    probes: int = 0
    bets: str = "samples"
    cost: int = 1
    count: int = 1
    prefill: str = "no"
    control: str = ""
    dialect: stored.Record | None = None
    notes: Sequence[str] = ()
    views: Sequence[str] = ()


Deliver = Callable[[Request, Answer], None]


@runtime_checkable
class Model(Protocol):
    """Something to audit."""

    def identity(self, alphabet: str) -> stored.Record:
        """Describe the model for the evidence, with at least `kind` and `name`.

        A model that knows which characters of `alphabet` cannot reach it lists their code points
        under `drops`, and is spared the channel check.
        """

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        """Call `deliver` once per request, in any order, as soon as its answer is there."""


@runtime_checkable
class ScoringModel(Protocol):
    """A model that tells its probabilities, which the stepwise test then uses."""

    def score(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        """Like `answer`, with the `forks` for the character that follows each prompt."""


@runtime_checkable
class AdaptingModel(Protocol):
    """A model that must find out how it can be asked."""

    def probe(self, needs: Needs) -> Access:
        """Send nothing that depends on a key."""

    def adopt(self, access: Access) -> None:
        """Ask in this way from now on."""

    def ways(self, alphabet_size: int) -> dict[str, Access]:
        """The ways of taking bets that a probe may find, by name, so that each can be priced."""


@runtime_checkable
class ControlledModel(Protocol):
    def score_control(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        """Like `score`, by the model that `Access.control` names."""


@runtime_checkable
class TracingModel(Protocol):
    """A model with weights on this machine: its own, its base's, or both."""

    @property
    def views(self) -> Sequence[View]: ...

    def trace(
        self,
        view: View,
        requests: Sequence[Request],
        alphabet: str,
        sampling: Sampling,
        deliver: Deliver,
    ) -> None:
        """Like `score` for each prompt without its last character, with only the forks on the
        way to that character. No fork's scores may depend on which of its branches holds it."""


class _NamedFunction(Generic[Function]):
    def __init__(self, function: Function, name: str | None = None) -> None:
        self.function = function
        self.name = name or getattr(function, "__qualname__", type(function).__qualname__)

    def identity(self, alphabet: str) -> stored.Record:
        return {"kind": "callable", "name": self.name}


class CallableModel(_NamedFunction[Callable[[str], str | None]]):
    """Any function from a prompt to a text. If it raises, that request has failed."""

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        for request in requests:
            deliver(request, self._call(request.prompt))

    def _call(self, prompt: str) -> Answer:
        try:
            text: object = self.function(prompt)
        except Exception as error:
            # The type alone: the message of somebody's client may quote an API key.
            return Answer(Status.FAILED, detail=type(error).__name__)
        if text is None:
            return Answer(Status.NO_CONTENT)
        if not isinstance(text, str):
            return Answer(Status.FAILED, detail=f"returned {type(text).__name__}, not str")
        return Answer(Status.ANSWERED, text)


class ProbabilityModel(_NamedFunction[Callable[[str, str], Sequence[float]]]):
    """A function from a prompt and an alphabet to the probability of each character coming next.

    The probabilities are in the alphabet's order, and need not add up to 1.
    """

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        for request in requests:
            deliver(request, Answer(Status.NO_CONTENT, detail="it gives probabilities, not text"))

    def score(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        for request in requests:
            deliver(request, self._call(request.prompt, alphabet))

    def _call(self, prompt: str, alphabet: str) -> Answer:
        try:
            given = list(map(float, self.function(prompt, alphabet)))
        except Exception as error:
            return Answer(Status.FAILED, detail=type(error).__name__)
        if len(given) != len(alphabet) or not (
            any(given) and all(0 <= p < math.inf for p in given)
        ):
            return Answer(Status.FAILED, detail=f"returned no {len(alphabet)} probabilities")
        logarithms = (math.log(each) if each else -math.inf for each in given)
        fork = flat_fork(dict(zip(alphabet, logarithms, strict=True)))
        return Answer(Status.ANSWERED, forks=(fork,))
