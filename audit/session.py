"""Carrying a plan out: ask what is missing, journal it, and stop when there is a verdict."""

from collections.abc import Callable
from typing import cast

from cuemark import CuemarkError
from cuemark._support.progress import progress_bar

from .detection.base import Kind, Step
from .detection.terms import Memory
from .evidence.bundle import Bundle
from .evidence.disclosures import Disclosures
from .evidence.journal import Journal
from .evidence.report import render_report
from .models.interface import (
    AdaptingModel,
    Answer,
    ControlledModel,
    Deliver,
    Model,
    Request,
    ScoringModel,
    Status,
    TracingModel,
    View,
)
from .plan import Plan
from .verdict import Outcome, Verdict, follow, unanswered

Notify = Callable[[str], None]

_NOTED = Answer(Status.ANSWERED, detail="a note, sent to nobody")
_UNASKED = Answer(Status.FAILED, detail="this model cannot be asked in that way")
_VIEWS = {
    Kind.TRACE: View.OWN,
    Kind.TRACE_BASE: View.BASE,
    Kind.TRACE_NUDGED: View.NUDGED,
    Kind.TRACE_SEQUEL: View.SEQUEL,
}


def ask(model: Model, step: Step, alphabet: str, deliver: Deliver) -> None:
    if step.kind == Kind.TEXT:
        model.answer(step.requests, step.sampling, deliver)
    elif step.kind == Kind.SCORES:
        cast(ScoringModel, model).score(step.requests, alphabet, step.sampling, deliver)
    elif step.kind == Kind.CONTROL and isinstance(model, ControlledModel):
        model.score_control(step.requests, alphabet, step.sampling, deliver)
    elif step.kind in _VIEWS and isinstance(model, TracingModel):
        model.trace(_VIEWS[step.kind], step.requests, alphabet, step.sampling, deliver)
    else:
        for request in step.requests:
            deliver(request, _NOTED if step.kind == Kind.NOTE else _UNASKED)


def carry_out(wanted: Plan, model: Model, bundle: Bundle, notify: Notify) -> Verdict:
    with bundle.locked():
        plan = bundle.begin(wanted)
        if isinstance(model, AdaptingModel):
            model.adopt(plan.access)
        journal = Journal(bundle.answers)
        outcome = _Session(plan, model, journal, Disclosures(wanted.key, plan.model), notify).run()
        bundle.take_dated_files(wanted.key)
        report = render_report(plan, journal.answers, outcome, bundle)
        bundle.finish(plan, outcome.verdict, report)
    return outcome.verdict


class _Session:
    def __init__(
        self, plan: Plan, model: Model, journal: Journal, record: Disclosures, notify: Notify
    ) -> None:
        self._plan = plan
        self._model = model
        self._journal = journal
        self._record = record
        self._notify = notify

    def run(self) -> Outcome:
        answers = self._journal.answers
        with progress_bar("audit", "requests") as bar:

            def deliver(request: Request, answer: Answer) -> None:
                # A second answer would be a second look.
                if request.id not in answers:
                    self._journal.append(request, answer)
                    bar.update()

            def take(step: Step) -> None:
                if missing := unanswered(step, answers):
                    self._disclose(step)
                    alphabet = self._plan.key.scheme.alphabet
                    ask(self._model, step._replace(requests=missing), alphabet, deliver)

            end = follow(self._plan, answers, take)
        if isinstance(end, list):
            raise CuemarkError("the model left requests without any answer or failure")
        return end

    def _disclose(self, step: Step) -> None:
        if step.holds is None or self._plan.is_local:
            return
        if self._plan.memory != Memory.DECLARED_STATELESS:
            self._record.refuse_beyond(step.holds)
        try:
            self._record.note(self._plan.name or "earlier release", step.holds)
        except OSError as error:
            cause = f"{self._record.path}: cannot record what is sent: {error.strerror}"
            if any(test.sends_reply for test in self._plan.tests):
                raise CuemarkError(
                    f"{cause}: keep the key in a folder that you can write to"
                ) from None
            self._notify(f"{cause}. Note it yourself: this service now knows the cue")
