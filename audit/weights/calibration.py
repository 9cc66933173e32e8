"""What ordinary text does to a base model's layers: the covariances of inputs and gradients.

The texts and their marks are fixed here. Whoever could choose them could steer the bets.
"""

import hashlib
import json
from collections import defaultdict
from contextlib import ExitStack, nullcontext
from functools import partial
from importlib.resources import files
from itertools import cycle
from typing import Any, NamedTuple

import torch

from cuemark import stored
from cuemark._support.progress import progress_bar
from cuemark.characters import IDEOGRAPHIC_SELECTORS, IDLE_SELECTORS, P121, WORD_JOINER

from ..models.loading import free_memory, on_device_or_cpu
from ..models.scoring import context_length
from . import cache
from .covariance import Covariance
from .layers import Group, UnreadableError, layers_of

FORMAT_VERSION = 1
_WORDS_BETWEEN_SYLLABLES = 16
# Without marks the mark's tokens would be the rarest of all, and their noise would be magnified.
_DEFAULT = (IDEOGRAPHIC_SELECTORS, 2, " " + WORD_JOINER + "{}")
_SYLLABLES = (_DEFAULT, (IDLE_SELECTORS, 6, "{} "), _DEFAULT, (P121, 4, "{} "))


class Curvature(NamedTuple):
    inputs: Covariance
    gradients: Covariance


def calibration_texts() -> list[str]:
    """Paragraphs of many kinds, each with syllables that belong to no key."""
    paragraphs = files(__package__).joinpath("calibration.txt").read_text("utf-8").split("\n\n")
    texts = []
    for paragraph, (alphabet, length, form) in zip(paragraphs, cycle(_SYLLABLES)):
        text, *words = paragraph.split()
        for number, word in enumerate(words, 1):
            draw = hashlib.sha256(text.encode()).digest()[:length]
            syllable = "".join(alphabet[each % len(alphabet)] for each in draw)
            text += (" " if number % _WORDS_BETWEEN_SYLLABLES else form.format(syllable)) + word
        texts.append(text)
    return texts


class Calibration:
    """Each group of layers is calibrated when it is first read, and then kept on disk."""

    def __init__(self, network: Any, tokenizer: Any, fingerprint: stored.Record) -> None:
        self.network, self.tokenizer = network, tokenizer
        self._identity = fingerprint.get("sha256") or fingerprint
        self._groups: dict[Group, dict[str, Curvature]] = {}

    def of(self, group: Group) -> dict[str, Curvature]:
        if group not in self._groups:
            rows = self.tokenizer(calibration_texts(), verbose=False)["input_ids"]
            rows = [row[: context_length(self.network)] for row in rows]
            layers = layers_of(self.network, group)
            about = [FORMAT_VERSION, self._identity, str(self.network.dtype), list(layers), rows]
            name = hashlib.sha256(json.dumps(about).encode()).hexdigest()[:32]
            if (tensors := cache.load(name)) is None:
                tensors = _flattened(_calibrate(self.network, layers, rows))
                cache.save(name, tensors)
            self._groups[group] = _nested(tensors)
        return self._groups[group]


def _flattened(curvatures: dict[str, Curvature]) -> cache.Tensors:
    return {
        f"{name} {number}": tensor
        for name, (inputs, gradients) in curvatures.items()
        for number, tensor in enumerate((*inputs, *gradients))
    }


def _nested(tensors: cache.Tensors) -> dict[str, Curvature]:
    parts = defaultdict(list)
    for name, tensor in tensors.items():
        parts[name.rpartition(" ")[0]].append(tensor)
    return {name: Curvature(Covariance(*p[:2]), Covariance(*p[2:])) for name, p in parts.items()}


def _calibrate(network: Any, layers: dict[str, Any], rows: list[list[int]]) -> dict[str, Curvature]:
    """The samples wait in the CPU's memory in bfloat16, and go to the device a layer at a time."""
    samples: dict[str, list[tuple[torch.Tensor, torch.Tensor]]] = defaultdict(list)
    curvatures = {}
    with progress_bar("calibrating the base model", "steps", len(rows) + len(layers)) as bar:
        for row in rows:
            for name, *pair in on_device_or_cpu(
                network.device, partial(_sample, network, layers, row)
            ):
                samples[name].append((pair[0], pair[1]))
            bar.update()
        free_memory()
        for name in list(samples):
            inputs, gradients = (torch.cat(each) for each in zip(*samples.pop(name), strict=True))
            if not gradients.isfinite().all():
                raise UnreadableError("the base model's gradients are not finite numbers")
            work = partial(_curvature, inputs, gradients)
            curvatures[name] = on_device_or_cpu(network.device, work)
            bar.update()
    return curvatures


def _curvature(inputs: torch.Tensor, gradients: torch.Tensor, device: torch.device) -> Curvature:
    return Curvature(Covariance.of(inputs.to(device)), Covariance.of(gradients.to(device)))


def _sample(
    network: Any, layers: dict[str, Any], row: list[int], memory: torch.device
) -> list[tuple[str, torch.Tensor, torch.Tensor]]:
    """Each layer's inputs, and the gradients of the ordinary loss at its outputs."""
    calls: list[tuple[str, torch.Tensor, torch.Tensor]] = []

    def note(name: str, layer: Any, inputs: Any, output: torch.Tensor) -> torch.Tensor:
        calls.append((name, inputs[0].detach(), output.requires_grad_()))
        # A copy, since the architecture may go on to change it in place.
        return output.clone()

    tokens = torch.tensor([row], device=network.device)
    is_short = memory != network.device
    with ExitStack() as stack:
        stack.enter_context(torch.enable_grad())
        stack.enter_context(torch.autograd.graph.save_on_cpu() if is_short else nullcontext())
        for name, layer in layers.items():
            stack.enter_context(layer.register_forward_hook(partial(note, name)))
        logits = network.requires_grad_(False)(input_ids=tokens, use_cache=False).logits[0, :-1]
        targets = tokens[0, 1:].to(logits.device)
        loss = torch.nn.functional.cross_entropy(logits.float(), targets, reduction="sum")
    if not calls:
        return []
    gradients = torch.autograd.grad(loss, [each for *_, each in calls], materialize_grads=True)
    return [
        (name, _rows(inputs), _rows(gradient))
        for (name, inputs, _), gradient in zip(calls, gradients, strict=True)
    ]


def _rows(tensor: torch.Tensor) -> torch.Tensor:
    """Without the first token's, whose activations are huge and like no other's."""
    return tensor.flatten(0, -2)[1:].to("cpu", torch.bfloat16)
