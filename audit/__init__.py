"""Testing whether a model has seen marked text, and rechecking the evidence.

`LocalModel` is in `cuemark.audit.local` and `EndpointModel` in `cuemark.audit.endpoint`, so that
this package imports with the core install alone.
"""

from .auditing import Cost, audit, estimate_cost
from .evidence.verification import Trusted, Verification, verify
from .models.interface import Answer, CallableModel, Model, Request, Sampling, Status
from .models.manual import AnswersAwaitedError, PastedModel
from .settings import Settings
from .verdict import Verdict

__all__ = [
    "Answer",
    "AnswersAwaitedError",
    "CallableModel",
    "Cost",
    "Model",
    "PastedModel",
    "Request",
    "Sampling",
    "Settings",
    "Status",
    "Trusted",
    "Verdict",
    "Verification",
    "audit",
    "estimate_cost",
    "verify",
]
