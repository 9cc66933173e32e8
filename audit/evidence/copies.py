"""The verifier's own copies of the audited model and of its base."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from cuemark import CuemarkError, stored
from cuemark._support.atomic import StrPath

from ..detection.base import Kind, Step
from ..models.dialect import user_turn_sent
from ..models.interface import Deliver
from ..plan import Plan
from ..session import ask
from .checks import UncheckedError, hash_of

if TYPE_CHECKING:
    from ..models.local import LocalModel


class Copies:
    """Nothing is loaded until a check needs it."""

    def __init__(self, plan: Plan, model: StrPath | None, base: StrPath | None) -> None:
        self.plan, self.model, self.base = plan, model, base

    @cached_property
    def base_fingerprint(self) -> stored.Record:
        from ..models.checkpoints import fingerprint

        return fingerprint(str(self.base))

    @property
    def has_the_owners_base(self) -> bool:
        """Folders may have been renamed, so only hashes and revisions count."""
        owners = self.plan.base
        return bool(self.base and owners and hash_of(owners) == hash_of(self.base_fingerprint))

    @property
    def suspect_has_its_base(self) -> bool:
        """An adapter cannot run without one, and finds it by itself."""
        return "base" in self.plan.model or self.has_the_owners_base

    @cached_property
    def suspect(self) -> "LocalModel":
        """The audited model, as it was loaded then."""
        from ..models.local import LocalModel

        recorded, is_adapter = self.plan.model, "base" in self.plan.model
        lacks_base = is_adapter and self.base is None
        try:
            model = LocalModel(
                str(self.model),
                base_model=self.base if self.suspect_has_its_base else None,
                dtype=recorded.get("dtype"),
                own_weights=not is_adapter,
            )
            found = model.identity(self.plan.key.scheme.alphabet)
        except CuemarkError as error:
            if lacks_base:
                raise UncheckedError(f"nothing was replayed: {error}") from None
            raise
        if hash_of(found) != hash_of(recorded) or ("base" in found) != is_adapter:
            raise ValueError(f"{self.model} is not the model that was audited")
        if is_adapter and hash_of(found["base"]) != hash_of(recorded["base"]):
            said = f"{self.model} was audited on another base, {hash_of(recorded['base'])}"
            raise UncheckedError(f"{said}: give --base-model") if lacks_base else ValueError(said)
        return model

    @cached_property
    def _base_alone(self) -> "LocalModel":
        from ..models.local import LocalModel

        return LocalModel(str(self.base), dtype=self.plan.model.get("dtype"))

    def ask_base(self, step: Step, deliver: Deliver) -> None:
        """Put a step to the verifier's base, as the audit would have put it to the owner's."""
        is_traced = step.kind in (Kind.TRACE, Kind.TRACE_BASE)
        if self.model and self.plan.is_local and self.has_the_owners_base:
            model, kind = self.suspect, Kind.TRACE_BASE if is_traced else Kind.CONTROL
        else:
            model, kind = self._base_alone, Kind.TRACE if is_traced else Kind.SCORES
        sampling = step.sampling
        if not self.plan.is_local:
            sampling = replace(sampling, user_turn=user_turn_sent(sampling))
        ask(model, Step(kind, step.requests, sampling), self.plan.key.scheme.alphabet, deliver)
