"""What one server takes of the OpenAI protocols, and the request bodies that follow from that."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from cuemark import stored

from .interface import Sampling

#: The spellings of "go on with the assistant's message": fields of the request, and of the message.
PREFILLS: dict[str, tuple[stored.Record, stored.Record]] = {
    "continue_final_message": (
        {"continue_final_message": True, "add_generation_prompt": False},
        {},
    ),
    "prefix": ({}, {"prefix": True}),
    "final message": ({}, {}),
}
#: The spellings of "do not think first".
THINKING_SWITCHES: stored.Record = {
    "thinking": {"type": "disabled"},
    "reasoning_effort": "none",
    "chat_template_kwargs": {"enable_thinking": False},
}
#: The spellings of "tell the probabilities of the prompt's tokens". SGLang gives none for 0.
ECHOES: dict[str, stored.Record] = {
    "echo": {"echo": True, "logprobs": 1},
    "prompt_logprobs": {"prompt_logprobs": 0},
}
#: What a request can do without, in the order in which it is given up.
OPTIONAL = ("seed", "top_p", "temperature")
#: Fields that only shape the sampling, so that no number in them can spell a reply.
NUMERIC_FIELDS = frozenset(
    [
        "temperature",
        "top_p",
        "top_k",
        "min_p",
        "typical_p",
        "seed",
        "random_seed",
        "max_tokens",
        "max_completion_tokens",
        "repetition_penalty",
        "repeat_penalty",
        "frequency_penalty",
        "presence_penalty",
    ]
)


def user_turn_sent(sampling: Sampling) -> str | None:
    """The message before a begun answer. Servers refuse an empty one."""
    return "Go on." if sampling.user_turn == "" else sampling.user_turn


@dataclass(frozen=True)
class Dialect:
    """`thinking` names a switch, and `extra_tokens` is room for thinking that cannot be stopped.

    `rivals` is how many prompts an echo request takes, and `trailing` is 1 if generated tokens
    follow the prompt's in its answer. `top` is the k of the top k. `id_requests` is how many
    requests score the rivals' tokens by their ids, where that takes the place of an echo.
    `spoilers` are the code points after which the server loses the rest of a syllable of
    `syllable_length` characters.
    """

    limit_name: str = "max_tokens"
    omitted: Sequence[str] = field(default_factory=list)
    streams: bool = False
    thinking: str = ""
    extra_tokens: int = 0
    prefill: str = ""
    echo: str = ""
    rivals: int = 1
    trailing: int = 0
    top: int = 0
    id_requests: int = 0
    spoilers: Sequence[str] = field(default_factory=list)
    syllable_length: int = 0

    def to_record(self) -> stored.Record:
        return asdict(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Dialect":
        """It can only choose among the spellings above, so it can hide nothing in a request."""
        dialect = cls(**record)
        if not (
            dialect.limit_name in ("max_tokens", "max_completion_tokens")
            and dialect.thinking in ("", *THINKING_SWITCHES)
            and dialect.prefill in ("", *PREFILLS)
            and dialect.echo in ("", *ECHOES)
        ):
            raise ValueError("its 'dialect' names a field that cuemark never sends")
        return dialect

    def without(self, name: str) -> "Dialect":
        if name == "max_tokens":
            return replace(self, limit_name="max_completion_tokens")
        return replace(self, omitted=[*self.omitted, name])

    def fields(
        self, sampling: Sampling, extra: Mapping[str, Any], seed: object = "by request"
    ) -> stored.Record:
        """Every field of a request but the model and the prompt."""
        fields = {
            self.limit_name: sampling.max_tokens + self.extra_tokens,
            "temperature": sampling.temperature,
            "top_p": sampling.top_p,
            "seed": seed,
            "n": sampling.count if sampling.count > 1 else None,
            "stream": False if self.streams else None,
            **({self.thinking: THINKING_SWITCHES[self.thinking]} if self.thinking else {}),
            **(PREFILLS[self.prefill][0] if sampling.user_turn is not None else {}),
            **dict.fromkeys(self.omitted),
            **extra,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def prompt_field(self, prompt: str, sampling: Sampling) -> stored.Record:
        prompt = prompt.encode(errors="replace").decode()
        if not sampling.chat:
            return {"prompt": prompt}
        if sampling.user_turn is None:
            return {"messages": [{"role": "user", "content": prompt}]}
        begun = {"role": "assistant", "content": prompt} | PREFILLS[self.prefill][1]
        return {"messages": [{"role": "user", "content": user_turn_sent(sampling)}, begun]}

    def top_fields(self, chat: bool) -> stored.Record:
        return {"logprobs": True, "top_logprobs": self.top} if chat else {"logprobs": self.top}
