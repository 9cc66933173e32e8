"""What a local model expects next, for every character of an alphabet alike.

Nothing here is given the true character. Each rival is tokenized after the prompt, the tokens that
all of them share are the context, and the rest form a tree whose forks the logits score.
"""

import copy
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import torch

from .forks import LOWEST_SCORE, Fork, branch

Tokens = tuple[int, ...]
# No token reaches further back than this many characters in practice, and that is checked.
_TAIL = 12


class Rivals(NamedTuple):
    """The tokens of a prompt, and after them each character's own."""

    context: Tokens
    endings: dict[str, Tokens]

    def routes(self) -> list[Tokens]:
        """The fewest continuations of the context that pass every fork."""
        inner = {ending[:-1] for ending in self.endings.values()}
        passed = {route[:length] for route in inner for length in range(len(route))}
        return sorted(inner - passed)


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
        self._longer: dict[int, list[int]] = {}

    @cached_property
    def _pieces(self) -> list[tuple[str, int]]:
        return sorted(self._tokenizer.get_vocab().items())

    def starting_with(self, token: int) -> list[int]:
        """The token, and those in which a tokenizer merges it with whatever comes next."""
        if token not in self._longer:
            piece = self._tokenizer.convert_ids_to_tokens(token)
            first, end = (
                bisect_left(self._pieces, (each,)) for each in (piece, piece + "\U0010ffff")
            )
            self._longer[token] = [number for _, number in self._pieces[first:end]] or [token]
        return self._longer[token]


def score_forks(
    rivals: Rivals, after: dict[Tokens, torch.Tensor], vocabulary: Vocabulary
) -> tuple[Fork, ...]:
    """`after` holds the next token's log-probabilities after each start of a route."""
    splits: dict[Tokens, dict[int | None, str]] = defaultdict(lambda: defaultdict(str))
    for character, ending in rivals.endings.items():
        # A character that the tokenizer deletes has no token.
        for length, token in enumerate(ending or (None,)):
            splits[ending[:length]][token] += character

    def score(start: Tokens, token: int | None) -> float:
        logarithms = after[start]
        if token is None or token >= len(logarithms):
            return LOWEST_SCORE
        merged = [token] if (*start, token) in splits else vocabulary.starting_with(token)
        if len(merged) == 1:
            return float(logarithms[token])
        return float(logarithms[[each for each in merged if each < len(logarithms)]].logsumexp(0))

    return tuple(
        tuple(branch(characters, score(start, token)) for token, characters in split.items())
        for start, split in splits.items()
        if len(split) > 1
    )


class Batch:
    """Prompts that grow from bet to bet, and the KV cache of what they have in common.

    Only contexts enter the cache. Routes are run on a copy, so no rival's token stays behind.
    """

    def __init__(self, network: Any, rows: int) -> None:
        self._network = network
        self._caching = _layer_kinds(network) <= {"full_attention", "sliding_attention"}
        self._fed: list[Tokens] = [()] * rows
        self._cache: Any = None
        self._mask = torch.zeros((rows, 0), dtype=torch.long, device=network.device)

    def continues_into(self, batch: Sequence[Rivals]) -> bool:
        return len(batch) == len(self._fed) and all(
            rivals.context[:-1][: len(fed)] == fed
            for rivals, fed in zip(batch, self._fed, strict=True)
        )

    @torch.inference_mode()
    def forks(self, batch: Sequence[Rivals], vocabulary: Vocabulary) -> list[tuple[Fork, ...]]:
        # The last token of a context is held back: its logits are the first fork's.
        wanted = [rivals.context[:-1] if self._caching else () for rivals in batch]
        new = [tokens[len(fed) :] for tokens, fed in zip(wanted, self._fed, strict=True)]
        if any(new):
            output, self._mask = self._run(new, self._cache, self._mask, 1)
            self._cache, self._fed = output.cache, wanted
        routes = [(row, route) for row, each in enumerate(batch) for route in each.routes()]
        after: list[dict[Tokens, torch.Tensor]] = [{} for _ in batch]
        # A batch of one is what remains when memory is short, so it takes one route at a time.
        for group in [routes] if len(batch) > 1 else [[each] for each in routes]:
            for (row, route), logarithms in zip(group, self._follow(batch, group), strict=True):
                for length in range(len(route) + 1):
                    after[row].setdefault(route[:length], logarithms[length - len(route) - 1])
        return [score_forks(*each, vocabulary) for each in zip(batch, after, strict=True)]

    def _follow(self, batch: Sequence[Rivals], routes: list[tuple[int, Tokens]]) -> torch.Tensor:
        rows = [batch[row].context[len(self._fed[row]) :] + route for row, route in routes]
        sources = self._mask.new_tensor([row for row, _ in routes])
        cache = copy.deepcopy(self._cache)
        if cache is not None and len(routes) > 1:
            cache.batch_select_indices(sources)
        kept = 1 + max(len(route) for _, route in routes)
        output, _ = self._run(rows, cache, self._mask[sources], kept)
        logarithms: torch.Tensor = output.logits[:, -kept:].float().log_softmax(-1).cpu()
        return logarithms

    def _run(
        self, rows: Sequence[Tokens], cache: Any, mask: torch.Tensor, kept: int
    ) -> tuple[Any, torch.Tensor]:
        width = max(map(len, rows))
        tokens = mask.new_tensor([(0,) * (width - len(row)) + row for row in rows])
        added = mask.new_tensor([[0] * (width - len(row)) + [1] * len(row) for row in rows])
        mask = torch.cat([mask, added], dim=1)
        positions = (mask.cumsum(1) - 1).clamp(min=0)[:, -width:]
        output = self._network(
            input_ids=tokens,
            logits_to_keep=kept,
            **({"cache": cache, "use_cache": True} if self._caching else {}),
            **({"attention_mask": mask, "position_ids": positions} if len(rows) > 1 else {}),
        )
        return output, mask


def _layer_kinds(network: Any) -> set[str]:
    """Only attention resumes exactly from a cache. Prompt tuning adds tokens at every call."""
    config = network.config.get_text_config()
    adapters = getattr(network, "peft_config", {}).values()
    if any(each.is_prompt_learning for each in adapters) or not hasattr(
        config, "num_attention_heads"
    ):
        return {"other"}
    return set(getattr(config, "layer_types", None) or ["full_attention"])


def takes_padding(network: Any) -> bool:
    """Rows grow unevenly, so padding lies inside them. A window or a state would count it."""
    return _layer_kinds(network) == {"full_attention"}
