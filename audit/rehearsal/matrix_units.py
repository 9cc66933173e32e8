"""Training in bfloat16 on a CPU that multiplies it natively (AMX, or AVX-512 BF16)."""

import shutil
from functools import partial
from typing import Any

import torch

# Below this, compiling takes longer than it saves.
_FEWEST_WEIGHTS = 50_000_000
_USUAL_TOKENS = 128

#: Each frozen weight and its transpose in the units' own layout, by the address of the plain one.
_packed: dict[tuple[int, bool], torch.Tensor] = {}


def available() -> bool:
    capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    is_native = capabilities.get("amx_bf16") or capabilities.get("avx512_bf16")
    return bool(is_native) and hasattr(torch.ops.mkldnn, "_linear_pointwise")


def would_pay(model: Any) -> bool:
    return available() and model.num_parameters() >= _FEWEST_WEIGHTS


def prepare(model: Any) -> None:
    """Frozen weights become bfloat16. Those that are trained keep float32, for small steps."""
    model.config.use_cache = False
    for weight in model.parameters():
        if not weight.requires_grad:
            weight.data = weight.data.bfloat16()
    pack_frozen_weights(model)
    _compile_layers(model)


@torch.library.custom_op("cuemark::frozen_linear", mutates_args=())
def _frozen_linear(rows: torch.Tensor, weight: torch.Tensor, backward: bool) -> torch.Tensor:
    packed = _packed[weight.data_ptr(), backward]
    product: torch.Tensor = torch.ops.mkldnn._linear_pointwise(
        rows.contiguous(), packed, None, "none", [], ""
    )
    return product


@_frozen_linear.register_fake
def _shape(rows: torch.Tensor, weight: torch.Tensor, backward: bool) -> torch.Tensor:
    return rows.new_empty((*rows.shape[:-1], weight.shape[backward]))


def _remember(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
    ctx.save_for_backward(inputs[1])


def _gradient(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
    return _frozen_linear(gradient, ctx.saved_tensors[0], True), None, None


_frozen_linear.register_autograd(_gradient, setup_context=_remember)


class _FrozenLinear(torch.nn.Linear):
    def forward(self, input: torch.Tensor) -> torch.Tensor:
        product: torch.Tensor = _frozen_linear(input.to(self.weight.dtype), self.weight, False)
        return product if self.bias is None else product + self.bias


def pack_frozen_weights(model: Any) -> None:
    """Lay each frozen matrix out once. Left alone, torch does so at every step."""
    release()
    pack = partial(torch.ops.mkldnn._reorder_linear_weight, batch_size=_USUAL_TOKENS)
    for layer in model.modules():
        if type(layer) is torch.nn.Linear and not layer.weight.requires_grad:
            weight = layer.weight.detach()
            _packed[weight.data_ptr(), False] = pack(weight)
            _packed[weight.data_ptr(), True] = pack(weight.T.contiguous())
            layer.__class__ = _FrozenLinear


def _compile_layers(model: Any) -> None:
    """Fuse the small operations of each layer, where there is a C++ compiler to do it."""
    if shutil.which("g++"):
        for layer in model.modules():
            if type(layer).__name__.endswith("DecoderLayer"):
                layer.compile(dynamic=True)


def release() -> None:
    _packed.clear()
