"""A model's preference among the alphabet's characters, as forks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from cuemark import CuemarkError
from cuemark.characters import code_point_ranges, parse_code_points

#: The score of what a model rules out. JSON has no infinity.
LOWEST_SCORE = -100.0


class Branch(NamedTuple):
    """Some characters, and the natural logarithm of how likely the model finds the way to them.

    Args:
        characters: Those of the alphabet that lie this way.
        score: The logarithm. Only its difference from those of the fork's other branches counts.

    Example:
        >>> fork = (Branch("ab", -0.1), Branch("c", -2.4))
        >>> answer = Answer(Status.ANSWERED, forks=(fork,))
    """

    characters: str
    score: float


#: A split of the alphabet, or of one branch of an earlier fork. Only differences of scores count.
Fork = tuple[Branch, ...]


def branch(characters: Iterable[str], score: float) -> Branch:
    """Rounded as the journal holds it, so that an audit and a verifier compute alike."""
    bounded = min(max(_number(score), LOWEST_SCORE), -LOWEST_SCORE)
    return Branch("".join(characters), round(bounded, 4))


def _number(score: float) -> float:
    """Taken for a low score, NaN would clear a model that was never really asked."""
    if math.isnan(score):
        raise CuemarkError("the model gave a score that is not a number (NaN)")
    return score


def flat_fork(scores: Mapping[str, float]) -> Fork:
    """One branch for each character, from logarithms of any scale."""
    best = max((score for score in scores.values() if math.isfinite(score)), default=0.0)
    return tuple(branch(character, score - best) for character, score in scores.items())


def log_sum(logarithms: Sequence[float]) -> float:
    highest = max(logarithms)
    return highest + math.log(math.fsum(math.exp(each - highest) for each in logarithms))


def log_probabilities(forks: Sequence[Fork], alphabet: str) -> list[float]:
    """Go down the forks. Characters that no fork parts share their branch's probability evenly."""
    logarithms = dict.fromkeys(alphabet, 0.0)
    sharing = dict.fromkeys(alphabet, len(alphabet))
    for fork in forks:
        total = log_sum([each.score for each in fork])
        for characters, score in fork:
            for character in logarithms.keys() & characters:
                logarithms[character] += score - total
                sharing[character] = min(sharing[character], len(characters))
    return [logarithms[each] - math.log(sharing[each]) for each in alphabet]


# Every bet has the same few hundred branches.
@lru_cache(4096)
def _name_of(characters: str) -> str:
    return " ".join(code_point_ranges(characters))


@lru_cache(4096)
def _characters_of(name: str) -> str:
    return parse_code_points(name.split())


def forks_to_record(forks: Sequence[Fork]) -> list[dict[str, float]]:
    return [{_name_of(each.characters): _number(each.score) for each in fork} for fork in forks]


def forks_from_record(record: Any) -> tuple[Fork, ...]:
    try:
        forks = tuple(
            tuple(
                branch(_characters_of(name), score if score == score else LOWEST_SCORE)
                for name, score in fork.items()
            )
            for fork in record
        )
    except (TypeError, AttributeError):
        forks = ((),)
    if not all(forks):
        raise ValueError("the field 'forks' must list objects from code points to numbers")
    return forks
