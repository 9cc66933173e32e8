"""An alphabet's characters as a tree of tokens, whose forks a network's logits score.

Each rival is tokenized after the prompt alike. The tokens that all of them share are the context,
and the rest form the tree, so neither depends on which rival is the true character.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import torch

from .forks import LOWEST_SCORE, Fork, branch

Tokens = tuple[int, ...]
#: The characters that each next token leads to.
Split = dict[int | None, str]
# No token reaches further back than this many characters in practice, and that is checked.
_TAIL = 12


class Rivals(NamedTuple):
    """The tokens of a prompt, and after them each character's own."""

    context: Tokens
    endings: dict[str, Tokens]

    def splits(self) -> dict[Tokens, Split]:
        """The forks of the tree, by the tokens that lead from the context to each."""
        splits: dict[Tokens, Split] = defaultdict(lambda: defaultdict(str))
        for character, ending in self.endings.items():
            # A character that the tokenizer deletes has no token.
            for length, token in enumerate(ending or (None,)):
                splits[ending[:length]][token] += character
        return dict(splits)


def tokenize_rivals(
    text: str, alphabet: str, encode: Callable[[list[str]], list[list[int]]]
) -> Rivals:
    whole = tuple(encode([text + alphabet[0]])[0])
    for start in (text[-_TAIL:], text):
        rows = encode([start + character for character in alphabet])
        ends = enumerate(zip(min(rows), max(rows), strict=False))
        shared = next((at for at, (one, other) in ends if one != other), len(min(rows)))
        endings = {each: tuple(row[shared:]) for each, row in zip(alphabet, rows, strict=True)}
        cut = len(whole) - len(endings[alphabet[0]])
        if shared and whole[cut:] == endings[alphabet[0]]:
            break
    return Rivals(whole[:cut], endings)


class Vocabulary:
    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer = tokenizer
        self._longer: dict[int, Tokens] = {}

    @cached_property
    def _pieces(self) -> list[tuple[str, int]]:
        return sorted(self._tokenizer.get_vocab().items())

    def starting_with(self, token: int) -> Tokens:
        """The token, and those in which a tokenizer merges it with whatever comes next."""
        if token not in self._longer:
            piece = self._tokenizer.convert_ids_to_tokens(token)
            first, end = (
                bisect_left(self._pieces, (each,)) for each in (piece, piece + "\U0010ffff")
            )
            self._longer[token] = tuple(number for _, number in self._pieces[first:end]) or (token,)
        return self._longer[token]


class Question(NamedTuple):
    """One fork: the tokens before it, and each branch's characters with the tokens that count."""

    before: Tokens
    branches: tuple[tuple[str, Tokens], ...]

    def fork(self, logarithms: torch.Tensor) -> Fork:
        """Score the branches by the log-probabilities of the token that follows `before`."""
        size = len(logarithms)

        def score(tokens: Tokens) -> float:
            known = [each for each in tokens if each < size]
            if len(known) == 1:
                return float(logarithms[known[0]])
            return float(logarithms[known].logsumexp(0)) if known else LOWEST_SCORE

        return tuple(branch(characters, score(tokens)) for characters, tokens in self.branches)


def questions(rivals: Rivals, vocabulary: Vocabulary, towards: str | None) -> list[Question]:
    """Every fork of the tree, or only those on the way `towards` one character."""
    splits = rivals.splits()

    def counted(start: Tokens, token: int | None) -> Tokens:
        if token is None:
            return ()
        return (token,) if (*start, token) in splits else vocabulary.starting_with(token)

    return [
        Question(
            rivals.context + start,
            tuple((characters, counted(start, token)) for token, characters in split.items()),
        )
        for start, split in splits.items()
        if len(split) > 1 and (towards is None or towards in "".join(split.values()))
    ]
