"""Rechecking an evidence bundle, as a short list of named checks. No model and no network."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

from cuemark import CuemarkError, Key, ReadOptions, read_documents, stored
from cuemark.atomic import StrPath, write_text
from cuemark.challenges import cut_challenges
from cuemark.escapes import unescape
from cuemark.issuer import PublicKey, check_log, check_receipt, read_log
from cuemark.issuer.log import owner_key
from cuemark.keys import load_commitment
from cuemark.syllables import alphabet_characters

from ..models.interface import Answer
from ..plan import Plan
from ..verdict import Verdict, decide
from .bundle import Bundle
from .journal import Entry, read_journal
from .report import render_report

PASSED, FAILED, SKIPPED = "passed", "failed", "skipped"


class Check(NamedTuple):
    name: str
    status: str
    detail: str


class Verification(NamedTuple):
    """`verdict` is recomputed from the answers, and is None unless every check holds."""

    checks: list[Check]
    verdict: Verdict | None

    @property
    def ok(self) -> bool:
        return self.verdict is not None


class _NotApplicableError(Exception):
    pass


@dataclass(frozen=True)
class Trusted:
    """What a verifier brings from outside the bundle. Each makes one more thing checkable."""

    commit: StrPath | None = None
    issuer_key: StrPath | None = None
    issuer_log: StrPath | None = None
    marked: StrPath | None = None
    options: ReadOptions | None = None


class _Checks:
    """Each check returns what it confirmed, or raises what is wrong."""

    def __init__(self, bundle: Bundle, trusted: Trusted) -> None:
        self._bundle = bundle
        self._trusted = trusted
        self._published = load_commitment(trusted.commit) if trusted.commit else None
        self._issuer = PublicKey.load(trusted.issuer_key) if trusted.issuer_key else None

    @cached_property
    def _key(self) -> Key:
        return Key.load(self._bundle.opening)

    @cached_property
    def _plan_record(self) -> stored.Record:
        return self._bundle.read_plan()

    @cached_property
    def _entries(self) -> list[Entry]:
        return read_journal(self._bundle.answers)[0]

    @cached_property
    def plan(self) -> Plan:
        record, key = self._plan_record, self._key
        with stored.blaming(self._bundle.plan):
            return Plan.from_record(record, key)

    @cached_property
    def answers(self) -> dict[str, Answer]:
        return {each.request.id: each.answer for each in self._entries}

    @cached_property
    def recomputed(self) -> Verdict:
        outcome = decide(self.plan, self.answers)
        if isinstance(outcome, list):
            raise ValueError(f"{len(outcome)} planned answer(s) are missing, from {outcome[0].id}")
        return outcome

    def files(self) -> str:
        recorded = stored.field(self._bundle.read_verdict(), "sha256", dict)
        for name, digest in self._bundle.digests().items():
            if recorded.get(name) != digest:
                raise ValueError(f"{name} was changed after the audit")
        return "every file is as the audit left it"

    def commitment(self) -> str:
        named = {
            "commitment.json": load_commitment(self._bundle.commitment),
            "the plan": self._plan_record.get("commitment"),
            "the published .commit file": self._published or self._key.commitment,
        }
        for place, commitment in named.items():
            if commitment != self._key.commitment:
                raise ValueError(f"the key does not open the commitment in {place}")
        which = "the published" if self._published else "the bundle's"
        return f"the key opens {which} commitment, {self._key.commitment}"

    def candidates(self) -> str:
        if self._key.skipped and self._key.receipt is None:
            raise ValueError("draws were skipped with no issuer's receipt: they were picked")
        return f"all {len(self._key.candidates)} follow from the seed"

    def prompts(self) -> str:
        scheme, cue = self._key.scheme, self._key.watermark.cue
        beside = unescape(self.plan.settings.instruction, scheme.alphabet)
        extra = unescape(json.dumps(self.plan.model.get("extra")), scheme.alphabet)
        if alphabet_characters(beside + extra, scheme.alphabet):
            raise ValueError("the instruction or the requests' extra fields hold mark characters")
        for number, (_, prompt) in enumerate(self.plan.challenges, 1):
            # Cutting drops every mark character that is not the cue's, so it must change nothing.
            cut = [
                alphabet_characters(p, scheme.alphabet) for p in cut_challenges(prompt, scheme, cue)
            ]
            if cut != [alphabet_characters(unescape(prompt, scheme.alphabet), scheme.alphabet)]:
                raise ValueError(
                    f"challenge {number} lacks the cue, or holds other mark characters"
                )
        return f"all {len(self.plan.challenges)} carry the cue and nothing of the reply"

    def source(self) -> str:
        if self._trusted.marked is None:
            raise _NotApplicableError(
                "give --marked to compare the prompts with the published text"
            )
        unseen = {challenge.prompt for challenge in self.plan.challenges}
        for document in read_documents(self._trusted.marked, self._trusted.options):
            unseen.difference_update(self._key.watermark.challenges(document.text))
        if unseen:
            raise ValueError(f"{len(unseen)} prompt(s) are not in {self._trusted.marked}")
        return "every prompt is a passage of the published text"

    def transcript(self) -> str:
        derived = self.plan.to_record()
        for part in ("looks", "sampling"):
            if self._plan_record.get(part) != derived[part]:
                raise ValueError(f"the plan's '{part}' do not follow from its settings")
        planned = {*self.plan.queries, *self.plan.probes}
        for request, _ in self._entries:
            if request not in planned:
                raise ValueError(f"{request.id[:40]!a} was not planned, or was asked twice")
            planned.remove(request)
        if len(self._entries) != self.recomputed.queries:
            raise ValueError("it goes on after the audit had to stop")
        return f"{len(self._entries)} requests, each as planned and asked once"

    def verdict(self) -> str:
        recorded = self._bundle.read_verdict()
        for name, value in asdict(self.recomputed).items():
            if not _agrees(recorded.get(name), value):
                raise ValueError(
                    f"its '{name}' does not follow from the answers: {self.recomputed}"
                )
        return "the verdict and the p-value follow from the answers"

    def receipt(self) -> str:
        if self._key.receipt is None and self._issuer is None:
            raise _NotApplicableError("self-dated: no issuer witnessed this commitment")
        witness = check_receipt(self._key, self._issuer)
        said = f"witnessed by {witness.issuer!a} on {witness.time} for {witness.owner!a}"
        if self._issuer is None:
            raise _NotApplicableError(f"claims to be {said}: give --issuer-key to check that")
        if self._trusted.issuer_log is None or self._key.receipt is None:
            return f"{said}, who then held {witness.owner_grants} grant(s)"
        log = check_log(
            read_log(self._trusted.issuer_log), self._issuer, self._key.receipt["grant"]
        )
        return f"{said}, who holds {log.grants[owner_key(witness.owner)]} grant(s) in the log"


def _agrees(recorded: object, value: object) -> bool:
    """Equal, but for the last digits of a float, which differ between maths libraries."""
    if isinstance(value, float) and isinstance(recorded, int | float):
        return math.isclose(recorded, value, rel_tol=1e-9)
    if isinstance(value, dict) and isinstance(recorded, dict):
        return value.keys() == recorded.keys() and all(
            _agrees(recorded[k], value[k]) for k in value
        )
    return recorded == value


def _run(check: Callable[[], str]) -> Check:
    try:
        return Check(check.__name__, PASSED, check())
    except _NotApplicableError as reason:
        return Check(check.__name__, SKIPPED, str(reason))
    except (CuemarkError, ValueError) as fault:
        return Check(check.__name__, FAILED, str(fault))
    except (TypeError, KeyError, AttributeError) as fault:
        return Check(check.__name__, FAILED, f"a field of the bundle is malformed: {fault}")


def verify(
    folder: StrPath, trusted: Trusted | None = None, report: StrPath | None = None
) -> Verification:
    """Recheck the bundle in `folder`. If it holds, `report` gets a page made afresh from it."""
    bundle, trusted = Bundle(folder), trusted or Trusted()
    if not (bundle.plan.is_file() or bundle.verdict.is_file()):
        raise CuemarkError(f"{folder}: is not the output folder of an audit")
    if trusted.issuer_log and not trusted.issuer_key:
        raise CuemarkError("an issuer's log is checked against its key: give --issuer-key too")
    c = _Checks(bundle, trusted)
    named = (
        c.files,
        c.commitment,
        c.candidates,
        c.prompts,
        c.source,
        c.transcript,
        c.verdict,
        c.receipt,
    )
    checks = [_run(check) for check in named]
    if any(check.status == FAILED for check in checks):
        return Verification(checks, None)
    if report:
        write_text(report, render_report(c.plan, c.answers, c.recomputed))
    return Verification(checks, c.recomputed)
