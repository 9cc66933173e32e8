"""How sure a measured share is."""

import math

_Z_95 = 1.959964


def wilson_interval(hits: float, trials: int) -> tuple[float, float]:
    """A 95% interval for a rate, which unlike the normal one holds at 0 hits."""
    centre = hits + _Z_95**2 / 2
    spread = _Z_95 * math.sqrt(hits * (trials - hits) / max(trials, 1) + _Z_95**2 / 4)
    total = trials + _Z_95**2
    return max(0.0, (centre - spread) / total), min(1.0, (centre + spread) / total)
