"""The audit's page, for a reader who is no statistician."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from cuemark.issuer import Witness, check_receipt
from cuemark.pages import render_page
from cuemark.showing import labelled_pieces

from ..models.interface import Answer
from ..plan import Plan
from ..verdict import Verdict

_MOST_SHOWN = 24
_LARGE_NUMBERS = ((12, "trillion"), (9, "billion"), (6, "million"))


class _Shown(NamedTuple):
    id: str
    document: str
    prompt: list[tuple[str, str]]
    answer: Answer
    pieces: list[tuple[str, str]]


def _odds(p_value: float) -> str:
    """Put a p-value in words, always rounded against the accuser."""
    times = 1 / p_value
    if times >= 1e15:
        return f"once in a number of tries that has {math.floor(math.log10(times))} zeros"
    for exponent, word in _LARGE_NUMBERS:
        if times >= 10**exponent:
            return f"once in {math.floor(times / 10**exponent)} {word} tries"
    return f"once in {math.floor(times + 1e-9):,} tries"


def _witness(plan: Plan) -> Witness | None:
    try:
        return check_receipt(plan.key)
    except ValueError:
        return None


def _shown(plan: Plan, answers: Mapping[str, Answer]) -> list[_Shown]:
    mark, queries, repeats = plan.key.watermark, plan.queries, 1
    if plan.settings.test == "ranking":
        each, repeats = len(queries) // plan.key.count, plan.settings.repeats
        queries = queries[plan.key.choice * each :][:each]
    documents = {
        query.id: plan.challenges[number // repeats % len(plan.challenges)].document
        for number, query in enumerate(queries)
    }
    shown = [
        _Shown(
            request.id,
            documents.get(request.id, ""),
            list(labelled_pieces(request.prompt, mark)),
            answers[request.id],
            list(labelled_pieces(answers[request.id].text, mark)),
        )
        for request in (*queries, *plan.probes)
        if request.id in answers
    ]
    shown.sort(key=lambda each: -sum(kind == "reply" for kind, _ in each.pieces))
    return shown[:_MOST_SHOWN]


def _listed(values: Mapping[str, object]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in values.items()) or "none"


def render_report(plan: Plan, answers: Mapping[str, Answer], verdict: Verdict) -> str:
    settings, scheme = plan.settings, plan.key.scheme
    details = [
        ("Model", _listed({name: value for name, value in plan.model.items() if value})),
        (
            "Test",
            f"{verdict.test} test; it accuses wrongly with a chance of at most {verdict.alpha:g}",
        ),
        ("Scheme", f"{scheme.name}, with a reply of {scheme.reply_bits:.0f} bits"),
        ("Commitment", plan.key.commitment),
        ("Sampling", _listed(vars(settings.sampling(scheme)))),
        ("Instruction", settings.instruction if settings.api == "chat" else "none"),
        ("Requests", _listed(verdict.statuses)),
        ("Damaged answers", _listed(verdict.flaws)),
        ("Channel", f"{verdict.channel['state']}: {verdict.channel['detail']}"),
    ]
    return render_page(
        Path(__file__).parent / "templates" / "report.html",
        plan=plan,
        verdict=verdict,
        odds=_odds(verdict.p_value),
        witness=_witness(plan),
        scores=verdict.details.get("candidate_scores"),
        shown=_shown(plan, answers),
        details=details,
    )
