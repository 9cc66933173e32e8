"""Loading a transformers model or a PEFT adapter onto the best device there is."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, stored
from cuemark.errors import needs_extra

with needs_extra("audit", "a local model"):
    import torch
    import transformers
    from transformers import AutoModelForCausalLM, AutoTokenizer
    from transformers.utils.hub import cached_file

_ADAPTER_CONFIG = "adapter_config.json"
_DEFINING_SUFFIXES = {".safetensors", ".bin", ".json", ".model", ".jinja", ".txt"}


def best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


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


def _find(name: str, file: str) -> str | None:
    if Path(name).is_dir():
        return str(Path(name, file)) if Path(name, file).is_file() else None
    if name.startswith((".", "/", "~")) or name.count("/") > 1 or Path(name).exists():
        raise CuemarkError(f"{name}: is neither a model's folder nor a hub id")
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
        tokenizer = AutoTokenizer.from_pretrained(source, trust_remote_code=False)
        if not tokenizer.encode("a word", add_special_tokens=False):
            raise CuemarkError(f"{source}: has no usable tokenizer files")
        return tokenizer


def load_model(name: str, base: str | None = None, **arguments: Any) -> Any:
    """Load every weight or fail: a partly loaded model would give a confident false negative."""
    with loading(base or name):
        loaded: Any = AutoModelForCausalLM.from_pretrained(
            base or name, trust_remote_code=False, output_loading_info=True, **arguments
        )
    model, report = loaded
    if missing := sorted(report["missing_keys"]):
        raise CuemarkError(f"{base or name}: lacks {len(missing)} weights, such as {missing[0]}")
    if base:
        with loading(name):
            model = _with_adapter(model, name)
    return model.eval()


def _with_adapter(model: Any, name: str) -> Any:
    with needs_extra("audit", "a PEFT adapter"):
        import peft

    saved = peft.load_peft_weights(name, device="cpu")
    # An adapter trained with added tokens brings embeddings of its own size.
    for key, weight in saved.items():
        if key.endswith(("embed_tokens.weight", "wte.weight")):
            model.resize_token_embeddings(len(weight), mean_resizing=False)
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
