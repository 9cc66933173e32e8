"""The sources of bets that compare a model with its base: the shift, and the weights."""

from collections.abc import Sequence

from ..models.interface import Status, View
from . import fork_opinions
from .base import Answers, Kind, Test
from .passages import Passage
from .sources import OWN, SHIFT, WEIGHTS, Heard, Traces
from .terms import Terms


def unusable_sources(plan: Terms) -> dict[str, str]:
    """Why the plan has no bets from the shift or the weights, for each that it has none from."""
    views, causes = plan.views, {}
    if plan.access.bets != "probabilities":
        causes = dict.fromkeys((SHIFT, WEIGHTS), "the bets are not made from full probabilities")
    elif View.BASE not in views:
        gain = "finds a far fainter trace" if View.OWN in views else "finds a fainter trace"
        cause = f"no base model is known. Naming it with --base-model {gain}"
        causes = dict.fromkeys((SHIFT, WEIGHTS), cause)
    if View.OWN not in views:
        causes[WEIGHTS] = "the model's weights are not at hand"
    elif View.NUDGED not in views:
        causes.setdefault(WEIGHTS, "this back end cannot read them")
    return causes


class Comparison:
    """`sources` are all that the plan bets from. The answers of `base` are the control's too."""

    def __init__(self, test: Test, passages: Sequence[Passage]) -> None:
        plan = test.plan
        self._alphabet = test.scheme.alphabet
        self._is_traced = View.OWN in plan.views
        self.sources = [s for s in (OWN, SHIFT, WEIGHTS) if s not in unusable_sources(plan)]
        self.base = Traces(test, passages, Kind.TRACE_BASE, "control")
        self._nudged = Traces(test, passages, Kind.TRACE_NUDGED, "weights")

    @property
    def traces(self) -> list[Traces]:
        """Those that must be asked before the first bet."""
        return [self.base] * (SHIFT in self.sources) + [self._nudged] * (WEIGHTS in self.sources)

    def added_to(self, heard: Heard, revealed: str, form: str, answers: Answers) -> Heard:
        if SHIFT not in self.sources:
            return heard
        base = self.base.answers(revealed, form, answers)
        moved = [
            own.forks if self._is_traced else fork_opinions.on_forks_of(own, traced, self._alphabet)
            for own, traced in zip(heard.answers, base, strict=True)
        ]
        opinions = {SHIFT: fork_opinions.shift(moved, base)}
        if WEIGHTS in self.sources:
            nudged = [each.forks for each in self._nudged.answers(revealed, form, answers)]
            opinions[WEIGHTS] = fork_opinions.shift(nudged, base)
        return heard._replace(opinions=heard.opinions | opinions)

    def failures(self, revealed: str, answers: Answers) -> dict[str, str]:
        """Why a source of the plan had nothing for the bet after `revealed`. It kept its stake."""
        causes = {}
        for name, source in zip(self.sources[1:], self.traces, strict=True):
            got = source.answers(revealed, next(iter(source.forms)), answers)
            if all(each.status != Status.ANSWERED for each in got):
                causes[name] = got[0].detail
        return causes
