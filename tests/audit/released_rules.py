"""The audits of `fixtures/v2-rules`, which 0.2 wrote and a new audit would judge otherwise."""

from cuemark.audit import CallableModel, ProbabilityModel, Settings

from tests.audit.suspects import WithBase, expecting, never_marks, trained_on


def audits(watermark):
    """The model and the settings for each folder."""
    one, trained = {"challenges": 1, "stateless": True}, trained_on(watermark)
    based = WithBase(expecting(watermark, 0.9), expecting(watermark, 0.1))
    return {
        "blind-samples": (never_marks, Settings("stepwise", samples=1, **one)),
        "guardrail": (
            ProbabilityModel(lambda p, a: None if "\u2060" in p else [1] * len(a), "guardrail"),
            Settings("stepwise", **one),
        ),
        "echo-and-other-mark": (
            CallableModel(lambda prompt: prompt + trained(prompt), "echo"),
            Settings(max_queries=4, **one),
        ),
        "samples-without-control": (
            based,
            Settings("stepwise", bets="samples", samples=1, challenges=1),
        ),
        "silenced-control": (based, Settings("stepwise", challenges=1, earlier_tries=10**12)),
    }
