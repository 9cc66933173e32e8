"""Reading a mark from the change between a base model's weights and a suspect's.

Training on a token moves a linear layer by (output gradient) x (input). Most of that is common to
all text and lies in few directions. Dividing the change by the covariances of both leaves what is
rare, such as a mark. Nudging the base along the result shows which characters it favours.

    layers.py       which layers are read
    calibration.py  their covariances on fixed texts, kept by cache.py
    covariance.py   dividing by a covariance
    change.py       what the suspect did to each layer
    nudge.py        the two together, added to the base

Every constant here is part of the rule `mixture-2`, and a change to one needs a new rule.
"""

from .calibration import Calibration
from .layers import UnreadableError
from .nudge import Nudges, nudged, whitened_changes

__all__ = ["Calibration", "Nudges", "UnreadableError", "nudged", "whitened_changes"]
