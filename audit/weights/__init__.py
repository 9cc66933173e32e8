"""Reading a mark from the change between a base model's weights and a suspect's.

Training on a token moves a linear layer by (output gradient) x (input). Most of that is common to
all text and lies in few directions. Dividing the change by the covariances of both leaves what is
rare, such as a mark. Nudging the base along the result shows which characters it favours.

    layers.py       which layers are read
    calibration.py  their covariances on fixed texts, kept by cache.py
    gradients.py    a layer's inputs and gradients in one forward pass
    covariance.py   dividing by a covariance
    change.py       what the suspect did to each layer
    nudge.py        the two together, added to the base
    sequel.py       what the nudge does to the token after each character
    reader.py       the scores of both, for any number of suspects

Every constant here is part of the rule `mixture-2`, and a change to one needs a new rule.
"""

from .calibration import Calibration
from .layers import UnreadableError
from .nudge import Nudges, whitened_changes
from .reader import Reader

__all__ = ["Calibration", "Nudges", "Reader", "UnreadableError", "whitened_changes"]
