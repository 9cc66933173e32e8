"""The three plain answers that a report opens with."""

from collections.abc import Sequence
from typing import NamedTuple

from cuemark import Scheme, stored

from .check import FAILED, NOT_RUN, PASSED, UNSURE, Check
from .conclusion import AT_RISK, SCHEME_AT_FAULT, SURVIVES, verdict_of
from .sample import Sample

_GOOD, _CAUTION, _ALARM, _UNKNOWN = "good", "caution", "alarm", "unknown"
_NO_MARK_SURVIVES = (
    "A rewrite, folding to ASCII or a tool that strips invisible characters removes any such mark."
)


class _Answer(NamedTuple):
    tone: str
    answer: str
    reason: str = ""


def answers_for(
    checks: Sequence[Check], sample: Sample, scheme: Scheme, advice: Sequence[str]
) -> stored.Record:
    readers = _will_readers_notice([check for check in checks if check.group == "readers"])
    training = _will_it_reach([c for c in checks if c.group != "readers"], sample, scheme)
    tones = {readers.tone, training.tone}
    answers = {
        "readers": ("Will readers notice?", readers),
        "training": ("Will it reach a training set?", training),
        "change": ("What should I change?", _what_to_change(advice, tones <= {_GOOD, _UNKNOWN})),
    }
    return {name: {"question": asked} | each._asdict() for name, (asked, each) in answers.items()}


def _sentences(checks: Sequence[Check]) -> str:
    return " ".join(f"{check.note}." for check in checks)


def _will_readers_notice(checks: Sequence[Check]) -> _Answer:
    if not checks:
        return _Answer(_UNKNOWN, "Not checked.", "The group 'readers' tells.")
    checks = [check for check in checks if check.name != "size"]
    skipped = [check.name for check in checks if check.status == NOT_RUN]
    not_tried = f" Not tried: {', '.join([*skipped, 'Safari'])} and screen readers."
    for status, tone, answer in ((FAILED, _ALARM, "Yes."), (UNSURE, _CAUTION, "Perhaps.")):
        if found := [check for check in checks if check.status == status]:
            return _Answer(tone, answer, _sentences(found) + not_tried)
    reason = (_sentences([check for check in checks if check.status == PASSED]) + not_tried).strip()
    if any("pages_changed" in check.details for check in checks):
        return _Answer(_GOOD, "No.", reason)
    return _Answer(_UNKNOWN, "No browser could be asked.", reason)


def _will_it_reach(checks: Sequence[Check], sample: Sample, scheme: Scheme) -> _Answer:
    verdict, summary = verdict_of(checks, sample, scheme)
    reason = f"{summary} {_NO_MARK_SURVIVES}"
    groups = {check.group for check in checks if check.required}
    if verdict != SURVIVES:
        return _Answer(_CAUTION, "Not every one." if verdict == AT_RISK else "Unsure.", reason)
    if groups.isdisjoint(("pipelines", "fine-tuning")):
        rest = reason if groups else _NO_MARK_SURVIVES
        return _Answer(_UNKNOWN, "Not checked.", f"'pipelines' and 'fine-tuning' tell. {rest}")
    if "fine-tuning" not in groups:
        return _Answer(_GOOD, "Yes, through a web crawl.", reason)
    return _Answer(_GOOD, "Yes.", reason)


def _what_to_change(advice: Sequence[str], is_well: bool) -> _Answer:
    if is_well:
        return _Answer(_GOOD, "Nothing in the mark." if advice else "Nothing.")
    if advice and advice[0].startswith(SCHEME_AT_FAULT):
        return _Answer(_CAUTION, "The scheme.")
    return _Answer(_CAUTION, "See these points." if advice else "See the checks that did not pass.")
