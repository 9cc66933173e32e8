"""Rechecking an evidence bundle, as a short list of named checks. It needs no network."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

from cuemark import CuemarkError, Key, ReadOptions, stored
from cuemark._support.atomic import StrPath, write_text
from cuemark.issuer import PublicKey, check_log, check_receipt, read_log
from cuemark.issuer.log import owner_key
from cuemark.keys import load_commitment

from ..detection.base import Step
from ..models.interface import Answer
from ..plan import Plan
from ..verdict import Outcome, Verdict, follow
from .bundle import Bundle
from .checks import FAILED, Check, SkippedError, check_echo, check_prompts, own_choices, run_check
from .date_checks import DatedFiles, is_before
from .journal import Entry, read_journal
from .replay import check_scores, scoring_steps
from .report import render_failure, render_report
from .source_check import check_source, reading_of


class Verification(NamedTuple):
    """`verdict` is recomputed from the answers, and is None if any check has failed."""

    checks: list[Check]
    verdict: Verdict | None

    @property
    def ok(self) -> bool:
        return self.verdict is not None


@dataclass(frozen=True)
class Trusted:
    """What a verifier brings from outside the bundle. Each makes one more thing checkable."""

    commit: StrPath | None = None
    issuer_key: StrPath | None = None
    issuer_log: StrPath | None = None
    marked: StrPath | None = None
    options: ReadOptions | None = None
    model: StrPath | None = None
    base_model: StrPath | None = None
    authority_cert: StrPath | None = None
    model_date: date | None = None


class _Checks:
    """Each check returns what it confirmed, or raises what is wrong."""

    def __init__(self, bundle: Bundle, trusted: Trusted) -> None:
        self._bundle = bundle
        self._trusted = trusted
        self._published = load_commitment(trusted.commit) if trusted.commit else None
        self._issuer = PublicKey.load(trusted.issuer_key) if trusted.issuer_key else None
        certificates = None
        if trusted.authority_cert:
            from cuemark.timestamps.rfc3161 import load_certificates

            certificates = load_certificates(trusted.authority_cert)
        self._dated = DatedFiles(bundle.dated, certificates, trusted.model_date)

    def named(self) -> Iterator[Callable[[], str]]:
        """Scores, stamps and digests are checked where a bundle has them or a verifier asks."""
        yield from (self.files, self.commitment, self.candidates, self.prompts, self.source)
        yield from (self.transcript, self.verdict, self.echo)
        if self._trusted.model or self._has_scores():
            yield self.scores
        if self._dated.digests:
            yield self.digest
        wants_a_date = self._trusted.model_date and not self._issuer
        if self._dated.stamped or self._trusted.authority_cert or wants_a_date:
            yield self.stamp
        yield self.receipt

    def _has_scores(self) -> bool:
        try:
            return any(each.answer.forks for each in self._entries)
        except CuemarkError:
            return False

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
        return self._bundle.load_plan()

    @cached_property
    def answers(self) -> dict[str, Answer]:
        return {each.request.id: each.answer for each in self._entries}

    @cached_property
    def _course(self) -> tuple[list[Step], Outcome]:
        """Every step that the audit had to take, and where it ended."""
        steps: list[Step] = []
        end = follow(self.plan, self.answers, steps.append)
        if isinstance(end, list):
            raise ValueError(f"{len(end)} planned answer(s) are missing, from {end[0].id}")
        return steps, end

    @property
    def outcome(self) -> Outcome:
        return self._course[1]

    @property
    def recomputed(self) -> Verdict:
        return self.outcome.verdict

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
        if self._published is None:
            raise SkippedError(
                f"the key opens only the bundle's own copy, {self._key.commitment}: give --commit"
            )
        return f"the key opens the published commitment, {self._key.commitment}"

    def candidates(self) -> str:
        if self._key.skipped and self._key.receipt is None:
            raise ValueError("draws were skipped with no issuer's receipt: they were picked")
        return f"all {len(self._key.candidates)} follow from the seed"

    def prompts(self) -> str:
        return check_prompts(self.plan)

    def source(self) -> str:
        if self._trusted.marked is None:
            raise SkippedError("give --marked to derive the prompts from the published text")
        return check_source(self.plan, self._trusted.marked, self._reading)

    @property
    def _reading(self) -> ReadOptions:
        return reading_of(self.plan, self._trusted.options)

    def transcript(self) -> str:
        for part, rule in json.loads(json.dumps(self.plan.rules())).items():
            if not _agrees(self._plan_record.get(part), rule):
                raise ValueError(f"the plan's '{part}' do not follow from its settings")
        entries = iter(self._entries)
        for step in self._course[0]:
            planned = set(step.requests)
            for request in (next(entries).request for _ in step.requests):
                if request not in planned:
                    raise ValueError(
                        f"{request.id[:40]!a} was not planned, or was asked twice or out of turn"
                    )
                planned.remove(request)
        if next(entries, None):
            raise ValueError("it goes on after the audit had to stop")
        said = f"{len(self._entries)} entries, each as planned, once and in turn"
        choices = own_choices(self.plan)
        return f"{said}; the owner's choices, each a possible try: {choices}" if choices else said

    def verdict(self) -> str:
        recorded = self._bundle.read_verdict()
        for name, value in asdict(self.recomputed).items():
            if not _agrees(recorded.get(name), value):
                raise ValueError(
                    f"its '{name}' does not follow from the answers: {self.recomputed}"
                )
        return "the verdict and the p-value follow from the answers"

    def echo(self) -> str:
        return check_echo(self.plan)

    def scores(self) -> str:
        if not (steps := scoring_steps(self._course[0])):
            raise SkippedError("the audit used only sampled text, which cannot be replayed")
        model, base = self._trusted.model, self._trusted.base_model
        return check_scores(self.plan, steps, self.answers, self.recomputed, model, base)

    def digest(self) -> str:
        return self._dated.check_digest(self._key, self._trusted.marked, self._reading)

    def stamp(self) -> str:
        return self._dated.check_stamp(self._key)

    def receipt(self) -> str:
        if self._key.receipt is None and self._issuer is None:
            raise SkippedError("no issuer granted this key, so the owner could have tried many")
        witness = check_receipt(self._key, self._issuer)
        said = f"witnessed by {witness.issuer!a} on {witness.time} for {witness.owner!a}"
        if not is_before(datetime.fromisoformat(witness.time), self._trusted.model_date):
            raise ValueError(f"{said}, which is not before the model's date")
        if self._issuer is None:
            raise SkippedError(f"claims to be {said}: give --issuer-key to check that")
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
    if isinstance(value, list) and isinstance(recorded, list):
        return len(value) == len(recorded) and all(map(_agrees, recorded, value))
    if isinstance(value, dict) and isinstance(recorded, dict):
        return value.keys() == recorded.keys() and all(
            _agrees(recorded[k], value[k]) for k in value
        )
    return recorded == value


def verify(
    folder: StrPath, trusted: Trusted | None = None, report: StrPath | None = None
) -> Verification:
    """Recheck the bundle in `folder`. `report` gets a fresh page, with what is open on top."""
    bundle, trusted = Bundle(folder), trusted or Trusted()
    if not (bundle.plan.is_file() or bundle.verdict.is_file()):
        raise CuemarkError(f"{folder}: is not the output folder of an audit")
    if trusted.issuer_log and not trusted.issuer_key:
        raise CuemarkError("an issuer's log is checked against its key: give --issuer-key too")
    subject = _Checks(bundle, trusted)
    checks = [run_check(check.__name__, check) for check in subject.named()]
    if any(check.status == FAILED for check in checks):
        if report:
            write_text(report, render_failure(checks))
        return Verification(checks, None)
    if report:
        page = render_report(subject.plan, subject.answers, subject.outcome, bundle, checks)
        write_text(report, page)
    return Verification(checks, subject.recomputed)
