"""Finding a network's linear layers by where they stand, whatever the architecture calls them."""

import re
from enum import StrEnum
from typing import Any

import torch
from transformers import Conv1D

_MIXES_TOKENS = re.compile("attn|attention|mixer|mamba|conv")
# Bounds the calibration at about 8 GB. Neighbouring blocks tell much the same, so little is lost.
_MOST_NUMBERS_A_TOKEN = 600_000


class UnreadableError(Exception):
    """Says why the weights cannot be a source of bets. The other sources go on."""


class Group(StrEnum):
    """The first group that the suspect has changed is read. The MLP holds most of a mark."""

    MLP = "mlp"
    ATTENTION = "attention"


def blocks(network: Any) -> Any:
    """The stack of layers: the largest list of modules, so not that of a vision tower."""
    stacks = (each for each in network.modules() if isinstance(each, torch.nn.ModuleList))
    stack = max(stacks, key=lambda each: sum(p.numel() for p in each.parameters()), default=None)
    if stack is None:
        raise UnreadableError("the network has no stack of layers")
    return stack


def sizes(layer: Any) -> tuple[int, int] | None:
    """The inputs and outputs of a linear layer, plain, quantised or adapted."""
    if isinstance(layer, Conv1D):
        return layer.nx, layer.nf
    return (layer.in_features, layer.out_features) if hasattr(layer, "out_features") else None


def layers_of(network: Any, group: Group) -> dict[str, Any]:
    """A group's layers by their names within `blocks`, from every few blocks of a large model."""
    stack, width = blocks(network), network.get_input_embeddings().weight.shape[1]
    found: dict[str, Any] = {}
    for name, layer in stack.named_modules():
        # A narrow layer routes or gates, and a nudge there would switch whole experts.
        is_wide = (size := sizes(layer)) is not None and min(size) >= width
        if is_wide and bool(_MIXES_TOKENS.search(name)) == (group == Group.ATTENTION):
            found[name] = layer
    numbers = sum(sum(sizes(layer) or ()) for layer in found.values())
    stride = max(1, -(-numbers // _MOST_NUMBERS_A_TOKEN))
    return {
        name: layer
        for name, layer in found.items()
        if (len(stack) - 1 - int(name.partition(".")[0])) % stride == 0
    }
