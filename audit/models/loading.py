"""Loading a transformers model or a PEFT adapter onto the best device there is."""

import gc
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, stored
from cuemark.errors import needs_extra
from cuemark.timestamps.digests import file_digest

with needs_extra("audit", "a local model"):
    import torch
    import transformers
    from transformers import (
        AutoConfig,
        AutoModelForCausalLM,
        AutoModelForImageTextToText,
        AutoTokenizer,
    )
    from transformers.utils.hub import cached_file

_ADAPTER_CONFIG = "adapter_config.json"
_DEFINING_SUFFIXES = {".safetensors", ".bin", ".json", ".model", ".jinja", ".txt"}
# Only CUDA's allocator has an exception of its own. The others say it in words.
_OUT_OF_MEMORY = re.compile(
    r"out of memory|can't allocate memory|not enough memory|invalid buffer size|ALLOC_FAILED|"
    r"bad_alloc|OUT_OF_(?:DEVICE_|HOST_)?(?:MEMORY|RESOURCES)|could not create a memory",
    re.IGNORECASE,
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


def best_dtype(device: str) -> torch.dtype:
    """bfloat16 where the hardware has it. A CPU mostly emulates it, several times slower."""
    if device.startswith("cuda"):
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.bfloat16 if native else torch.float16
    if device == "mps" and torch.backends.mps.is_macos_or_newer(14, 0):
        return torch.bfloat16
    return torch.float32


def placement(device: str | None) -> dict[str, Any]:
    """The arguments of `from_pretrained` for a device. Plain `cuda` spreads over every GPU."""
    device = device or best_device()
    return {"dtype": best_dtype(device), "device_map": "auto" if device == "cuda" else device}


@contextmanager
def loading(name: str) -> Iterator[None]:
    """Make any failure to load an error of one line, and keep loading quiet."""
    transformers.logging.disable_progress_bar()  # type: ignore[no-untyped-call]
    try:
        yield
    except CuemarkError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:400] or type(error).__name__
        raise CuemarkError(f"{name}: cannot be loaded as a model: {cause}") from error


def _gguf_file(name: str) -> Path | None:
    """A GGUF file, given itself or as the only model in its folder."""
    path = Path(name)
    if path.is_dir() and not any(
        (path / each).exists() for each in ("config.json", _ADAPTER_CONFIG)
    ):
        files = [each for each in sorted(path.glob("*.gguf")) if "mmproj" not in each.name]
        if len(files) > 1:
            raise CuemarkError(f"{name}: holds several GGUF files: give one, such as {files[0]}")
        return files[0] if files else None
    if not path.is_file():
        return None
    with open(path, "rb") as file:
        return path if file.read(4) == b"GGUF" else None


def _location(name: str) -> dict[str, Any]:
    """Where `from_pretrained` is to look. A model's own code is never run."""
    gguf = _gguf_file(name)
    where = {"pretrained_model_name_or_path": str(gguf.parent) if gguf else name}
    return where | {"trust_remote_code": False} | ({"gguf_file": gguf.name} if gguf else {})


def _find(name: str, file: str) -> str | None:
    if _gguf_file(name):
        return None
    if Path(name).is_dir():
        return str(Path(name, file)) if Path(name, file).is_file() else None
    if name.startswith((".", "/", "~")) or name.count("/") > 1 or Path(name).exists():
        raise CuemarkError(f"{name}: is neither a model's folder, a GGUF file nor a hub id")
    return cached_file(name, file, _raise_exceptions_for_missing_entries=False)


def base_of(name: str, override: str | None) -> str | None:
    """Return the base model if `name` is a PEFT adapter, else None."""
    with loading(name):
        path = _find(name, _ADAPTER_CONFIG)
    if path is None:
        if override:
            raise CuemarkError(f"{name}: has no {_ADAPTER_CONFIG}, so it takes no base model")
        return None
    config = stored.parse_object(stored.read_bytes(path), path, "adapter")
    base = override or config.get("base_model_name_or_path")
    if not isinstance(base, str) or not base:
        raise CuemarkError(f"{path}: names no base model: give one with --base-model")
    return base


