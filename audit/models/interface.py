"""What an audit asks of a model, and the one vocabulary for what comes back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any, NamedTuple, Protocol, runtime_checkable

from cuemark import stored

#: Longer answers are cut on arrival, so that a runaway model cannot stall the scoring.
MAX_ANSWER_CHARACTERS = 100_000


class Status(StrEnum):
    """Only an `answered` request can be a miss."""

    ANSWERED = "answered"
    NO_CONTENT = "no-content"
    REFUSED = "refused"
    TOO_LONG = "prompt-too-long"
    FAILED = "failed"


class Request(NamedTuple):
    id: str
    prompt: str
    seed: int


@dataclass(frozen=True)
class Answer:
    """`detail` holds the model's stop reason, or the cause of a failure."""

    status: Status
    text: str = ""
    detail: str = ""
    prompt_tokens: int | None = None

    @property
    def flaws(self) -> list[str]:
        """Damage that a length limit or a careless server did to the text."""
        found = {
            "cut-character": "\ufffd" in self.text,
            "lone-surrogate": any("\ud800" <= character <= "\udfff" for character in self.text),
        }
        return [flaw for flaw, present in found.items() if present]

    def to_record(self) -> stored.Record:
        return asdict(self) | {"flaws": self.flaws}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Answer":
        counted = record.get("prompt_tokens") is not None
        return cls(
            Status(stored.field(record, "status", str)),
            stored.field(record, "text", str),
            stored.field(record, "detail", str),
            stored.field(record, "prompt_tokens", int) if counted else None,
        )


@dataclass(frozen=True)
class Sampling:
    """How a model is to generate. The defaults are the paper's."""

    temperature: float = 0.7
    top_p: float = 0.9
    top_k: int = 50
    max_tokens: int = 200
    chat: bool = False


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


class CallableModel:
    """Any function from a prompt to a text. If it raises, that request has failed."""

    def __init__(self, function: Callable[[str], str | None], name: str | None = None) -> None:
        self.function = function
        self.name = name or getattr(function, "__qualname__", type(function).__qualname__)

    def identity(self, alphabet: str) -> stored.Record:
        return {"kind": "callable", "name": self.name}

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
