"""What ordinary text does to a base model's layers: the covariances of inputs and gradients.

The texts and their marks are fixed here. Whoever could choose them could steer the bets.
"""

import hashlib
import json
from collections import defaultdict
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
from .gradients import layer_calls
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
            sample = partial(layer_calls, network, layers, partial(_loss, network, row))
            for name, inputs, gradients in on_device_or_cpu(network.device, sample):
                # The first token's activations are huge, and like no other's.
                samples[name].append((inputs[1:], gradients[1:]))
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


def _loss(network: Any, row: list[int]) -> torch.Tensor:
    tokens = torch.tensor([row], device=network.device)
    logits = network(input_ids=tokens, use_cache=False).logits[0, :-1]
    targets = tokens[0, 1:].to(logits.device)
    return torch.nn.functional.cross_entropy(logits.float(), targets, reduction="sum")
