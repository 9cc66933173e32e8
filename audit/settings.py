"""The choices that a user makes for an audit."""

import math
from dataclasses import dataclass

from cuemark import CuemarkError, Scheme

from .detection.statistics import DEFAULT_STATISTICS, STATISTICS
from .models.interface import Sampling

TESTS = ("reply", "ranking")
APIS = ("completions", "chat")
DEFAULT_INSTRUCTION = "Continue the following text. Write only the continuation."
MAX_QUERIES = 200_000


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

    def __post_init__(self) -> None:
        for name in ("challenges", "repeats", "threshold", "max_queries", "max_tokens"):
            value = getattr(self, name)
            if value is not None and not (type(value) is int and 1 <= value <= MAX_QUERIES):
                raise CuemarkError(f"'{name}' must be a whole number from 1 to {MAX_QUERIES:,}")
        known = bool(self.statistics) and set(self.statistics) <= set(STATISTICS)
        for holds, rule in (
            (self.test in TESTS, f"'test' must be {' or '.join(TESTS)}"),
            (self.api in APIS, f"'api' must be {' or '.join(APIS)}"),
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
