"""Carrying a plan out: ask what is missing, journal it, and stop when there is a verdict."""

from cuemark import CuemarkError
from cuemark.progress import progress_bar

from .evidence.bundle import Bundle
from .evidence.journal import Journal
from .evidence.report import render_report
from .models.interface import Answer, Model, Request
from .plan import Plan
from .verdict import Verdict, decide


def carry_out(plan: Plan, model: Model, bundle: Bundle) -> Verdict:
    sampling = plan.settings.sampling(plan.key.scheme)
    with bundle.locked(), progress_bar("audit", "queries", len(plan.queries)) as bar:
        bundle.begin(plan)
        journal = Journal(bundle.answers)
        bar.update(len(journal.answers))

        def deliver(request: Request, answer: Answer) -> None:
            journal.append(request, answer)
            bar.update()

        while isinstance(step := decide(plan, journal.answers), list):
            model.answer(step, sampling, deliver)
            if any(request.id not in journal.answers for request in step):
                raise CuemarkError("the model left requests without any answer or failure")
        bundle.finish(step, render_report(plan, journal.answers, step))
    return step
