"""The choices that a user makes for an audit."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from cuemark import CuemarkError

from .detection import known_tests
from .detection.statistics import STATISTICS
from .detection.terms import AUTO, BOTH, MAX_QUERIES, Parameters

__all__ = ["APIS", "AUTO", "BETS", "BOTH", "Settings", "test_names"]

APIS = ("completions", "chat", AUTO)
BETS = ("probabilities", "top-k", "samples", AUTO)
PASTED_QUERIES = 18


def test_names() -> tuple[str, ...]:
    return (*known_tests(), BOTH)


@dataclass(frozen=True)
class Settings(Parameters):
    """The choices for an audit, all of which go into its plan before the first query.

    Args:
        test: `reply`, `ranking`, `stepwise`, or `both` for the stepwise and the reply test.
        alpha: The bound on the chance of accusing an innocent model.
        challenges: The most pieces of the marked text to ask about.
        repeats: How often the ranking test asks each challenge.
        threshold: The worst rank that the ranking test counts as a detection.
        max_queries: The budget, with the probes of a server and the channel check.
        stop_early: Whether to stop asking once the model is detected.
        statistics: Those that the reply test computes.
        api: `completions`, `chat`, or `auto` for what the server takes.
        instruction: The words before each chat prompt.
        temperature: The temperature for sampling.
        top_p: The share of the probability to sample from.
        top_k: The number of tokens that a local model samples from, or 0 for all.
        max_tokens: The length of an answer. The default leaves room for the reply.
        seed: It draws the pieces of text, and each request's own seed.
        bets: What the stepwise test bets from: `probabilities`, `top-k`, `samples` or `auto`.
        samples: The most samples for one bet, in each form of the mark.
        reply_share: The reply test's share of `alpha` in `both`.
        earlier_tries: How many audits of this model came before. The p-value pays for them.
        keys: How many keys are tried on the model. The p-value is multiplied by it.
        stateless: Declares that you run the server, and that it remembers no request.
        subset: Says which part of the published text is audited, if not all.
        suspects: How many models are tried with the key. The p-value is multiplied by it.

    Raises:
        CuemarkError: If a value is out of its range.

    Example:
        >>> Settings("stepwise", keys=2, suspects=5).tries
        10
    """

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
