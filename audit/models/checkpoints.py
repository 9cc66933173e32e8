"""What the name of a model stands for, judged from its files before any weight is loaded."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cuemark import CuemarkError, stored
from cuemark._support.wording import one_line
from cuemark.errors import needs_extra

with needs_extra("audit", "a local model"):
    import transformers
    from transformers.utils.hub import cached_file, has_file

CONFIG, ADAPTER_CONFIG = "config.json", "adapter_config.json"
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
)
_ADAPTER_WEIGHTS = ("adapter_model.safetensors", "adapter_model.bin")
_MLX_ADAPTER_WEIGHTS = ("adapters.safetensors", "adapters.npz")
_DEFINING_SUFFIXES = {".safetensors", ".bin", ".json", ".model", ".jinja", ".txt"}
_LFS_POINTER = b"version https://git-lfs"


class Checkpoint(NamedTuple):
    """Where a model's full weights are, and the PEFT adapter that goes on top of them."""

    weights: str
    adapter: str | None = None

    @property
    def is_adapter_alone(self) -> bool:
        return self.adapter not in (None, self.weights)


def locate(name: str, base: str | None = None, own_weights: bool = True) -> Checkpoint:
    """An adapter goes on the full weights beside it, else on `base`, else on the base it names."""
    with reading(name):
        if gguf_file(name):
            return Checkpoint(name)
        path = find(name, ADAPTER_CONFIG)
        config = _read_json(path) if path else {}
        if "peft_type" not in config:
            _refuse_unless_full_model(name, config)
            return Checkpoint(name)
        if own_weights and find(name, CONFIG) and any(has_file(name, each) for each in _WEIGHTS):
            return Checkpoint(name, name)
    return Checkpoint(base or _named_base(name, config.get("base_model_name_or_path")), name)


def _read_json(path: str) -> stored.Record:
    _refuse_pointer(Path(path))
    return stored.parse_object(stored.read_bytes(path), path, "model's configuration")


def _refuse_unless_full_model(name: str, adapter_config: stored.Record) -> None:
    folder = Path(name)
    if "lora_parameters" in adapter_config or _holds(folder, _MLX_ADAPTER_WEIGHTS):
        raise CuemarkError(
            f"{name}: is an adapter for Apple's MLX, which PEFT cannot read: merge it into its "
            "base with mlx_lm.fuse, without quantisation, and audit the result"
        )
    if adapter_config:
        raise CuemarkError(f"{name}: its {ADAPTER_CONFIG} has no 'peft_type': PEFT did not save it")
    if _holds(folder, _ADAPTER_WEIGHTS):
        raise CuemarkError(f"{name}: holds an adapter's weights, but not their {ADAPTER_CONFIG}")
    if folder.is_dir() and not (folder / CONFIG).exists():
        inner = models_in(folder)
        hint = f"; {inner[0]} is one" if inner else ""
        raise CuemarkError(f"{name}: holds no model: it has no {CONFIG} or {ADAPTER_CONFIG}{hint}")


def _named_base(adapter: str, base: object) -> str:
    if not isinstance(base, str) or not base:
        raise CuemarkError(f"{adapter}: names no base model: give one with --base-model")
    for path in (Path(base).expanduser(), Path(adapter).resolve().parent / base):
        if Path(adapter).is_dir() and path.exists():
            return str(path)
    if not _is_hub_id(base) and not Path(base).exists():
        raise CuemarkError(
            f"{adapter}: its base model, {base}, is not on this machine: "
            "give a copy with --base-model"
        )
    return base


def _holds(folder: Path, files: tuple[str, ...]) -> bool:
    return any((folder / each).exists() for each in files)


def _is_hub_id(name: str) -> bool:
    is_path = name.startswith((".", "/", "~")) or name.count("/") > 1 or {"\\", ":"} & set(name)
    return not (is_path or Path(name).exists())


def _is_configured(folder: Path) -> bool:
    return _holds(folder, (CONFIG, ADAPTER_CONFIG))


