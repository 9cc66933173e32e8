"""The table at the end of the audit's page, in words."""

from collections.abc import Mapping

from cuemark._support.wording import counted

from ..detection.terms import Memory
from ..plan import Plan
from ..verdict import Verdict
from .checks import Check, base_in_words, hash_of

_MEMORIES = {
    Memory.WEIGHTS: "none: the model's weights were asked directly",
    Memory.DECLARED_STATELESS: "none, as the owner declared; nothing here confirms it",
    Memory.NEVER_SENT: "by the owner's record, the service had been sent nothing of this mark",
    Memory.CUE_SENT: "by the owner's record, the service had been sent the cue and no more",
    Memory.UNRECORDED: "no record was kept; the service is assumed to know nothing of this mark",
}
_KINDS = {
    "local": "weights on the auditor's machine",
    "endpoint": "a service",
    "callable": "a Python function",
    "pasted": "answers pasted by hand",
}
_HAVE_ROWS = ("kind", "name", "sha256", "revision", "base", "control", "drops", "extra")


def details_table(plan: Plan, verdict: Verdict, echo: Check) -> list[tuple[str, str]]:
    """A row with nothing to say is left out."""
    settings, scheme, model, rules = plan.settings, plan.key.scheme, plan.model, plan.rules()
    samplings = (
        each.get("sampling") for each in (rules, *rules.values()) if isinstance(each, dict)
    )
    shares = " and ".join(
        name if share == 1 else f"{name} ({share:.0%} of the bound)"
        for name, share in settings.shares.items()
    )
    kind = str(model.get("kind"))
    audits = counted(settings.earlier_tries, "earlier audit")
    others = {name: value for name, value in model.items() if name not in _HAVE_ROWS and value}
    rows = {
        "Model": f"{model.get('name')} ({hash_of(model)})" if plan.is_local else model.get("name"),
        "Base model": plan.base and base_in_words(plan),
        "Reached as": ", ".join(filter(None, (_KINDS.get(kind, kind), _in_words(others)))),
        "Lost by its tokenizer": ", ".join(model.get("drops", ())),
        "Answered by": ", ".join(verdict.details.get("answered_by", ())),
        "Tests": f"{shares}; a wrong accusation has a chance of at most {verdict.alpha:g}",
        "Tries paid for": f"{counted(settings.keys, 'key')}, "
        f"{counted(settings.suspects, 'suspect')} and {audits}",
        "Memory": _MEMORIES[plan.memory],
        "Echo check": echo.detail,
        "Scheme": f"{scheme.label}, with a reply of {scheme.reply_bits:.0f} bits",
        "Commitment": plan.key.commitment,
        "Sampling": "; ".join(map(_in_words, filter(None, samplings))),
        "Extra request fields": _in_words(model.get("extra") or {}),
        "Server": "; ".join(plan.access.notes),
        "Instruction": settings.api == "chat" and settings.instruction,
        "Requests": _counts(verdict.statuses),
        "Damaged answers": _counts(verdict.flaws),
        "Channel": verdict.channel["detail"],
    }
    return [(label, str(value)) for label, value in rows.items() if value]


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(
            f"{name} ({_in_words(each)})"
            if isinstance(each, Mapping | list)
            else f"{name} {_in_words(each)}"
            for name, each in value.items()
            if each is not None
        )
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return {True: "on", False: "off"}[value] if isinstance(value, bool) else str(value)
