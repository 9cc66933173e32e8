"""Would a mark reach a training set, and where does it die?"""

from .by_eye import probe_page
from .probe import probe_text, read_probe
from .running import Choices, robustness

__all__ = ["Choices", "probe_page", "probe_text", "read_probe", "robustness"]
