"""What goes into linear layers during a forward pass, and the gradients at what comes out."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Any, NamedTuple

import torch


class LayerCall(NamedTuple):
    """Both tensors have a row for each token, and are in the CPU's memory in bfloat16."""

    name: str
    inputs: torch.Tensor
    gradients: torch.Tensor


def layer_calls(
    network: Any,
    layers: dict[str, Any],
    objective: Callable[[], torch.Tensor],
    memory: torch.device,
) -> list[LayerCall]:
    """`objective` runs the network. What the backward pass needs waits on the device `memory`."""
    calls: list[tuple[str, torch.Tensor, torch.Tensor]] = []

    def note(name: str, layer: Any, inputs: Any, output: torch.Tensor) -> torch.Tensor:
        calls.append((name, inputs[0].detach(), output.requires_grad_()))
        # A copy, since the architecture may go on to change it in place.
        return output.clone()

    network.requires_grad_(False)
    is_short = memory != network.device
    with ExitStack() as stack:
        stack.enter_context(torch.enable_grad())
        stack.enter_context(torch.autograd.graph.save_on_cpu() if is_short else nullcontext())
        for name, layer in layers.items():
            stack.enter_context(layer.register_forward_hook(partial(note, name)))
        value = objective()
    if not calls:
        return []
    gradients = torch.autograd.grad(value, [each for *_, each in calls], materialize_grads=True)
    return [
        LayerCall(name, _rows(inputs), _rows(gradient))
        for (name, inputs, _), gradient in zip(calls, gradients, strict=True)
    ]


def _rows(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.flatten(0, -2).to("cpu", torch.bfloat16)
