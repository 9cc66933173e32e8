"""Testing whether a model has seen marked text, and rechecking the evidence.

`LocalModel` is in `cuemark.audit.local` and `EndpointModel` in `cuemark.audit.endpoint`, so that
this package imports with the core install alone.
"""

from .auditing import audit, estimate_cost
from .detection.base import Cost
from .evidence.verification import Trusted, Verification, verify
from .many import SuspectResult, audit_many
from .models.forks import Branch
from .models.interface import (
    Answer,
    CallableModel,
    Model,
    ProbabilityModel,
    Request,
    Sampling,
    ScoringModel,
    Status,
)
from .models.manual import AnswersAwaitedError, PastedModel
from .settings import Settings
from .verdict import Verdict

__all__ = [
    "Answer",
    "AnswersAwaitedError",
    "Branch",
    "CallableModel",
    "Cost",
    "Model",
    "PastedModel",
    "ProbabilityModel",
    "Request",
    "Sampling",
    "ScoringModel",
    "Settings",
    "Status",
    "SuspectResult",
    "Trusted",
    "Verdict",
    "Verification",
    "audit",
    "audit_many",
    "estimate_cost",
    "verify",
]
