"""The choices that a user makes for an audit."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from cuemark import CuemarkError, Scheme

from .detection import known_tests
from .detection.statistics import DEFAULT_STATISTICS, STATISTICS
from .models.interface import Sampling

AUTO, BOTH = "auto", "both"
APIS = ("completions", "chat", AUTO)
BETS = ("probabilities", "top-k", "samples", AUTO)
PASTED_QUERIES = 18
DEFAULT_INSTRUCTION = "Continue the following text. Write only the continuation."
MAX_QUERIES = 200_000


def test_names() -> tuple[str, ...]:
    return (*known_tests(), BOTH)


@dataclass(frozen=True)
class Settings:
    """All of these are written into the plan before the first query. docs/audit.md lists them."""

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

    def __post_init__(self) -> None:
        counts = ("challenges", "repeats", "threshold", "max_queries", "max_tokens", "samples")
        for name in (*counts, "keys", "suspects"):
            value = getattr(self, name)
            if value is not None and not (type(value) is int and 1 <= value <= MAX_QUERIES):
                raise CuemarkError(f"'{name}' must be a whole number from 1 to {MAX_QUERIES:,}")
        known = bool(self.statistics) and set(self.statistics) <= set(STATISTICS)
        for holds, rule in (
            (self.test in test_names(), f"'test' must be one of {', '.join(test_names())}"),
            (self.api in APIS, f"'api' must be one of {', '.join(APIS)}"),
            (self.bets in BETS, f"'bets' must be one of {', '.join(BETS)}"),
            (0 < self.reply_share < 1, "'reply_share' must be above 0 and below 1"),
            (
                type(self.earlier_tries) is int and 0 <= self.earlier_tries <= 10**12,
                "'earlier_tries' must be a whole number, 0 or more",
            ),
            (0 < self.alpha <= 0.5, "'alpha' must be above 0 and at most 0.5"),
            (0 <= self.temperature < math.inf, "'temperature' must be 0 or more"),
            (0 < self.top_p <= 1, "'top_p' must be above 0 and at most 1"),
            (self.top_k >= 0, "'top_k' must be 0 (off) or more"),
            (known, f"'statistics' must be some of {', '.join(STATISTICS)}"),
        ):
            if not holds:
                raise CuemarkError(rule)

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

    @classmethod
    def usual(cls, test: str, pasted: bool = False) -> "Settings":
        """The command line's defaults for a test."""
        settings = cls(test, api="chat", max_queries=PASTED_QUERIES) if pasted else cls(test)
        return replace(settings, **known_tests()[test].usual) if test != BOTH else settings

    def unusual(self, pasted: bool = False) -> dict[str, Any]:
        """The choices that differ from the defaults, but for those that only cost the owner."""
        defaults = asdict(Settings(self.test)), asdict(self.usual(self.test, pasted))
        return {
            name: value
            for name, value in asdict(self).items()
            if all(value != each[name] for each in defaults)
            and name not in ("keys", "suspects", "earlier_tries")
            and value != AUTO
        }
