"""Calibrations on disk. One that is missing or damaged costs only the time to make it again."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import torch

from cuemark import CuemarkError
from cuemark._support.atomic import atomic_file

Tensors = dict[str, torch.Tensor]


def folder() -> Path:
    if chosen := os.environ.get("CUEMARK_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "cuemark")


def _path(name: str) -> Path:
    return folder() / f"calibration-{name}.pt"


def _digest(name: str, tensors: Tensors) -> str:
    digest = hashlib.sha256(name.encode())
    for part, tensor in tensors.items():
        digest.update(f"{part} {tensor.dtype} {tuple(tensor.shape)}".encode())
        digest.update(tensor.contiguous().numpy().tobytes())
    return digest.hexdigest()


def load(name: str) -> Tensors | None:
    # Damage can show as any error of the zip reader, the unpickler or the lines below.
    with suppress(Exception):
        saved = torch.load(_path(name), map_location="cpu", weights_only=True)
        if saved["sha256"] == _digest(name, saved["tensors"]):
            return dict(saved["tensors"])
    return None


def save(name: str, tensors: Tensors) -> None:
    """An audit goes on where the folder is full or cannot be written."""
    with suppress(CuemarkError, OSError, RuntimeError), atomic_file(_path(name)) as file:
        torch.save({"sha256": _digest(name, tensors), "tensors": tensors}, file)
