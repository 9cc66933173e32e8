"""What a suspect did to each linear layer of its base, as a product of two matrices."""

import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import torch

from ..models.forward_passes import in_float32
from .covariance import Covariance, eigen
from .layers import UnreadableError, blocks, sizes

# After a merged adapter's rank the singular values drop, and lie flat on the noise of rounding.
# That drop is at least so many times the next few. A full fine-tune's values fall smoothly.
_SHARPEST_SMOOTH_DROP, _NEXT_DROPS, _LOWEST_RANK = 4, 4, 4
# Rounding can bury that drop, and then the values fall by less than this from the usual rank to its
# double. It can flatten a full fine-tune's too. But that changes most along the inputs that vary
# most, by so many mean variances or more, and an adapter along those that it drew at random.
_USUAL_RANK, _FLAT_FALL, _LEAST_ALIGNMENT = 16, 1.25, 4
_LAYERS_FOR_THE_RANK = 12


class Change(NamedTuple):
    """The layer's weight has changed by `outputs @ inputs`, or by `outputs` alone."""

    outputs: torch.Tensor
    inputs: torch.Tensor | None = None


def changes(
    base: Any, layers: dict[str, Any], suspect: Any, inputs: Callable[[str], Covariance | None]
) -> Iterator[tuple[str, Change]]:
    """Yield the layers that differ, one at a time and in the CPU's memory.

    `inputs` gives the covariance of a layer's inputs on ordinary text.
    """
    stack = blocks(suspect)
    if len(stack) != len(blocks(base)):
        raise UnreadableError("the model has another number of layers than its base")
    tuned = dict(stack.named_modules())
    if any(name not in tuned or sizes(tuned[name]) != sizes(old) for name, old in layers.items()):
        raise UnreadableError("the model's layers are not of the same shapes as its base's")

    def difference(name: str) -> torch.Tensor:
        return _matrix(tuned[name], suspect) - _matrix(layers[name], base)

    rank: int | None = None
    for name, old in layers.items():
        if _is_untouched(tuned[name], old):
            continue
        if change := _lora(tuned[name], old):
            if change.outputs.any():
                yield name, change
        elif (whole := difference(name)).any():
            if rank is None:
                names = list(layers)
                later = names[names.index(name) :]
                sample = later[:: -(-len(later) // _LAYERS_FOR_THE_RANK)]
                rank = _merged_rank((difference(each), inputs(each)) for each in sample)
            yield name, _leading_part(whole, rank) if rank else Change(whole)


def _is_untouched(tuned: Any, old: Any) -> bool:
    """An adapter shares the memory of the weights that it leaves alone."""
    weights = [getattr(each, "weight", None) for each in (tuned, old)]
    addresses = {None if each is None else each.data_ptr() for each in weights}
    return type(tuned) is type(old) and len(addresses) == 1 and all(addresses)


def _lora(tuned: Any, old: Any) -> Change | None:
    """Plain LoRA has its factors at hand. Every other adapter is read by what it computes."""
    if (
        not hasattr(tuned, "lora_A")
        or tuned.lora_variant
        or not _is_untouched(tuned.base_layer, old)
    ):
        return None
    (name,) = tuned.active_adapters
    outputs, inputs = (each[name].weight.detach() for each in (tuned.lora_B, tuned.lora_A))
    return Change(outputs.float().cpu(), inputs.float().cpu())


@torch.inference_mode()
def _matrix(layer: Any, network: Any) -> torch.Tensor:
    """The matrix that a layer multiplies by, however it is stored, adapted or quantised."""
    if type(layer) is torch.nn.Linear and not layer.weight.is_meta:
        return layer.weight.detach().cpu().float()
    size = sizes(layer)
    assert size is not None
    # The last row is zero, and gives the bias.
    basis = torch.eye(size[0] + 1, size[0], dtype=network.dtype, device=network.device)
    with in_float32(network):
        image: torch.Tensor = layer(basis).float().cpu()
    return (image[:-1] - image[-1]).T


def _spectrum(whole: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The squared singular values in falling order, and as rows the inputs that they act on."""
    is_tall = len(whole) >= whole.shape[1]
    values, vectors = eigen(whole.T @ whole if is_tall else whole @ whole.T)
    rows = vectors.T.flip(0)
    return values.flip(0), rows if is_tall else torch.nn.functional.normalize(rows @ whole)


def _leading_part(whole: torch.Tensor, rank: int) -> Change:
    rows = _spectrum(whole)[1][:rank].clone()
    return Change(whole @ rows.T, rows)


def _merged_rank(sample: Iterable[tuple[torch.Tensor, Covariance | None]]) -> int:
    """The rank of the adapter that was merged into these layers, or 0 for a full fine-tune."""
    spectra, alignments = [], []
    for whole, inputs in sample:
        if inputs is not None and whole.any():
            values, rows = _spectrum(whole)
            spectra.append(values)
            along = inputs.to(rows.device).root_times(rows[:_USUAL_RANK].T).square().sum(0)
            alignments.append(float(along.median() * whole.shape[1] / inputs.variances.sum()))
    if not spectra:
        return 0
    tails = [each[_USUAL_RANK : 2 * _USUAL_RANK].sqrt() for each in spectra]
    is_flat = (
        all(map(len, tails)) and statistics.median(float(t[0] / t[-1]) for t in tails) < _FLAT_FALL
    )
    is_buried = is_flat and statistics.median(alignments) < _LEAST_ALIGNMENT
    return _last_sharp_drop(spectra) or (_USUAL_RANK if is_buried else 0)


def _last_sharp_drop(spectra: list[torch.Tensor]) -> int:
    length = min(map(len, spectra)) // 2
    if length < _NEXT_DROPS + 2:
        return 0
    # Below this share of the largest, float32 cannot tell a squared value from zero.
    floored = torch.stack([each[:length].clamp(min=1e-6 * float(each[0])) for each in spectra])
    drops = -floored.log().mean(0).diff()
    following = drops[1:].unfold(0, _NEXT_DROPS, 1).mean(1)
    sharpness = drops[: len(following)] / following.clamp(min=1e-2)
    # Any fine-tune may have a few directions that dwarf the rest.
    ranks = (sharpness > _SHARPEST_SMOOTH_DROP).nonzero().flatten() + 1
    return max((rank for rank in ranks.tolist() if rank >= _LOWEST_RANK), default=0)