def _gguf_files(folder: Path) -> list[Path]:
    """Without the image encoders, which llama.cpp keeps in files of their own."""
    return [each for each in sorted(folder.glob("*.gguf")) if "mmproj" not in each.name]


def models_in(folder: Path) -> list[Path]:
    """The GGUF files and the folders of models in a folder, at any depth."""
    found, waiting, seen = [], [folder], set()
    while waiting:
        if (inner := waiting.pop()).resolve() in seen:
            continue
        seen.add(inner.resolve())
        if _holds(inner, (CONFIG, ADAPTER_CONFIG, *_WEIGHTS, *_ADAPTER_WEIGHTS)):
            found.append(inner)
        else:
            found += _gguf_files(inner)
            waiting += sorted((each for each in inner.glob("[!.]*") if each.is_dir()), reverse=True)
    return sorted(found)


def gguf_file(name: str) -> Path | None:
    """A GGUF file, given itself or as the only model in its folder."""
    path = Path(name)
    if path.is_dir() and not _is_configured(path):
        files = _gguf_files(path)
        if len(files) > 1:
            raise CuemarkError(f"{name}: holds several GGUF files: give one, such as {files[0]}")
        path = files[0] if files else path
    if not path.is_file():
        return None
    _refuse_pointer(path)
    if not _begins_with(path, b"GGUF"):
        raise CuemarkError(f"{path}: is no GGUF file: for any other model, give its folder")
    return path


def find(name: str, file: str) -> str | None:
    """The path of one of a model's files, which is fetched if the model is on the hub."""
    if gguf_file(name):
        return None
    if Path(name).is_dir():
        return str(Path(name, file)) if Path(name, file).is_file() else None
    if not _is_hub_id(name):
        raise CuemarkError(f"{name}: is neither a model's folder, a GGUF file nor a hub id")
    return cached_file(name, file, _raise_exceptions_for_missing_entries=False)


def _begins_with(path: Path, start: bytes) -> bool:
    with open(path, "rb") as file:
        return file.read(len(start)) == start


def _refuse_pointer(path: Path) -> None:
    if _begins_with(path, _LFS_POINTER):
        raise CuemarkError(
            f"{path}: is only Git LFS's pointer to the real file: run 'git lfs pull' in its folder"
        )


def _defining_files(folder: Path) -> list[Path]:
    files = sorted(folder.glob("*"))
    return [each for each in files if each.suffix in _DEFINING_SUFFIXES and each.is_file()]


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Make any failure to load an error of one line, and keep loading quiet."""
    transformers.logging.disable_progress_bar()  # type: ignore[no-untyped-call]
    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity(max(verbosity, logging.ERROR))
    try:
        yield
    except CuemarkError:
        raise
    except Exception as error:
        # No library says so when it stumbles over a pointer.
        for path in _defining_files(Path(name)):
            _refuse_pointer(path)
        cause = one_line(error, 400) or type(error).__name__
        raise CuemarkError(f"{name}: cannot be loaded as a model: {cause}") from error
    finally:
        transformers.logging.set_verbosity(verbosity)


def fingerprint(name: str) -> stored.Record:
    """Identify a folder by the hash of its files, and a hub model by its revision."""
    with reading(name):
        if gguf := gguf_file(name):
            return {"name": gguf.name, "sha256": _digest(gguf).hex()}
        folder = Path(name)
        if not folder.is_dir():
            config = find(name, ADAPTER_CONFIG) or find(name, CONFIG)
            if config is None:
                raise CuemarkError(f"{name}: has no {CONFIG}")
            return {"name": name, "revision": Path(config).parent.name}
        listing = b"".join(each.name.encode() + _digest(each) for each in _defining_files(folder))
    return {"name": folder.resolve().name, "sha256": hashlib.sha256(listing).hexdigest()}


def _digest(path: Path) -> bytes:
    status = path.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _digest_once(path.resolve(), version)


@cache
def _digest_once(path: Path, version: tuple[int, ...]) -> bytes:
    """Weights take minutes to hash, and many suspects share a base. `version` keys the cache."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
