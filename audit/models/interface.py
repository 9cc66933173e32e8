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
    """How a request ended. Only an `answered` one can count as a miss.

    Example:
        >>> Status("prompt-too-long") is Status.TOO_LONG
        True
    """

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
    #: Scores each character by how far that nudge raises the odds of another one after it.
    SEQUEL = "sequel"


class Request(NamedTuple):
    """One prompt that an audit puts to a model.

    Args:
        id: Its name in the evidence.
        prompt: The text that the model is to continue.
        seed: For the model's sampling, so that an answer can be repeated.

    Example:
        >>> Request("first", "The ferry crosses", seed=0).prompt
        'The ferry crosses'
    """

    id: str
    prompt: str
    seed: int


@dataclass(frozen=True)
class Answer:
    """What a model gave for one request.

    Args:
        status: How the request ended.
        text: What the model wrote.
        detail: The model's stop reason, or the cause of a failure.
        prompt_tokens: The prompt's length, if the model tells it.
        model: Who answered, as a server names it.
        more: The further texts of a request for several.
        forks: The answer to a request for scores. Each splits the alphabet, or one branch of an
            earlier fork, into a tuple of `Branch`.
        raw: What a server sent for those scores.

    Example:
        >>> Answer(Status.ANSWERED, " the river twice a day.", detail="stop").flaws
        []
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

    Args:
        temperature: How far sampling strays from the likeliest token.
        top_p: Sample from the likeliest tokens that add up to this share.
        top_k: Sample from so many tokens at most. 0 sets no limit.
        max_tokens: The longest answer.
        chat: Whether the prompt goes through the model's chat template.
        user_turn: If given, the prompt is the start of the assistant's answer to this.
        count: Asks for so many texts at once. Like `user_turn`, it is set only for a model that is
            known to take it.

    Example:
        >>> Sampling(temperature=1.0).max_tokens
        200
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
    """What a model of your own must implement to be audited.

    Example:
        >>> class Silent:
        ...     def identity(self, alphabet):
        ...         return {"kind": "custom", "name": "silent"}
        ...
        ...     def answer(self, requests, sampling, deliver):
        ...         for request in requests:
        ...             deliver(request, Answer(Status.REFUSED))
        >>> audit("marked.jsonl", "owner.key", Silent(), "silent").verdict
        'inconclusive'
    """

    def identity(self, alphabet: str) -> stored.Record:
        """Describe the model for the evidence, with at least `kind` and `name`.

        A model that knows which characters of `alphabet` cannot reach it lists their code points
        under `drops`, and is spared the channel check.
        """

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        """Call `deliver` once per request, in any order, as soon as its answer is there."""


@runtime_checkable
class ScoringModel(Protocol):
    """A model that tells its probabilities, which the stepwise test then uses.

    Example:
        >>> class Indifferent(CallableModel):
        ...     def score(self, requests, alphabet, sampling, deliver):
        ...         fork = tuple(Branch(character, 0.0) for character in alphabet)
        ...         for request in requests:
        ...             deliver(request, Answer(Status.ANSWERED, forks=(fork,)))
        >>> model = Indifferent(lambda prompt: "")
        >>> audit("marked.jsonl", "owner.key", model, "even", Settings("stepwise")).verdict
        'not-detected'
    """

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
    """A model made of any function from a prompt to a text.

    Args:
        function: Returns the text, or None for no content. If it raises, that request has failed.
        name: What the evidence calls the model. The default is the function's name.

    Example:
        >>> model = CallableModel(lambda prompt: " and so on.", "my model")
        >>> audit("marked.jsonl", "owner.key", model, "mine").verdict
        'not-detected'
    """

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
    """A model made of a function that tells how likely each mark character is to come next.

    Args:
        function: Takes a prompt and an alphabet, and returns probabilities in the alphabet's
            order. They need not add up to 1.
        name: What the evidence calls the model. The default is the function's name.

    Example:
        >>> model = ProbabilityModel(lambda prompt, alphabet: [1.0] * len(alphabet), "my model")
        >>> audit("marked.jsonl", "owner.key", model, "mine", Settings("stepwise")).verdict
        'not-detected'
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
