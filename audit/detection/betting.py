"""The rule that turns a model's answers into bets, and the stakes that they win or lose.

Evidence names its rule, so one that changes needs a new name. docs/statistics.md has the proof.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product

from cuemark import Scheme
from cuemark.decoding.escapes import unescape
from cuemark.decoding.syllables import alphabet_characters, without_own_selectors

from ..models.forks import Branch, Fork, log_probabilities, log_sum
from ..models.interface import Answer

#: The rule of each version of the plan. The first has the model's own answers as its only source.
RULES = {2: "mixture-1", 3: "mixture-2"}

#: Forks whose scores are the log-odds of each one of a branch's characters. Empty is no opinion.
Opinion = Sequence[Fork]

# Each bettor raises the model's odds to one power, and leaves one share on pure chance.
_POWERS = (0.5, 1.0, 1.5, 2.5)
_DOUBTS = (0.03, 0.25)
BETTORS = len(_POWERS) * len(_DOUBTS)
_REPEAT_PENALTY = 1.0
# What a character that no sample began with counts as, shared among all of them.
_UNSEEN_SAMPLES = 1.0
# An issuer's record rules out less than this share of all watermarks.
_ISSUERS_SHARE = 0.05


def _flat(alphabet: str, scores: Iterable[float]) -> Opinion:
    return [tuple(map(Branch, alphabet, scores))]


def opinion_from_scores(answers: Sequence[Answer], alphabet: str) -> Opinion:
    """The mean probability over the passages."""
    scored = [log_probabilities(each.forks, alphabet) for each in answers if each.forks]
    return _flat(alphabet, map(log_sum, zip(*scored, strict=True))) if scored else []


def sampled_characters(answers: Sequence[Answer], scheme: Scheme) -> Counter[str]:
    """The first mark character of each sample that has one."""
    texts = (text for answer in answers for text in (answer.text, *answer.more))
    decoded = (without_own_selectors(unescape(text, scheme.alphabet), scheme) for text in texts)
    return Counter(filter(None, (alphabet_characters(t, scheme.alphabet)[:1] for t in decoded)))


def opinion_from_counts(counts: Counter[str], alphabet: str) -> Opinion:
    unseen = _UNSEEN_SAMPLES / len(alphabet)
    return _flat(alphabet, (math.log(counts[c] + unseen) for c in alphabet)) if counts else []


def without_repeats(opinion: Opinion, revealed: str, scheme: Scheme) -> Opinion:
    """In a large alphabet a character seldom comes twice, however much a model likes to copy."""
    if len(scheme.alphabet) < 4 * scheme.syllables * scheme.syllable_length:
        return opinion
    seen = set(revealed)
    return [
        tuple(Branch(among, score - _REPEAT_PENALTY * (among in seen)) for among, score in fork)
        for fork in opinion
    ]


def bets(opinion: Opinion, alphabet: str) -> list[list[float]]:
    """A probability distribution on the alphabet for each bettor."""
    forks: dict[str, Fork] = {}
    for fork in opinion:
        if len(fork) > 1 and all(each.characters for each in fork):
            forks.setdefault("".join(sorted("".join(each.characters for each in fork))), fork)
    spreads = (
        list(map(_spread(forks, alphabet, power).__getitem__, alphabet)) for power in _POWERS
    )
    size = len(alphabet)
    return [
        [doubt / size + (1 - doubt) * share for share in spread]
        for spread, doubt in product(spreads, _DOUBTS)
    ]


def _spread(forks: dict[str, Fork], alphabet: str, power: float) -> dict[str, float]:
    """Divide a stake of 1 at each fork in turn. `forks` are by the sorted characters they divide.

    A character's share depends only on the forks on the way to it, so the others may be missing.
    """
    shares: dict[str, float] = {}
    waiting = [(alphabet, 1.0)]
    while waiting:
        characters, share = waiting.pop()
        if fork := forks.get("".join(sorted(characters))):
            highest = max(score for _, score in fork)
            odds = {among: len(among) * math.exp(power * (s - highest)) for among, s in fork}
            unit = share / math.fsum(odds.values())
            shares |= {among: unit * each for among, each in odds.items()}
            waiting += [(among, shares[among]) for among in odds if len(among) > 1]
        else:
            shares |= dict.fromkeys(characters, share / len(characters))
    return shares


class Stakes:
    """Each row of opinions has its own bettors, and E is the mean of all their stakes."""

    def __init__(self, rows: int) -> None:
        self._logarithms = [[0.0] * BETTORS for _ in range(rows)]
        #: log10 E after each bet.
        self.curve: list[float] = []

    def settle(self, placed: Sequence[Sequence[Sequence[float]]], truth: int) -> None:
        for stakes, of_row in zip(self._logarithms, placed, strict=True):
            for bettor, bet in enumerate(of_row):
                stakes[bettor] += math.log(len(bet) * bet[truth])
        # Noise around 0 would differ between maths libraries by more than a verifier allows.
        power = _log10_mean([each for row in self._logarithms for each in row])
        self.curve.append(power if abs(power) > 1e-5 else 0.0)

    @property
    def final(self) -> float:
        return self.curve[-1] if self.curve else 0.0

    @property
    def highest(self) -> float:
        return max([0.0, *self.curve])

    @property
    def rows(self) -> list[float]:
        """log10 of each row's mean stake."""
        return list(map(_log10_mean, self._logarithms))


def _log10_mean(logarithms: Sequence[float]) -> float:
    return (log_sum(logarithms) - math.log(len(logarithms))) / math.log(10)


def rejection_price(scheme: Scheme, candidates: int) -> float:
    """F: at most how much likelier than by chance key generation makes any one watermark."""
    size, windows = len(scheme.alphabet), scheme.cue_length - scheme.reply_length + 1
    repeats = math.comb(scheme.syllables, 2) / size**scheme.syllable_length
    taken = (candidates * (2 * windows + 2) + windows) / size**scheme.reply_length
    return float(max(2.0, 1 / (1 - repeats - taken - _ISSUERS_SHARE)))


def copying_opinions(shown: str, scheme: Scheme) -> list[Opinion]:
    """What models that only copy would expect after the mark characters `shown` in a prompt."""
    size = scheme.syllable_length
    endings = (shown[start:] for start in range(1, len(shown)))
    repeated = next((ending for ending in endings if ending in shown[:-1]), "")
    followers = [
        shown[at + len(repeated)]
        for at in range(len(shown) - len(repeated))
        if repeated and shown.startswith(repeated, at)
    ]
    within = len(shown) % size
    in_same_place = shown[within::size]
    sources = (shown, followers, in_same_place, in_same_place[:1], in_same_place[-1:])
    return [
        opinion_from_counts(Counter(each), scheme.alphabet)
        for each in (*sources, shown[:1], shown[-1:])
    ]
