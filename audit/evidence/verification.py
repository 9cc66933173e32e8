"""Rechecking an evidence bundle, as a short list of named checks. It needs no network."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

from cuemark import CuemarkError, Document, Key, ReadOptions, read_documents, stored
from cuemark._support.atomic import StrPath, write_text
from cuemark._support.wording import counted
from cuemark.issuer import PublicKey, check_log, check_receipt, read_log
from cuemark.issuer.log import LogSummary, owner_key
from cuemark.keys import load_commitment

from ..detection.base import Step
from ..models.interface import Answer
from ..plan import Plan
from ..verdict import Outcome, Verdict, follow
from .base_checks import check_base, check_control, run_control
from .bundle import Bundle
from .checks import (
    FAILED,
    PASSED,
    Check,
    SkippedError,
    check_echo,
    check_prompts,
    own_choices,
    rests_on_base,
    run_check,
)
from .copies import Copies
from .date_checks import DatedFiles, is_before
from .journal import Entry, read_journal
from .replay import check_scores
from .report import Review, render_failure, render_report
from .source_check import check_source, reading_of


class Verification(NamedTuple):
    """What `verify` found.

    Args:
        checks: Each check's `name`, `status` and `detail`. The status is `passed`, `failed`,
            `skipped` if you have not brought what it needs, or `unchecked` if you must judge.
        verdict: The verdict as it follows from the answers, or None if any check has failed.

    Example:
        >>> result = verify("evidence")
        >>> result.ok, "commitment" in result.open
        (True, True)
    """

    checks: list[Check]
    verdict: Verdict | None

    @property
    def ok(self) -> bool:
        """Whether no check has failed. Some may still be `open`."""
        return self.verdict is not None

    @property
    def open(self) -> list[str]:
        """The names of the checks that have not passed."""
        return [check.name for check in self.checks if check.status != PASSED]


@dataclass(frozen=True)
class Trusted:
    """What a verifier brings from outside the bundle. Each makes one more thing checkable.

    Args:
        commit: The owner's `.commit` file, from where it was published.
        issuer_key: The public key of an issuer that you trust.
        issuer_log: That issuer's exported log, which gives the owner's present count of grants.
        marked: The text as the owner published it: a file or a folder.
        options: How to read `marked`. The default is as the audit read it, but with every file.
        model: Your copy of a local model, which is asked everything again.
        base_model: Your copy of the model that the suspect was made from. It is run as a control.
        authority_cert: The certificate of a time-stamp authority that you trust.
        model_date: The day before which the key and the published text must be dated.

    Example:
        >>> trusted = Trusted(commit="owner.commit", marked="marked.jsonl")
        >>> "source" in verify("evidence", trusted).open
        False
    """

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
        self.control_p: float | None = None
        self.log: LogSummary | None = None

    def named(self) -> Iterator[Callable[[], str]]:
        """No check depends on a file being there, or keeping one back would raise a bundle."""
        yield from (self.files, self.commitment, self.candidates, self.prompts, self.source)
        yield from (self.transcript, self.verdict, self.echo, self.scores, self.control)
        if self._needs_base():
            yield self.base
        yield from (self.digest, self.stamp, self.receipt)

    def _needs_base(self) -> bool:
        follows = run_check("verdict", self.verdict).status == PASSED
        return follows and rests_on_base(self.recomputed)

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
            raise ValueError(f"answers are missing: {len(end):,} of the plan's, from {end[0].id}")
        return steps, end

    @property
    def outcome(self) -> Outcome:
        return self._course[1]

    @property
    def recomputed(self) -> Verdict:
        return self.outcome.verdict

    def files(self) -> str:
        recorded = stored.field(self._bundle.read_verdict(), "sha256", dict)
        found = self._bundle.digests()
        for name in (*(path.name for path in self._bundle.essential), *recorded):
            if name not in found:
                raise ValueError(f"{name[:80]} was taken away after the audit")
            if recorded.get(name) != found[name]:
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

    @cached_property
    def _copies(self) -> Copies:
        return Copies(self.plan, self._trusted.model, self._trusted.base_model)

    def scores(self) -> str:
        return check_scores(self.plan, self.answers, self.outcome, self._copies)

    def control(self) -> str:
        return check_control(self.outcome, self._copies, self._run_control)

    def _run_control(self) -> float:
        def documents() -> Iterable[Document]:
            if self._trusted.marked is None:
                raise SkippedError("give --marked, so that the base has passages to bet on")
            return read_documents(self._trusted.marked, self._reading)

        self.control_p = run_control(self._copies, documents)
        return self.control_p

    def base(self) -> str:
        return check_base(self.plan, self.answers, self.outcome, self._copies)

    def digest(self) -> str:
        return self._dated.check_digest(self._key, self._trusted.marked, self._reading)

    def stamp(self) -> str:
        is_witnessed = run_check("receipt", self.receipt).status == PASSED
        return self._dated.check_stamp(self._key, is_witnessed)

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
            then = counted(witness.owner_grants, "grant")
            return f"{said}, who then held {then}; --issuer-log would count later ones"
        if self.log is None:
            entries = read_log(self._trusted.issuer_log)
            self.log = check_log(entries, self._issuer, self._key.receipt["grant"])
        held = counted(self.log.grants[owner_key(witness.owner)], "grant")
        return f"{said}, who holds {held} in the log as of {self.log.head['time']}"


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
    """Recheck the evidence of an audit, without trusting its owner.

    Args:
        folder: The audit's output folder.
        trusted: What you bring from elsewhere. A check that lacks its input stays open.
        report: A file for a fresh page, with the checks that did not pass on top.

    Returns:
        Every check, and the recomputed verdict unless one has failed.

    Raises:
        CuemarkError: If the folder is no audit's, or a commitment, an issuer's key or a
            certificate that you bring cannot be read. A damaged bundle fails a check instead.

    Example:
        >>> verify("evidence", Trusted(commit="owner.commit"), report="fresh.html").ok
        True
    """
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
        review = Review(checks, subject.control_p, subject.log)
        page = render_report(subject.plan, subject.answers, subject.outcome, bundle, review)
        write_text(report, page)
    return Verification(checks, subject.recomputed)
