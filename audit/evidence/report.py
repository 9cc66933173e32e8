"""The audit's page, for a reader who is no statistician."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from cuemark._support.pages import render_page
from cuemark.decoding.show import labelled_pieces
from cuemark.issuer import Witness, check_receipt

from ..detection.base import Answers, Section
from ..detection.terms import Memory
from ..models.interface import Answer
from ..plan import Plan
from ..verdict import Outcome
from .bundle import Bundle
from .chart import draw_curve
from .checks import FAILED, PASSED, Check, check_echo, check_prompts, own_choices, run_check

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_SHOWN = 24
_LARGE_NUMBERS = ((12, "trillion"), (9, "billion"), (6, "million"))
_VERSION = r"(?:-\d{4}-?\d\d-?\d\d|@main|:latest)?"
_MEMORIES = {
    Memory.WEIGHTS: "none: the model's weights were asked directly",
    Memory.DECLARED_STATELESS: "none, as the owner declared; nothing here confirms it",
    Memory.NEVER_SENT: "by the owner's record, the service had been sent nothing of this mark",
    Memory.CUE_SENT: "by the owner's record, the service had been sent the cue and no more",
    Memory.UNRECORDED: "no record was kept; the service is assumed to know nothing of this mark",
}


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
        return f"a number of tries that has {math.floor(math.log10(times))} zeros"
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


def _listed(values: Mapping[str, object]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in values.items()) or "none"


def strangers(asked: str, names: Sequence[str]) -> str | None:
    """Warn of answers from another model than the one asked for, unless it is just its date."""
    if len(names) > 1:
        return f"the model changed midway: the server named {', '.join(names)}"
    if names and not re.fullmatch(re.escape(asked) + _VERSION, names[0]):
        return f"{asked} was asked for, but the server says that {names[0]} answered"
    return None


def _details(plan: Plan, outcome: Outcome, echo: Check) -> list[tuple[str, str]]:
    settings, scheme, verdict, rules = plan.settings, plan.key.scheme, outcome.verdict, plan.rules()
    samplings = (
        each.get("sampling") for each in (rules, *rules.values()) if isinstance(each, dict)
    )
    shares = ", ".join(f"{name} ({share:.0%} of alpha)" for name, share in settings.shares.items())
    return [
        ("Model", _listed({name: value for name, value in plan.model.items() if value})),
        ("Answered by", _listed(verdict.details.get("answered_by", {}))),
        ("Tests", f"{shares}; a wrong accusation has a chance of at most {verdict.alpha:g}"),
        ("Tries paid for", f"{settings.tries:,}"),
        ("Memory", _MEMORIES[plan.memory]),
        ("Echo control", echo.detail),
        ("Scheme", f"{scheme.label}, with a reply of {scheme.reply_bits:.0f} bits"),
        ("Commitment", plan.key.commitment),
        ("Sampling", " / ".join(map(_listed, filter(None, samplings))) or "none"),
        ("Server", "; ".join(plan.access.notes) or "nothing to adapt"),
        ("Instruction", settings.instruction if settings.api == "chat" else "none"),
        ("Requests", _listed(verdict.statuses)),
        ("Damaged answers", _listed(verdict.flaws)),
        ("Channel", f"{verdict.channel['state']}: {verdict.channel['detail']}"),
    ]


def render_report(
    plan: Plan, answers: Answers, outcome: Outcome, bundle: Bundle, checks: Sequence[Check] = ()
) -> str:
    """Without a verifier's `checks`, the page shows those that the audit can make of itself."""
    echo = run_check("echo", lambda: check_echo(plan))
    checks = checks or [run_check("prompts", lambda: check_prompts(plan)), echo]
    verdict, findings = outcome
    sections = [test.section(each) for test, each in zip(plan.tests, findings, strict=True)]
    claims = [each.claim for each, found in zip(sections, findings, strict=True) if found.detected]
    return render_page(
        _TEMPLATES / "report.html",
        plan=plan,
        verdict=verdict,
        open_checks=_open(checks),
        failed=any(check.status == FAILED for check in checks),
        claims=claims,
        inherited=any(each.control and each.control["detected"] for each in findings),
        tries=_tries(verdict.p_value),
        witness=_witness(plan),
        stamped=any(bundle.dated.glob("*.tsr")),
        choices=own_choices(plan),
        stranger=strangers(
            str(plan.model.get("name")), list(verdict.details.get("answered_by", ()))
        ),
        sections=[(each, each.curve and draw_curve(each.curve)) for each in sections],
        shown=_shown(plan, answers, sections),
        details=_details(plan, outcome, echo),
    )


def _open(checks: Sequence[Check]) -> list[Check]:
    return sorted(
        (each for each in checks if each.status != PASSED), key=lambda c: c.status != FAILED
    )


def render_failure(checks: Sequence[Check]) -> str:
    """A bundle that fails a check has no verdict to show."""
    return render_page(_TEMPLATES / "failure.html", open_checks=_open(checks))
