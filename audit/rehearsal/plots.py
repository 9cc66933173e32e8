"""A rehearsal's results as one figure."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from cuemark import stored
from cuemark._support.atomic import atomic_file
from cuemark._support.intervals import wilson_interval
from cuemark.errors import needs_extra

from ..settings import Settings
from .homoglyphs import Z_THRESHOLD
from .summary import rows_of

with needs_extra("audit", "plotting"):
    from matplotlib.figure import Figure

# The horizontal axis is the first of these that the study varies.
_AXES = {
    "documents": "marked documents",
    "training_documents": "documents in the training set",
    "watermarks": "watermarks in the training set",
}


def plot(results: stored.Record, path: Path) -> None:
    rows = [row for row in rows_of(results, "marks") if row["epoch"] == results["recipe"]["epochs"]]
    axis = next((name for name in _AXES if len({row[name] for row in rows}) > 1), "documents")
    marks = [row for row in rows if "hits" in row]
    baselines = [row for row in rows if "baseline" in row]
    tested = [row for row in rows if "baseline" not in row]
    panels = [(_hit_rates, marks), (_evidence, tested), (_z_scores, baselines)]
    panels = [panel for panel in panels if panel[1]] or panels[:1]
    figure = Figure(figsize=(4.2 * len(panels), 3.4), layout="constrained")
    for axes, (draw, data) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        draw(axes, data, axis)
        axes.set_xlabel(_AXES[axis])
        axes.set_xticks(sorted({row[axis] for row in data}))
        axes.spines[["top", "right"]].set_visible(False)
    with atomic_file(path) as file:
        figure.savefig(file, format="png", dpi=110)


def _by(rows: list[stored.Record], name: str) -> dict[Any, list[stored.Record]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[name]].append(row)
    return dict(sorted(groups.items()))


def _hit_rates(axes: Any, rows: list[stored.Record], axis: str) -> None:
    for scheme, of_scheme in _by(rows, "scheme").items():
        points = _by(of_scheme, axis)
        counts = [
            (sum(row["hits"] for row in group), sum(row["generations"] for row in group))
            for group in points.values()
        ]
        axes.plot(
            list(points), [hits / max(tries, 1) for hits, tries in counts], "o-", label=scheme
        )
        lows, highs = zip(*(wilson_interval(*each) for each in counts), strict=True)
        axes.fill_between(list(points), lows, highs, alpha=0.15)
    axes.set(title="Whole replies per challenge, 95% interval", ylim=(-0.03, 1.03))
    axes.legend(facecolor="whitesmoke")


def _evidence(axes: Any, rows: list[stored.Record], axis: str) -> None:
    for number, (scheme, of_scheme) in enumerate(_by(rows, "scheme").items()):
        for test, marker in (("stepwise", "^"), ("reply", "o")):
            if tested := [row for row in of_scheme if f"{test}_test" in row]:
                strengths = [-math.log10(row[f"{test}_test"]["p_value"]) for row in tested]
                sizes = [row[axis] for row in tested]
                axes.plot(sizes, strengths, f"C{number}{marker}", label=f"{scheme}, {test}")
    axes.axhline(-math.log10(Settings.alpha), color="grey", linestyle="--", label="detected above")
    axes.set(title="Strength of the evidence", ylabel="-log10 p")
    axes.legend(facecolor="whitesmoke")


def _z_scores(axes: Any, rows: list[stored.Record], axis: str) -> None:
    scores = [row["baseline"]["z_score"] for row in rows]
    axes.plot([row[axis] for row in rows], scores, "o", color="C2")
    axes.axhline(Z_THRESHOLD, color="grey", linestyle="--", label="detected below")
    axes.set(title="Homoglyph baseline", ylabel="loss z-score")
    axes.legend(facecolor="whitesmoke")
