"""Sampling text from a local model so that an answer depends on its own request alone."""

import random
import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import torch
import transformers

from .interface import Sampling

_BYTE_TOKEN = re.compile(r"<0x([0-9A-F]{2})>")


class SeededDraw(transformers.LogitsProcessor):
    """Draws each row's token with that row's own seed, and leaves greedy decoding no other."""

    def __init__(self, seeds: Sequence[int], sampling: Sampling) -> None:
        self._sources = [random.Random(seed) for seed in seeds]
        self._sampling = sampling

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        sampling = self._sampling
        count = min(sampling.top_k or scores.shape[-1], scores.shape[-1])
        logits, tokens = (scores.float() / sampling.temperature).topk(count)
        shares = logits.softmax(-1)
        shares[shares.cumsum(-1) - shares >= sampling.top_p] = 0
        # In the order of their ids, so that a near tie which rounding turns round changes little.
        tokens, order = tokens.sort(-1)
        bounds = shares.gather(-1, order).cumsum(-1)
        draws = bounds.new_tensor([[1 - source.random()] for source in self._sources])
        drawn = torch.searchsorted(bounds, draws * bounds[:, -1:]).clamp(max=count - 1)
        return torch.full_like(scores, -torch.inf).scatter(-1, tokens.gather(-1, drawn), 0)


def decode(tokenizer: Any, tokens: Sequence[int]) -> str:
    """In one call, since a mark character often spans several tokens."""

    def whole(some: Sequence[int]) -> str:
        return str(
            tokenizer.decode(some, skip_special_tokens=True, clean_up_tokenization_spaces=False)
        )

    text = whole(tokens)
    return whole(_without_stray_bytes(tokenizer, tokens)) if "\ufffd" in text else text


def _without_stray_bytes(tokenizer: Any, tokens: Sequence[int]) -> list[int]:
    """SentencePiece rejects a run of byte tokens as one, so one cut byte would cost a syllable."""
    pieces = tokenizer.convert_ids_to_tokens(list(tokens))
    matches = [_BYTE_TOKEN.fullmatch(piece or "") for piece in pieces]
    kept: list[int] = []
    for is_bytes, group in groupby(zip(tokens, matches, strict=True), lambda each: bool(each[1])):
        run = list(group)
        if not is_bytes:
            kept += [token for token, _ in run]
            continue
        values = bytes(int(match[1], 16) for _, match in run if match)
        token_of = dict(zip(values, (token for token, _ in run), strict=True))
        kept += [token_of[value] for value in values.decode(errors="ignore").encode()]
    return kept
