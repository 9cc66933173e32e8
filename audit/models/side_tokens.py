"""Trying many tokens at any places of a text, in one forward pass and without the text's own cost.

A side token attends to the text before its place and to itself. No other token sees it.
"""

from collections.abc import Sequence
from typing import Any

import torch
from transformers import DynamicCache

from . import forward_passes
from .loading import is_out_of_memory
from .token_scores import Tokens

# Another order of summing moves a real network's float32 log-probabilities by up to 1e-4.
_ROUNDING = 1e-3


class ReadRow:
    """A row of tokens that the network has read, and whose keys and values are kept."""

    def __init__(self, network: Any, row: Tokens) -> None:
        self._network = network
        cache, tokens = DynamicCache(), torch.tensor([row], device=network.device)
        with torch.no_grad(), forward_passes.in_float32(network):
            network(input_ids=tokens, logits_to_keep=1, cache=cache, use_cache=True)
        self._states = [(keys, values) for keys, values, *_ in cache]

    def logits_after(self, tried: Sequence[Tokens], dtype: torch.dtype) -> torch.Tensor:
        """Each of `tried` is a beginning of the row, and then one side token.

        `dtype` is the one that the network is computing in.
        """
        device = self._network.device
        places = torch.tensor([len(each) - 1 for each in tried], device=device)
        length, cache = int(places.max()), DynamicCache()
        for number, states in enumerate(self._states):
            keys, values = (each[..., :length, :].to(dtype) for each in states)
            cache.update(keys, values, number)
        before = torch.arange(length, device=device) < places[:, None]
        seen = torch.cat([before, torch.eye(len(tried), dtype=torch.bool, device=device)], 1)
        output = self._network(
            input_ids=torch.tensor([[each[-1] for each in tried]], device=device),
            position_ids=places[None],
            attention_mask=(~seen * torch.finfo(dtype).min).to(dtype)[None, None],
            cache=cache,
            use_cache=True,
            logits_to_keep=torch.arange(len(tried)),
        )
        logits: torch.Tensor = output.logits[0].float()
        return logits


def takes_side_tokens(network: Any, row: Tokens) -> bool:
    """Whether each token of `row`, tried from the side, gets the scores that it gets in place.

    It does not where the network ignores the mask or the positions, and so sees later tokens.
    """
    if not forward_passes.resumes_from_cache(network):
        return False
    # In falling order, so that a network which reads side tokens as a text shows it.
    tried = [row[:length] for length in range(len(row), 0, -1)]
    with torch.no_grad(), forward_passes.in_float32(network):
        plain = dict(forward_passes.in_one_pass(network, tried))
        try:
            logits = ReadRow(network, row).logits_after(tried, torch.float32)
        except Exception as error:
            # Each architecture refuses such a mask in its own way.
            if is_out_of_memory(error):
                raise
            return False
    wanted = torch.stack([plain[each] for each in tried])
    return torch.allclose(logits.log_softmax(-1).cpu(), wanted, rtol=0, atol=_ROUNDING)


def longest_prefix(network: Any) -> float:
    """Past a sliding window, a side token would see more than the network ever does."""
    return getattr(network.config.get_text_config(), "sliding_window", None) or float("inf")
