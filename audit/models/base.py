"""A base model, which is loaded once and serves any number of suspects."""

from functools import cached_property
from typing import Any

from cuemark import stored
from cuemark._support.atomic import StrPath

from ..weights import Calibration, Reader
from . import loading
from .checkpoints import Checkpoint, fingerprint, locate
from .scoring import Scorer


class Base:
    """The model that suspects were tuned from. No adapter that is put on it changes `network`."""

    def __init__(self, name: StrPath, *, device: str | None = None, dtype: str | None = None):
        if device is not None:
            loading.check_device(device)
        self.name = str(name)
        self.device = device
        self.dtype = loading.audit_dtype(device, dtype)
        self._checkpoint = locate(self.name)
        self.fingerprint: stored.Record = fingerprint(self.name)
        self._network: Any = None
        self._auto_class: Any = None
        self._scorer: Scorer | None = None
        self._calibration: Calibration | None = None
        self._reader: Reader | None = None

    def __str__(self) -> str:
        return self.name

    @cached_property
    def tokenizer(self) -> Any:
        return loading.load_tokenizer(self.name, self._checkpoint.weights)

    @property
    def network(self) -> Any:
        if self._network is None:
            self._load({})
        return self._network

    def scorer(self, tokenizer: Any) -> Scorer:
        """It is kept, so that the base answers a prompt once for all of its suspects."""
        if self._scorer is None or self._scorer.tokenizer is not tokenizer:
            self._scorer = Scorer(self.network, tokenizer)
        return self._scorer

    def reader(self, tokenizer: Any) -> Reader:
        scorer = self.scorer(tokenizer)
        if self._reader is None or self._reader.scorer is not scorer:
            self._reader = Reader(scorer)
        return self._reader

    def calibration(self, tokenizer: Any) -> Calibration:
        if self._calibration is None or self._calibration.tokenizer is not tokenizer:
            self._calibration = Calibration(self.network, tokenizer, self.fingerprint)
        return self._calibration

    def with_adapter(self, name: str) -> Any:
        """Return a new network that shares this one's weights. Drop it to take the adapter off."""
        saved = loading.adapter_weights(name)
        self._load(saved)
        adapted = loading.with_adapter(self._network, Checkpoint(self.name, name), saved)
        return loading.refusing_nan(adapted)

    def _load(self, adapter: dict[str, Any]) -> None:
        """Only a multimodal model is ever loaded again: whole for some adapters, else in part."""
        own = loading.adapter_weights(self._checkpoint.adapter)
        auto_class = loading.model_class(self._checkpoint.weights, adapter | own)
        if self._network is not None:
            if auto_class is self._auto_class:
                return
            self._network = self._scorer = self._calibration = self._reader = None
            loading.free_memory()
        where = loading.placement(self.device, self.dtype)
        network = loading.load_weights(self._checkpoint.weights, auto_class, **where)
        if own:
            # A base that is itself an adapter is merged, so that it has plain layers.
            network = loading.with_adapter(network, self._checkpoint, own)
            network = getattr(network, "merge_and_unload", lambda: network)()
        self._network, self._auto_class = loading.refusing_nan(network), auto_class
