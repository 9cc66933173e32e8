"""Local suspects that were tuned from one base model, and share its one loaded copy."""

from functools import cached_property
from typing import Any, Self

from cuemark._support.atomic import StrPath

from .base import Base
from .checkpoints import locate
from .loading import check_device, free_memory
from .local import LocalModel


class Family:
    """Without `base_model`, the base is the one that the first adapter names."""

    def __init__(self, base_model: StrPath | None, **options: Any) -> None:
        # A fault of the options is no suspect's, so it must not wait for one to be opened.
        device, dtype = options.get("device"), options.get("dtype")
        if device:
            check_device(device)
        self._base = Base(base_model, device=device, dtype=dtype) if base_model else None
        self._options = options

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._base = None
        free_memory()

    def open(self, name: str) -> LocalModel:
        model = LocalModel(name, base_model=self._base, **self._options)
        self._base = model.base
        return model

    def open_base(self, name: str) -> LocalModel:
        """The base itself as a suspect, with no control."""
        # A base that is itself an adapter is held merged, and is audited as the adapter it is.
        if self._base is None or locate(name).adapter:
            return LocalModel(name, **self._options)
        model = _SharedModel(name, **self._options)
        model.shared = self._base
        return model


class _SharedModel(LocalModel):
    shared: Base

    @cached_property
    def network(self) -> Any:
        return self.shared.network
