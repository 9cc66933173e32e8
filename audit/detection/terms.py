"""All that a test is told. `Settings` and `Plan` build on it, and add what needs the tests."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Protocol

from cuemark import Key, Scheme, stored

from ..models.dialect import Dialect
from ..models.interface import Access, Request, Sampling, View
from .channel import probe_prompts
from .statistics import DEFAULT_STATISTICS

FORMAT_VERSION = 3
AUTO, BOTH = "auto", "both"
DEFAULT_INSTRUCTION = "Continue the following text. Write only the continuation."
MAX_QUERIES = 200_000


@dataclass(frozen=True)
class Parameters:
    """The fields of `Settings`, which describes and checks them."""

    test: str = "reply"
    alpha: float = 1e-6
    challenges: int | None = None
    repeats: int = 1
    threshold: int = 1
    max_queries: int | None = None
    stop_early: bool = True
    statistics: tuple[str, ...] = DEFAULT_STATISTICS
    api: str = "completions"
    instruction: str = DEFAULT_INSTRUCTION
    temperature: float = Sampling.temperature
    top_p: float = Sampling.top_p
    top_k: int = Sampling.top_k
    max_tokens: int | None = None
    seed: int = 0
    bets: str = AUTO
    samples: int = 96
    reply_share: float = 0.5
    earlier_tries: int = 0
    keys: int = 1
    stateless: bool = False
    subset: str = ""
    suspects: int = 1

    def sampling(self, scheme: Scheme) -> Sampling:
        # Room for one reply, at two tokens a word and one for each byte of a mark character.
        needed = scheme.reply_syllables * (2 * scheme.step + 4 * scheme.syllable_length)
        max_tokens = self.max_tokens or max(Sampling.max_tokens, needed)
        return Sampling(self.temperature, self.top_p, self.top_k, max_tokens, self.api == "chat")

    @property
    def shares(self) -> dict[str, float]:
        """The tests in the order they run, each with its share of alpha."""
        if self.test == BOTH:
            return {"stepwise": 1 - self.reply_share, "reply": self.reply_share}
        return {self.test: 1.0}

    @property
    def tries(self) -> int:
        """The factor on p: every earlier try may have used every key on every suspect."""
        return self.keys * self.suspects * (1 + self.earlier_tries)


class Memory(StrEnum):
    """What the model may remember of earlier audits with this key."""

    WEIGHTS = "weights"
    DECLARED_STATELESS = "declared-stateless"
    NEVER_SENT = "never-sent"
    CUE_SENT = "cue-sent"
    UNRECORDED = "unrecorded"


class Excerpt(Protocol):
    """A piece of the marked text that a test makes its prompts from."""

    @property
    def document(self) -> str: ...

    @property
    def text(self) -> str: ...

    def to_record(self) -> stored.Record: ...


@dataclass(frozen=True, eq=False)
class Terms:
    """`model` is the model's identity, and `excerpts` holds each test's pieces of the marked text.

    Evidence is judged by the rules of its own `version`.
    """

    key: Key
    model: stored.Record
    settings: Parameters
    access: Access = field(default_factory=Access)
    memory: Memory = Memory.UNRECORDED
    excerpts: Mapping[str, tuple[Excerpt, ...]] = field(default_factory=dict)
    version: int = FORMAT_VERSION

    @property
    def is_local(self) -> bool:
        return self.model.get("kind") == "local"

    @property
    def base(self) -> stored.Record | None:
        """The fingerprint of the model that this one was made from, if its identity names one."""
        named = (self.model.get(role) for role in ("base", "control"))
        return next((each for each in named if isinstance(each, dict)), None)

    @property
    def views(self) -> list[str]:
        """A trace holds the whole mark, so a service is never asked for one."""
        return [each for each in self.access.views if self.is_local or each == View.BASE]

    @property
    def cue_is_known(self) -> bool:
        return self.memory == Memory.CUE_SENT

    @property
    def sampling(self) -> Sampling:
        return self.settings.sampling(self.key.scheme)

    def as_sent(self, sampling: stored.Record) -> stored.Record:
        """The sampling fields as the back end sends them, if it has said how."""
        if self.access.dialect is None:
            return sampling
        dialect = Dialect.from_record(self.access.dialect)
        return dialect.fields(Sampling(**sampling), self.model.get("extra", {}))

    @cached_property
    def probes(self) -> list[Request]:
        """The channel check, asked only if the tests detect nothing."""
        if "drops" in self.model:
            return []
        prompts = probe_prompts(self.key.scheme, self.settings.api == "chat")
        return [
            Request(f"channel-{name}", text, seed_of(self.settings.seed, f"channel-{name}"))
            for name, text in prompts.items()
        ]


def seed_of(seed: int, name: str) -> int:
    # 31 bits suit every server.
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:4]) >> 1
