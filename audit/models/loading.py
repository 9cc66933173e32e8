"""Loading a transformers model or a PEFT adapter onto the best device there is."""

import gc
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from cuemark import CuemarkError
from cuemark.errors import needs_extra

from .checkpoints import CONFIG, Checkpoint, find, gguf_file, reading
from .checkpoints import fingerprint as fingerprint

with needs_extra("audit", "a local model"):
    import torch
    from transformers import (
        CONFIG_MAPPING,
        AutoConfig,
        AutoModelForCausalLM,
        AutoModelForImageTextToText,
        AutoModelForMaskedLM,
        AutoTokenizer,
        PreTrainedConfig,
    )

T = TypeVar("T")

DTYPES = ("float32", "bfloat16", "float16")
_VOCABULARIES = (
    "tokenizer.json",
    "tokenizer.model",
    "vocab.json",
    "vocab.txt",
    "spiece.model",
    "sentencepiece.bpe.model",
    "tekken.json",
)
# Weights that a checkpoint may hold and its next token does not depend on.
_IDLE_WEIGHTS = re.compile(
    r"""
      visual | vision | image | audio | speech | multi_modal | mm_projector  # other senses
    | \bmtp | nextn                                  # heads that guess further tokens
    | \b(v_head | value_head)\.                      # left by reinforcement learning
    | (attn|attention)\.(masked_)?bias$ | causal_mask | inv_freq | position_ids  # constants
    | \.(k|v|kv)_scale$                              # for a server's quantised cache
    """,
    re.VERBOSE,
)
# Only CUDA's allocator has an exception of its own. The others say it in words.
_OUT_OF_MEMORY = re.compile(
    r"""
      out[ ]of[ ]memory | invalid[ ]buffer[ ]size                 # MPS backend out of memory
    | can't[ ]allocate[ ]memory | not[ ]enough[ ]memory | bad_alloc  # the CPU's allocators
    | could[ ]not[ ]create[ ]a[ ]memory                           # oneDNN
    | ALLOC_FAILED | OUT_OF_(?:DEVICE_|HOST_)?(?:MEMORY|RESOURCES)  # CUBLAS_STATUS_ALLOC_FAILED
    """,
    re.IGNORECASE | re.VERBOSE,
)


def best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def check_device(device: str) -> None:
    """Left alone, transformers would run on the CPU without a word."""
    try:
        wanted = torch.device(device)
        there = wanted.type == "cpu" or (
            (backend := torch.get_device_module(wanted.type)).is_available()
            and (wanted.index or 0) < max(backend.device_count(), 1)
        )
    except (RuntimeError, AttributeError):
        raise CuemarkError(f"{device!a} is not a device: give cpu, mps, cuda or cuda:N") from None
    if not there:
        raise CuemarkError(f"this machine, or this build of torch, has no device {device!a}")


def is_out_of_memory(error: BaseException) -> bool:
    is_typed = isinstance(error, torch.OutOfMemoryError | MemoryError)
    return is_typed or bool(_OUT_OF_MEMORY.search(str(error)))


def free_memory() -> None:
    gc.collect()
    for backend in (torch.cuda, torch.mps, torch.xpu):
        if backend.is_available() and backend.device_count():
            backend.empty_cache()


def on_device_or_cpu(device: torch.device, work: Callable[[torch.device], T]) -> T:
    """Do `work` in a device's memory, or again in the CPU's if that runs out."""
    try:
        return work(device)
    except Exception as error:
        if device.type == "cpu" or not is_out_of_memory(error):
            raise
    free_memory()
    return work(torch.device("cpu"))


def _has_bfloat16(gpu: int) -> bool:
    with torch.cuda.device(gpu):
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))


def best_dtype(device: str) -> torch.dtype:
    """bfloat16 where the hardware has it. A CPU mostly emulates it, several times slower."""
    if device.startswith("cuda"):
        index = torch.device(device).index
        # -1 is the current GPU, which is all that torch itself would ask.
        used = range(torch.cuda.device_count()) if index is None else [index]
        native = all(map(_has_bfloat16, used or [-1]))
        return torch.bfloat16 if native else torch.float16
    if device == "mps" and torch.backends.mps.is_macos_or_newer(14, 0):
        return torch.bfloat16
    return torch.float32


def audit_dtype(device: str | None, wanted: str | None = None) -> str:
    """Never float16 unasked: the activations of many models exceed its largest number."""
    if wanted not in (None, *DTYPES):
        raise CuemarkError(f"'dtype' must be one of {', '.join(DTYPES)}")
    is_halved = best_dtype(device or best_device()) == torch.bfloat16
    return wanted or ("bfloat16" if is_halved else "float32")


def placement(device: str | None, dtype: str | None = None) -> dict[str, Any]:
    """The arguments of `from_pretrained` for a device. Plain `cuda` spreads over every GPU."""
    device = device or best_device()
    return {
        "dtype": getattr(torch, dtype) if dtype else best_dtype(device),
        "device_map": "auto" if device == "cuda" else device,
    }


def _location(name: str) -> dict[str, Any]:
    """Where `from_pretrained` is to look. A model's own code is never run."""
    gguf = gguf_file(name)
    where = {"pretrained_model_name_or_path": str(gguf.parent) if gguf else name}
    return where | {"trust_remote_code": False} | ({"gguf_file": gguf.name} if gguf else {})


def has_tokenizer(name: str) -> bool:
    with reading(name):
        needed = (_VOCABULARIES, ("tokenizer_config.json", CONFIG))
        return bool(gguf_file(name)) or all(any(find(name, f) for f in each) for each in needed)


