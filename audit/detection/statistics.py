"""How likely a uniform reply is to match fixed outputs as well as the real one does.

Each statistic is built from the outputs and the cue alone, and then gives the natural logarithm of
a valid p-value for any reply. docs/statistics.md has the proofs. Evidence names its statistics, so
one that changes needs a new name.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Protocol

from cuemark import Scheme
from cuemark.candidates import windows
from cuemark.decoding.escapes import unescape
from cuemark.decoding.syllables import alphabet_runs

#: One output: its unbroken runs of alphabet characters, in order.
Runs = list[str]


def runs_in(text: str, alphabet: str) -> Runs:
    return alphabet_runs(alphabet).findall(unescape(text, alphabet))


def holds_reply(text: str, reply: Sequence[str], alphabet: str) -> bool:
    """The paper's hit: the whole reply, with no other alphabet character in between."""
    return "".join(reply) in "".join(runs_in(text, alphabet))


class Statistic(Protocol):
    def log_p(self, reply: Sequence[str]) -> float: ...


class LongestRun:
    """The longest stretch of the reply that stands in one output."""

    def __init__(self, outputs: Sequence[Runs], scheme: Scheme, cue: Sequence[str]) -> None:
        self._streams = {"".join(runs) for runs in outputs}
        self._log_size = math.log(len(scheme.alphabet))
        self._windows: dict[int, set[str]] = {}

    def _windows_of(self, length: int) -> set[str]:
        if length not in self._windows:
            self._windows[length] = set().union(*(windows(each, length) for each in self._streams))
        return self._windows[length]

    def length(self, reply: Sequence[str]) -> int:
        characters = "".join(reply)
        length = 0
        while not self._windows_of(length + 1).isdisjoint(windows(characters, length + 1)):
            length += 1
        return length

    def log_p(self, reply: Sequence[str]) -> float:
        length = self.length(reply)
        if not length:
            return 0.0
        chances = (sum(map(len, reply)) - length + 1) * len(self._windows_of(length))
        return min(0.0, math.log(chances) - length * self._log_size)


class SyllableRanks:
    """Each reply syllable's rank by frequency among all syllables, combined by Fisher's method."""

    def __init__(self, outputs: Sequence[Runs], scheme: Scheme, cue: Sequence[str]) -> None:
        length = scheme.syllable_length
        self._counts = Counter(
            stream[start : start + length]
            for stream in map("".join, outputs)
            for start in range(len(stream) - length + 1)
        )
        self._ascending = sorted(self._counts.values())
        self._log_syllables = length * math.log(len(scheme.alphabet))

    def log_p(self, reply: Sequence[str]) -> float:
        surprise = 0.0
        for syllable in reply:
            if count := self._counts[syllable]:
                as_frequent = len(self._ascending) - bisect_left(self._ascending, count)
                surprise += self._log_syllables - math.log(as_frequent)
        terms = sum(surprise**order / math.factorial(order) for order in range(len(reply)))
        return min(0.0, math.log(terms) - surprise)


class Prediction:
    """How much better than chance a character model fitted to the outputs predicts the reply.

    It gains from fragments of syllables, which a model produces long before it gets one right.
    """

    # How far each context moves the estimate, and the weight left on pure chance. Any values are
    # valid; these did best on the tuning study.
    _TRUST = 0.4
    _DOUBT = 0.25

    def __init__(self, outputs: Sequence[Runs], scheme: Scheme, cue: Sequence[str]) -> None:
        self._size = len(scheme.alphabet)
        self._followers: dict[str, Counter[str]] = defaultdict(Counter)
        length = scheme.syllable_length
        pieces = Counter(
            run[start : start + length]
            for runs in outputs
            for run in runs
            for start in range(0, len(run), length)
        )
        for piece, count in pieces.items():
            # The reply never holds a cue syllable, so those would only mislead.
            if piece not in cue:
                for index, character in enumerate(piece):
                    for context in self._contexts(piece[:index]):
                        self._followers[context][character] += count

    @staticmethod
    def _contexts(prefix: str) -> list[str]:
        """Ever longer endings of the prefix, and last the prefix as the start of a syllable."""
        return [prefix[start:] for start in range(len(prefix), -1, -1)] + [f"^{prefix}"]

    def gain(self, syllable: str) -> float:
        """The syllable's fitted probability over its probability by chance: 1 on average."""
        gain = 1.0
        for index, character in enumerate(syllable):
            probability = 1 / self._size
            for context in self._contexts(syllable[:index]):
                if followers := self._followers.get(context):
                    share = followers[character] / followers.total()
                    probability += self._TRUST * (share - probability)
            gain *= probability * self._size
        return self._DOUBT + (1 - self._DOUBT) * gain

    def log_p(self, reply: Sequence[str]) -> float:
        return min(0.0, -sum(math.log(self.gain(syllable)) for syllable in reply))


STATISTICS: dict[str, Callable[[Sequence[Runs], Scheme, Sequence[str]], Statistic]] = {
    "longest-run": LongestRun,
    "syllable-ranks": SyllableRanks,
    "prediction": Prediction,
}
DEFAULT_STATISTICS = ("longest-run", "prediction")
