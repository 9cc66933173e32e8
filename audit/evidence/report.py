"""The audit's page, for a reader who is no statistician."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cuemark._support.pages import render_page
from cuemark._support.wording import counted
from cuemark.decoding.show import labelled_pieces
from cuemark.issuer import Witness, check_receipt
from cuemark.issuer.log import LogSummary, owner_key

from ..detection.base import Answers, Kind, Section, Step, power_of_ten
from ..detection.stepwise import CONTROL_LEVEL
from ..models.interface import Answer
from ..plan import Plan
from ..verdict import Outcome, follow, proceed
from .bundle import Bundle
from .chart import draw_curve
from .checks import (
    FAILED,
    PASSED,
    Check,
    base_in_words,
    check_echo,
    check_prompts,
    own_choices,
    recorded_control,
    rests_on_base,
    run_check,
)
from .report_details import details_table

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_SHOWN = 24
_LARGE_NUMBERS = ((12, "trillion"), (9, "billion"), (6, "million"))
_VERSION = r"(?:-\d{4}-?\d\d-?\d\d|@main|:latest)?"


class Review(NamedTuple):
    """What a verifier adds: the checks, the p-value of their own base, and the issuer's log."""

    checks: Sequence[Check]
    control_p: float | None = None
    log: LogSummary | None = None


class _Shown(NamedTuple):
    id: str
    document: str
    prompt: list[tuple[str, str]]
    answer: Answer
    pieces: list[tuple[str, str]]


def _tries(p_value: float) -> str:
    """Put 1/p in words, always rounded against the accuser."""
    times = 1 / p_value
    if times >= 1e15:
        return f"{power_of_ten(math.log10(times))} tries"
    for exponent, word in _LARGE_NUMBERS:
        if times >= 10**exponent:
            return f"{math.floor(times / 10**exponent)} {word} tries"
    return f"{math.floor(times + 1e-9):,} tries"


def _witness(plan: Plan) -> Witness | None:
    try:
        return check_receipt(plan.key)
    except ValueError:
        return None


def _shown(plan: Plan, answers: Answers, sections: Sequence[Section]) -> list[_Shown]:
    mark = plan.key.watermark
    asked = [each for section in sections for each in section.shown]
    shown = [
        _Shown(
            request.id,
            document,
            list(labelled_pieces(request.prompt, mark)),
            answers[request.id],
            list(labelled_pieces(answers[request.id].text, mark)),
        )
        for request, document in (*asked, *((probe, "") for probe in plan.probes))
        if request.id in answers
    ]
    shown.sort(key=lambda each: -sum(kind == "reply" for kind, _ in each.pieces))
    return shown[:_MOST_SHOWN]


def _last_bet(plan: Plan, answers: Answers) -> list[list[tuple[str, str]]]:
    """The passages as they were sent for the last bet, so that a reader can look for a hint."""
    passages = plan.excerpts.get("passages", ())
    first = next(proceed(plan, answers))
    if first.kind == Kind.TRACE:
        # One step holds every bet, each prompt followed by the character that is bet on.
        last = len(passages) * len(plan.rules()["stepwise"]["forms"])
        prompts = [request.prompt[:-1] for request in first.requests[-last:]]
    else:
        steps: list[Step] = []
        follow(plan, answers, steps.append)
        reveals = [index for index, step in enumerate(steps) if step.kind == Kind.NOTE]
        bets = [step for step in steps[: max(reveals, default=0)] if step.holds is not None]
        prompts = [request.prompt for step in bets[-1:] for request in step.requests]
    shown = list(dict.fromkeys(prompts))[: min(len(passages), _MOST_SHOWN)]
    return [list(labelled_pieces(prompt, plan.key.watermark)) for prompt in shown]


def strangers(asked: str, names: Sequence[str]) -> str | None:
    """Warn of answers from another model than the one asked for, unless it is just its date."""
    if len(names) > 1:
        return f"the model changed midway: the server named {', '.join(names)}"
    if names and not re.fullmatch(re.escape(asked) + _VERSION, names[0]):
        return f"{asked} was asked for, but the server says that {names[0]} answered"
    return None


def render_report(
    plan: Plan, answers: Answers, outcome: Outcome, bundle: Bundle, review: Review | None = None
) -> str:
    """Without a verifier's `review`, the page shows the checks that an audit can make of itself."""
    echo = run_check("echo", lambda: check_echo(plan))
    checks, own_control, log = review or Review(
        [run_check("prompts", lambda: check_prompts(plan)), echo]
    )
    verdict, findings = outcome
    sections = [test.section(each) for test, each in zip(plan.tests, findings, strict=True)]
    claims = [each.claim for each, found in zip(sections, findings, strict=True) if found.detected]
    control = recorded_control(outcome) if own_control is None else own_control
    witness = _witness(plan)
    return render_page(
        _TEMPLATES / "report.html",
        plan=plan,
        verdict=verdict,
        checks=checks,
        is_reviewed=review is not None,
        is_open=any(check.status != PASSED for check in checks),
        failed=any(check.status == FAILED for check in checks),
        claims=claims,
        has_control=control is not None,
        inherited=control is not None and control <= CONTROL_LEVEL,
        base=base_in_words(plan) if rests_on_base(verdict) else None,
        is_base_confirmed=any(check[:2] == ("base", PASSED) for check in checks),
        tries=_tries(verdict.p_value),
        witness=witness,
        grants=_grants(witness, log) if witness else None,
        stamped=any(bundle.dated.glob("*.tsr")),
        choices=own_choices(plan),
        stranger=strangers(
            str(plan.model.get("name")), list(verdict.details.get("answered_by", ()))
        ),
        sections=[(each, each.curve and draw_curve(each.curve)) for each in sections],
        passages=_last_bet(plan, answers),
        shown=_shown(plan, answers, sections),
        details=details_table(plan, verdict, echo),
    )


def _grants(witness: Witness, log: LogSummary | None) -> str:
    then = f"The owner then held {counted(witness.owner_grants, 'grant')}"
    if log is None:
        return f"{then}, and may hold more now: only the issuer's log can tell."
    held = counted(log.grants[owner_key(witness.owner)], "grant")
    return f"{then}, and by the issuer's log holds {held} as of {log.head['time']}."


def render_failure(checks: Sequence[Check]) -> str:
    """A bundle that fails a check has no verdict to show."""
    return render_page(_TEMPLATES / "failure.html", checks=checks)