def load_tokenizer(name: str, base: str | None = None) -> Any:
    """A model's own tokenizer wins over its base model's: it may have added tokens."""
    source = base if base and not has_tokenizer(name) else name
    with reading(source):
        try:
            # Where mistral-common is installed, its class would take over and hide the template.
            tokenizer = AutoTokenizer.from_pretrained(**_location(source), mistral_format=False)
            if not tokenizer.encode("a word", add_special_tokens=False):
                raise ValueError("its tokenizer knows no words")
        except Exception:
            # transformers blames the tokenizer for the faults of a model, and packages for its own.
            _read_config(source)
            if has_tokenizer(source):
                raise
            raise CuemarkError(
                f"{source}: has no tokenizer files: copy in those that it was trained with"
                + ("" if base else ", or name the model that it was tuned from with --base-model")
            ) from None
    tokenizer.name_or_path = source
    return tokenizer


def _read_config(name: str) -> Any:
    """Refuse a model that does not continue texts, however willingly transformers loads it."""
    location = _location(name)
    if "gguf_file" not in location and not find(name, CONFIG):
        raise CuemarkError(f"{name}: holds no full model: it has no {CONFIG}")
    written, _ = PreTrainedConfig.get_config_dict(**location)
    if written.get("model_type") not in CONFIG_MAPPING and "auto_map" in written:
        raise CuemarkError(
            f"{name}: runs only with code of its own, which cuemark never runs: "
            "serve it yourself, and audit it with --endpoint"
        )
    if "group_size" in (written.get("quantization") or {}):
        raise CuemarkError(
            f"{name}: is quantised for Apple's MLX, which transformers cannot read: "
            "dequantise it with mlx_lm, or serve it and audit it with --endpoint"
        )
    config = AutoConfig.from_pretrained(**location)
    if config.is_encoder_decoder:
        raise CuemarkError(
            f"{name}: is an encoder-decoder model ({config.model_type}), which writes a new text "
            "instead of continuing one: serve it yourself, and audit it with --endpoint"
        )
    is_encoder = type(config) in AutoModelForMaskedLM._model_mapping
    if is_encoder and not getattr(config, "is_decoder", False):
        raise CuemarkError(
            f"{name}: is an encoder ({config.model_type}), which fills gaps in a text instead of "
            "continuing it, so it cannot be audited"
        )
    return config


def model_class(name: str, adapter: Mapping[str, Any]) -> Any:
    """A multimodal checkpoint loads as text-only if it can, unless its adapter knows it whole."""
    with reading(name):
        kind = type(_read_config(name))
    is_whole = any(".language_model." in key for key in adapter)
    if kind in AutoModelForImageTextToText._model_mapping and (
        is_whole or kind not in AutoModelForCausalLM._model_mapping
    ):
        return AutoModelForImageTextToText
    return AutoModelForCausalLM


def load_weights(name: str, auto_class: Any, **arguments: Any) -> Any:
    """Load every weight or fail: a partly loaded model would give a confident false negative."""
    with reading(name):
        location = _location(name)
        model, report = auto_class.from_pretrained(
            location.pop("pretrained_model_name_or_path"),
            output_loading_info=True,
            ignore_mismatched_sizes=True,
            # Sent to look elsewhere, or transformers adds any adapter here and reports on it alone.
            adapter_kwargs={"subfolder": "no-adapter"},
            **location,
            **arguments,
        )
    unused = [key for key in report["unexpected_keys"] if not _IDLE_WEIGHTS.search(key)]
    for keys, fault in (
        (report["missing_keys"], "lacks {} weights"),
        ([key for key, *_ in report["mismatched_keys"]], "has {} weights of the wrong shape"),
        (unused, "has {} weights that its architecture would leave unused"),
    ):
        if keys:
            raise CuemarkError(f"{name}: {fault.format(len(keys))}, such as {min(keys)}")
    return model.eval()


def adapter_weights(name: str | None) -> dict[str, Any]:
    if name is None:
        return {}
    from . import adapters

    with reading(name):
        if Path(name).is_dir() and not any(Path(name).glob("adapter_model.*")):
            raise CuemarkError(f"{name}: lacks the adapter's weights, adapter_model.safetensors")
        return adapters.read_weights(name)


def with_adapter(network: Any, checkpoint: Checkpoint, saved: Mapping[str, Any]) -> Any:
    """Return `network` with the checkpoint's adapter, if it has one. `network` is not changed."""
    base, name = checkpoint
    if name is None:
        return network
    from . import adapters

    with reading(name):
        return adapters.put_on(network, name, saved, lambda: len(load_tokenizer(name, base)))


def load_checkpoint(checkpoint: Checkpoint, **arguments: Any) -> Any:
    saved = adapter_weights(checkpoint.adapter)
    network = load_weights(checkpoint.weights, model_class(checkpoint.weights, saved), **arguments)
    return with_adapter(network, checkpoint, saved)


def load_model(name: str, **arguments: Any) -> Any:
    return load_checkpoint(Checkpoint(name), **arguments)


def refusing_nan(network: Any) -> Any:
    """Make `network` raise rather than give logits that would pass for knowing nothing."""
    if (head := network.get_output_embeddings()) is not None:
        head.register_forward_hook(_refuse_nan)
    return network


def _refuse_nan(head: Any, inputs: Any, logits: torch.Tensor) -> None:
    if logits.numel() and not logits.detach().amax() < torch.inf:
        is_small = logits.dtype == torch.float16
        cause = "float16 overflows, so use --dtype float32" if is_small else "a weight is damaged"
        raise CuemarkError(f"its logits are not numbers (NaN): probably {cause}")
