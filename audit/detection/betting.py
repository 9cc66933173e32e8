"""The rule that turns a model's answers into bets, and the stakes that they win or lose.

Evidence names its rule, so one that changes needs a new name. docs/statistics.md has the proof.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import product

from cuemark import Scheme
from cuemark.decoding.escapes import unescape
from cuemark.decoding.syllables import alphabet_characters, without_own_selectors

from ..models.forks import log_probabilities, log_sum
from ..models.interface import Answer

RULE = "mixture-1"

#: A logarithm for each character of the alphabet, on any scale. None is no opinion.
Opinion = Sequence[float] | None

# Each bettor raises the model's odds to one power, and leaves one share on pure chance.
_POWERS = (0.5, 1.0, 1.5, 2.5)
_DOUBTS = (0.03, 0.25)
BETTORS = len(_POWERS) * len(_DOUBTS)
_REPEAT_PENALTY = 1.0
# What a character that no sample began with counts as, shared among all of them.
_UNSEEN_SAMPLES = 1.0
# An issuer's record rules out less than this share of all watermarks.
_ISSUERS_SHARE = 0.05


def opinion_from_scores(answers: Sequence[Answer], alphabet: str) -> Opinion:
    """The mean probability over the passages."""
    scored = [log_probabilities(each.forks, alphabet) for each in answers if each.forks]
    return [log_sum(each) for each in zip(*scored, strict=True)] or None


def sampled_characters(answers: Sequence[Answer], scheme: Scheme) -> Counter[str]:
    """The first mark character of each sample that has one."""
    texts = (text for answer in answers for text in (answer.text, *answer.more))
    decoded = (without_own_selectors(unescape(text, scheme.alphabet), scheme) for text in texts)
    return Counter(filter(None, (alphabet_characters(t, scheme.alphabet)[:1] for t in decoded)))


def opinion_from_counts(counts: Counter[str], alphabet: str) -> Opinion:
    unseen = _UNSEEN_SAMPLES / len(alphabet)
    return [math.log(counts[each] + unseen) for each in alphabet] if counts else None


def without_repeats(opinion: Opinion, revealed: str, scheme: Scheme) -> Opinion:
    """In a large alphabet a character seldom comes twice, however much a model likes to copy."""
    alphabet = scheme.alphabet
    if opinion is None or len(alphabet) < 4 * scheme.syllables * scheme.syllable_length:
        return opinion
    pairs = zip(alphabet, opinion, strict=True)
    return [score - _REPEAT_PENALTY * (character in revealed) for character, score in pairs]


def bets(opinion: Opinion, size: int) -> list[list[float]]:
    """A probability distribution on the alphabet for each bettor."""
    scores = opinion or [0.0] * size
    highest = max(scores)
    odds = [[math.exp(power * (score - highest)) for score in scores] for power in _POWERS]
    return [
        [doubt / size + (1 - doubt) * each / total for each in row]
        for (row, total), doubt in product(((row, math.fsum(row)) for row in odds), _DOUBTS)
    ]


class Stakes:
    """Each source of opinions has its own bettors, and E is the mean of all their stakes."""

    def __init__(self, sources: int) -> None:
        self._logarithms = [[0.0] * BETTORS for _ in range(sources)]
        #: log10 E after each bet.
        self.curve: list[float] = []

    def settle(self, placed: Sequence[Sequence[Sequence[float]]], truth: int) -> None:
        for stakes, of_source in zip(self._logarithms, placed, strict=True):
            for bettor, bet in enumerate(of_source):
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

    def behind(self, source: int) -> float:
        """By how many powers of ten the source trails the best one."""
        means = list(map(_log10_mean, self._logarithms))
        return max(means) - means[source]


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
