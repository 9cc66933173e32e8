"""Whitening a suspect's change, and adding a little of it to the base."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch

from ..models.loading import on_device_or_cpu
from .calibration import Calibration, Curvature
from .change import Change, changes
from .covariance import Covariance
from .layers import Group, UnreadableError, blocks, layers_of

#: By the layers' names within `blocks`.
Nudges = dict[str, Change]

# What is added to a covariance before dividing by it, in mean variances.
_DAMPING = 0.5
_DAMPING_WITHIN_AN_ADAPTER = 0.01
# The nudge changes a typical token's loss by about so many nats: far above rounding, and small
# enough for the logits to move in proportion.
_SIZE = 0.1


def move(nudge: Change, inputs: torch.Tensor) -> torch.Tensor:
    """What a nudge adds to a layer's outputs."""
    moved = inputs.float()
    for factor in (nudge.inputs, nudge.outputs):
        moved = moved if factor is None else moved @ factor.to(moved.device).T
    return moved


@contextmanager
def nudged(base: Any, nudges: Nudges) -> Iterator[None]:
    """Within the block the base computes as if nudged. Its weights stay as they are.

    Only the tokens whose logits are kept are nudged. What the others would pass on is mostly noise.
    """
    layers = dict(blocks(base).named_modules())
    scored = torch.empty(0)
    length = 0

    def note(network: Any, args: Any, kwargs: dict[str, Any]) -> None:
        nonlocal scored, length
        scored, length = kwargs["logits_to_keep"], kwargs["input_ids"].numel()

    def add(nudge: Change, layer: Any, given: Any, output: torch.Tensor) -> torch.Tensor:
        inputs, outputs = given[0].flatten(0, -2), output.flatten(0, -2).clone()
        # An expert gets only some tokens, and does not say which.
        at = scored if len(inputs) == length else slice(None)
        outputs[at] += move(nudge, inputs[at]).to(outputs)
        return outputs.view_as(output)

    with ExitStack() as hooks:
        hooks.enter_context(base.register_forward_pre_hook(note, with_kwargs=True))
        for name, nudge in nudges.items():
            hooks.enter_context(layers[name].register_forward_hook(partial(add, nudge)))
        yield


def whitened_changes(calibration: Calibration, suspect: Any) -> Nudges:
    """Raises `UnreadableError` where the suspect cannot be compared with the calibrated base."""
    base = calibration.network
    for group in Group:
        layers, nudges = layers_of(base, group), {}
        for name, change in changes(base, layers, suspect, partial(_inputs, calibration, group)):
            if curvature := calibration.of(group).get(name):
                nudges[name] = on_device_or_cpu(base.device, partial(_whitened, change, curvature))
        if nudges := {name: each for name, each in nudges.items() if each.outputs.isfinite().all()}:
            size = _SIZE / len(nudges) ** 0.5
            return {name: Change(size * each.outputs, each.inputs) for name, each in nudges.items()}
    raise UnreadableError("no linear layer that is read differs from the base model's")


def _inputs(calibration: Calibration, group: Group, name: str) -> Covariance | None:
    curvature = calibration.of(group).get(name)
    return curvature.inputs if curvature else None


@torch.inference_mode()
def _whitened(change: Change, curvature: Curvature, device: torch.device) -> Change:
    """Divided by both covariances, and scaled so that every layer counts alike."""
    inputs, gradients = (each.to(device) for each in curvature)
    outputs = gradients.divide(change.outputs.to(device), _DAMPING)
    if change.inputs is None:
        outputs = inputs.divide(outputs.T, _DAMPING).T
        effect = inputs.root_times(gradients.root_times(outputs).T)
    else:
        root = inputs.root_times(change.inputs.to(device).T)
        within = root.T @ root
        floor = _DAMPING_WITHIN_AN_ADAPTER * within.diagonal().mean()
        within.diagonal().add_(floor)
        outputs = torch.linalg.solve(within.cpu(), outputs.T.cpu()).T.to(device)
        effect = gradients.root_times(outputs) @ torch.linalg.qr(root.cpu()).R.T.to(device)
    return Change((outputs / effect.norm()).cpu(), change.inputs)
