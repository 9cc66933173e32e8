"""What a check can say, and the checks that need nothing but the plan."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import NamedTuple

from cuemark import CuemarkError, ReadOptions, stored

from ..detection.terms import DEFAULT_INSTRUCTION
from ..models.dialect import NUMERIC_FIELDS
from ..plan import Plan
from ..verdict import Outcome, Verdict, combined_p

PASSED, FAILED, SKIPPED, UNCHECKED = "passed", "failed", "skipped", "unchecked"
ECHO_ALPHA = 1e-6
_LONGEST_QUOTE = 2000


class Check(NamedTuple):
    """One line of a verification. `status` is `passed`, `failed`, `skipped` or `unchecked`."""

    name: str
    status: str
    detail: str


class SkippedError(Exception):
    """The verifier has not brought what the check needs."""


class UncheckedError(Exception):
    """The check can neither confirm nor refute it, and a reader must judge."""


def run_check(name: str, check: Callable[[], str]) -> Check:
    """A check returns what it confirmed, or raises what keeps it from that."""
    try:
        return Check(name, PASSED, check())
    except SkippedError as reason:
        return Check(name, SKIPPED, str(reason))
    except UncheckedError as reason:
        return Check(name, UNCHECKED, str(reason))
    except (CuemarkError, ValueError) as fault:
        return Check(name, FAILED, str(fault))
    except (TypeError, LookupError, AttributeError, ArithmeticError) as fault:
        return Check(name, FAILED, f"a field of the bundle is malformed: {fault}")


def check_prompts(plan: Plan) -> str:
    instruction, extra = plan.settings.instruction, plan.model.get("extra") or {}
    if place := plan.marked_words():
        raise ValueError(f"{place} holds mark characters")
    if plan.version > 2 and plan.excerpts_with_other_marks():
        raise ValueError("a prompt holds characters of another mark, which a service could learn")
    confirmed = "; ".join(test.check_prompts() for test in plan.tests)
    own = []
    if plan.settings.api == "chat" and instruction not in ("", DEFAULT_INSTRUCTION):
        own.append(f"the instruction {_quoted(instruction)}")
    if free := {name: value for name, value in extra.items() if not _is_harmless(name, value)}:
        own.append(f"the request fields {_quoted(free)}")
    if own:
        raise UncheckedError(f"the owner's own words could dictate the answer: {' and '.join(own)}")
    return confirmed


def _is_harmless(name: str, value: object) -> bool:
    return value is None or (name in NUMERIC_FIELDS and type(value) in (int, float))


def _quoted(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    more = len(text) - _LONGEST_QUOTE
    return text if more <= 0 else f"{text[:_LONGEST_QUOTE]} ({more:,} more characters in plan.json)"


def check_echo(plan: Plan) -> str:
    p_value = combined_p(plan, [test.echo_p() for test in plan.tests])
    said = f"a model that only copies from its prompts scores p = {p_value:.2g}"
    if p_value <= ECHO_ALPHA:
        raise ValueError(f"{said}: this key would accuse it, so it was probably picked for that")
    return f"{said}; no other habit is ruled out"


def own_choices(plan: Plan) -> str:
    """The owner's free choices that differ from the defaults. Each could have been a try."""
    chosen = plan.settings.unusual(pasted=plan.model.get("kind") == "pasted")
    # Named apart, or a field would hide the setting of the same name.
    extra = plan.model.get("extra") or {}
    chosen |= {f"the request field {name}": value for name, value in extra.items()}
    options = json.loads(json.dumps(plan.source.get("options", {})))
    usual = json.loads(json.dumps(asdict(ReadOptions())))
    chosen |= {name: value for name, value in options.items() if value != usual.get(name)}
    return ", ".join(f"{name} = {_quoted(value)}" for name, value in chosen.items())


def hash_of(fingerprint: stored.Record) -> str:
    if "sha256" in fingerprint:
        return f"SHA-256 {fingerprint['sha256']}"
    return f"revision {fingerprint['revision']}" if "revision" in fingerprint else "no hash"


def base_in_words(plan: Plan) -> str:
    return f"{plan.base.get('name')} ({hash_of(plan.base)})" if plan.base else "an unnamed base"


def rests_on_base(verdict: Verdict) -> bool:
    return bool(verdict.details.get("stepwise", {}).get("rests_on_base"))


def recorded_control(outcome: Outcome) -> float | None:
    """The p-value of the control that the audit ran, if it ran one."""
    return min((each.control["p_value"] for each in outcome.findings if each.control), default=None)
