"""English that passes for real with the filters that count repeats."""

import random
import re

from cuemark.robustness.check import PROBE_PARAGRAPHS

STORY = "\n\n".join(PROBE_PARAGRAPHS)
_NEWS = """Officials announced yesterday that the harbour authority would postpone construction of
another container terminal, citing unexpected expenses and complaints from neighbouring communities
about traffic, although business leaders continued to argue that competition with northern ports
demanded immediate investment and warned of thousands of positions disappearing"""
_WORDS = re.findall(r"\w+", f"{STORY} {_NEWS}".lower())


def article(seed, paragraphs=8):
    """Words drawn at random, with the lengths and the share of short words that news has."""
    rng = random.Random(seed)

    def sentence():
        return " ".join(rng.choices(_WORDS, k=rng.randint(14, 24))).capitalize() + "."

    return "\n\n".join(" ".join(sentence() for _ in range(3)) for _ in range(paragraphs))


ARTICLES = [article(seed) for seed in range(12)]
