"""The geometry of the report's chart of a growing stake."""

import math
from typing import NamedTuple

from ..detection.base import Curve, power_of_ten

_NAMES = {0: "the start", 3: "× a thousand", 6: "× a million", 9: "× a billion", 12: "× a trillion"}
_NAMES |= {-3: "÷ a thousand", -6: "÷ a million"}
_LINE_HEIGHT = 19


class Chart(NamedTuple):
    lines: list[tuple[str, str, float]]
    levels: list[tuple[float, str]]
    ticks: list[tuple[float, int]]
    threshold_y: float
    reply_x: float
    width: int = 760
    height: int = 300
    left: int = 116
    right: int = 650
    top: int = 14
    bottom: int = 256


def draw_curve(curve: Curve) -> Chart:
    frame = Chart([], [], [], 0, 0)
    powers = [0, curve.threshold + 1.5, *(each for line in curve.lines.values() for each in line)]
    stride = 3 * math.ceil((max(powers) - min(powers)) / 24)
    low, high = min(powers) - 1, max(powers) + 0.5
    last = curve.first + max(1, *map(len, curve.lines.values()))

    def x(position: int) -> float:
        share = (min(position, last) - curve.first) / (last - curve.first)
        return round(frame.left + share * (frame.right - frame.left), 1)

    def y(power: float) -> float:
        return round(frame.bottom - (power - low) / (high - low) * (frame.bottom - frame.top), 1)

    for name, line in curve.lines.items():
        points = (f"{x(at)},{y(power)}" for at, power in enumerate([0, *line], curve.first))
        label_y = y(line[-1] if line else 0)
        if frame.lines and abs(label_y - frame.lines[-1][2]) < _LINE_HEIGHT:
            label_y = frame.lines[-1][2] + _LINE_HEIGHT
        frame.lines.append((name, " ".join(points), label_y))
    for power in range(stride * math.ceil(low / stride), math.floor(high) + 1, stride):
        frame.levels.append((y(power), _NAMES.get(power, f"× {power_of_ten(power)}")))
    every = math.ceil((last - curve.first) / 16)
    frame.ticks.extend((x(at), at) for at in range(curve.first, last + 1, every))
    return frame._replace(threshold_y=y(curve.threshold), reply_x=x(curve.reply_from))
