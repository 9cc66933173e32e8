"""Putting a PEFT adapter on a network while leaving that network exactly as it was.

PEFT works in place: it swaps layers, and loads an adapter's whole layers and biases over the
base's. So it is given a twin, which has modules of its own and shares the memory of the weights.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from cuemark import CuemarkError
from cuemark._support.wording import one_line
from cuemark.errors import needs_extra

with needs_extra("audit", "a PEFT adapter"):
    import peft
    import torch


def read_weights(name: str) -> dict[str, Any]:
    return dict(peft.load_peft_weights(name, device="cpu"))


def put_on(network: Any, name: str, saved: Mapping[str, Any], tokens: Callable[[], int]) -> Any:
    """Return a new network. `saved` are the adapter's weights; `tokens` counts its vocabulary."""
    if "disk" in getattr(network, "hf_device_map", {}).values():
        # PEFT would write the adapted weights over the base's own files.
        raise CuemarkError(f"{name}: its base, {network.name_or_path}, does not fit in memory")
    config = peft.PeftConfig.from_pretrained(name)
    # A named method, such as PiSSA or OLoRA, subtracts its starting point from the base's weights.
    method = getattr(config, "init_lora_weights", True)
    rewrites_base = isinstance(method, str) and method != "gaussian"
    model = copy.deepcopy(network) if rewrites_base else _twin(network)
    size = _trained_vocabulary(model, saved, tokens)
    gpus = {each.device.index for each in model.parameters() if each.is_cuda}
    # What the adapter does not bring is random, and must be the same at every load.
    with torch.random.fork_rng(sorted(gpus)):
        torch.manual_seed(0)
        if size and size != len(model.get_input_embeddings().weight):
            model.resize_token_embeddings(size, mean_resizing=False)
        try:
            adapted = peft.PeftModel.from_pretrained(
                model, name, config=config, strict_adapter_check="error", torch_device="cpu"
            )
        except (RuntimeError, ValueError, KeyError) as error:
            if isinstance(error, torch.OutOfMemoryError):
                raise
            raise CuemarkError(
                f"{name}: its weights do not match the base model, {network.name_or_path}, which "
                f"--base-model can replace: {one_line(error, 300)}"
            ) from error
    return adapted.eval()


class _SharingTensors(torch.overrides.TorchFunctionMode):
    """Makes a deep copy share every tensor: buffers, offloaded weights, a quantiser's state."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is torch.Tensor.__deepcopy__:
            return args[0].detach()
        return func(*args, **kwargs or {})


def _twin(network: Any) -> Any:
    # A quantised weight is of a class of its own, which no adapter saves or loads.
    shared = {
        id(each): torch.nn.Parameter(each.detach(), each.requires_grad)
        if type(each) is torch.nn.Parameter
        else each
        for each in network.parameters()
    }
    with _SharingTensors():
        twin = copy.deepcopy(network, shared)
    for module in twin.modules():
        module.register_load_state_dict_pre_hook(_unshare)
    return twin


def _unshare(module: Any, incoming: Mapping[str, Any], prefix: str, *_: Any) -> None:
    """Give a weight memory of its own just before it is overwritten."""
    for name, tensor in (*module.named_parameters(recurse=False), *module.named_buffers("", False)):
        if prefix + name in incoming:
            tensor.data = tensor.data.clone()


def _trained_vocabulary(
    model: Any, saved: Mapping[str, Any], tokens: Callable[[], int]
) -> int | None:
    """The size of the embeddings that the adapter was trained with, if its weights tell."""
    ends = (model.get_input_embeddings(), model.get_output_embeddings())
    layers = [path.rpartition(".")[2] for path, layer in model.named_modules() if layer in ends]
    for key, weight in saved.items():
        part = next((key.rpartition(f".{each}.")[2] for each in layers if f".{each}." in key), "")
        if part.endswith("lora_embedding_A"):
            return int(weight.shape[1])
        if part in (
            "weight",
            "base_layer.weight",
            "token_adapter.base_layer.weight",
            "lora_B.weight",
        ):
            return len(weight)
    if any("trainable_tokens" in key for key in saved):
        return max(tokens(), len(ends[0].weight))
    return None