def fingerprint(name: str) -> stored.Record:
    """Identify a folder by the hash of its files, and a hub model by its revision."""
    if gguf := _gguf_file(name):
        return {"name": gguf.name, "sha256": file_digest(gguf)}
    folder = Path(name)
    if not folder.is_dir():
        with loading(name):
            config = _find(name, _ADAPTER_CONFIG) or _find(name, "config.json")
        if config is None:
            raise CuemarkError(f"{name}: has no config.json")
        return {"name": name, "revision": Path(config).parent.name}
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        if path.suffix in _DEFINING_SUFFIXES and path.is_file():
            with open(path, "rb") as file:
                digest.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
    return {"name": folder.resolve().name, "sha256": digest.hexdigest()}


def load_tokenizer(name: str, base: str | None = None) -> Any:
    """An adapter's own tokenizer wins over its base model's: it may have added tokens."""
    with loading(name):
        source = base if base and not _find(name, "tokenizer_config.json") else name
        # Where mistral-common is installed, its own class would take over and hide the template.
        tokenizer = AutoTokenizer.from_pretrained(**_location(source), mistral_format=False)
        if not tokenizer.encode("a word", add_special_tokens=False):
            raise CuemarkError(f"{source}: has no usable tokenizer files")
        return tokenizer


def load_model(name: str, base: str | None = None, **arguments: Any) -> Any:
    """Load every weight or fail: a partly loaded model would give a confident false negative."""
    with loading(name):
        saved = _adapter_weights(name) if base else {}
    with loading(base or name):
        location = _location(base or name)
        loaded: Any = _model_class(location, saved).from_pretrained(
            location.pop("pretrained_model_name_or_path"),
            output_loading_info=True,
            **location,
            **arguments,
        )
    model, report = loaded
    if missing := sorted(report["missing_keys"]):
        raise CuemarkError(f"{base or name}: lacks {len(missing)} weights, such as {missing[0]}")
    if base:
        with loading(name):
            model = _with_adapter(model, name, base, saved)
    return model.eval()


def _adapter_weights(name: str) -> dict[str, Any]:
    with needs_extra("audit", "a PEFT adapter"):
        import peft

    return dict(peft.load_peft_weights(name, device="cpu"))


def _model_class(location: dict[str, Any], adapter: dict[str, Any]) -> Any:
    """A multimodal checkpoint loads as text-only if it can, unless its adapter knows it whole."""
    kind = type(AutoConfig.from_pretrained(**location))
    is_whole = any(".language_model." in key for key in adapter)
    if kind in AutoModelForImageTextToText._model_mapping and (
        is_whole or kind not in AutoModelForCausalLM._model_mapping
    ):
        return AutoModelForImageTextToText
    return AutoModelForCausalLM


def _trained_vocabulary(model: Any, name: str, base: str, saved: dict[str, Any]) -> int | None:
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
        return max(len(load_tokenizer(name, base)), len(ends[0].weight))
    return None


def _with_adapter(model: Any, name: str, base: str, saved: dict[str, Any]) -> Any:
    import peft

    size = _trained_vocabulary(model, name, base, saved)
    if size and size != len(model.get_input_embeddings().weight):
        # Rows that the adapter does not bring are random, and must be the same at every load.
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            model.resize_token_embeddings(size, mean_resizing=False)
    adapted = peft.PeftModel.from_pretrained(model, name)
    # PEFT only warns when the file's weights and the model's layers do not correspond.
    needed = peft.get_peft_model_state_dict(adapted, save_embedding_layers=False)
    unplaced = {key for key in saved if "lora_" in key} - set(needed)
    if unmatched := sorted(set(needed) - set(saved) | unplaced):
        raise CuemarkError(
            f"{name}: {len(unmatched)} adapter weights do not match the base model, "
            f"such as {unmatched[0]}"
        )
    return adapted
