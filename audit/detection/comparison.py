"""The sources of bets that compare a model with its base: the shift, and the weights twice."""

from collections.abc import Sequence

from ..models.interface import Status, View
from . import fork_opinions
from .base import Answers, Kind, Test
from .passages import Passage
from .sources import OWN, SEQUEL, SHIFT, WEIGHTS, Heard, Sequels, Traces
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

    def __init__(self, test: Test, passages: Sequence[Passage], start: int) -> None:
        plan, scheme = test.plan, test.scheme
        self._alphabet, self._start = scheme.alphabet, start
        self._is_traced = View.OWN in plan.views
        self.sources = [s for s in (OWN, SHIFT, WEIGHTS) if s not in unusable_sources(plan)]
        if View.SEQUEL in plan.views and WEIGHTS in self.sources and scheme.syllable_length > 1:
            self.sources.append(SEQUEL)
        self.base = Traces(test, passages, Kind.TRACE_BASE, "control")
        self._nudged = Traces(test, passages, Kind.TRACE_NUDGED, WEIGHTS)
        self._sequels = Sequels(test, passages, Kind.TRACE_SEQUEL, SEQUEL)

    @property
    def traces(self) -> list[Traces]:
        """Those that must be asked before the first bet: one for each source but the first."""
        return [self.base, self._nudged, self._sequels][: len(self.sources) - 1]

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
        if SEQUEL in self.sources:
            sequels = self._sequels.answers(revealed, form, answers)
            opinions[SEQUEL] = fork_opinions.with_sequels(opinions[WEIGHTS], sequels)
            # Else an owner could choose between two stakes, by saying that the reading failed.
            if SEQUEL in self.failures(revealed, answers):
                opinions[SEQUEL] = []
        return heard._replace(opinions=heard.opinions | opinions)

    def failures(self, revealed: str, answers: Answers) -> dict[str, str]:
        """Why a source of the plan had nothing for the first bet. It kept its stake."""
        causes = {}
        for name, source in zip(self.sources[1:], self.traces, strict=True):
            got = source.answers(revealed[: self._start], next(iter(source.forms)), answers)
            if all(each.status != Status.ANSWERED for each in got):
                causes[name] = got[0].detail
        return causes
