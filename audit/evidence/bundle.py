"""The evidence bundle: the files in an audit's output folder."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from cuemark import CuemarkError, Key, stored
from cuemark._support.atomic import StrPath, atomic_file, write_text
from cuemark.timestamps.digests import MAX_DIGEST_BYTES, dated_files
from cuemark.version import VERSION

from ..detection.terms import FORMAT_VERSION
from ..plan import Plan, bare
from ..settings import AUTO
from ..verdict import Verdict
from .journal import now, read_journal

_MAX_PLAN_BYTES = 1 << 30
_DATED_SUFFIXES = (".commit", ".digest", ".tsr")


class Bundle:
    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)
        self.plan = self.folder / "plan.json"
        self.commitment = self.folder / "commitment.json"
        self.opening = self.folder / "opening.json"
        self.answers = self.folder / "answers.jsonl"
        self.verdict = self.folder / "verdict.json"
        self.report = self.folder / "report.html"
        self.dated = self.folder / "dated"

    def read_plan(self) -> stored.Record:
        return stored.load(self.plan, "audit-plan", FORMAT_VERSION, limit=_MAX_PLAN_BYTES)

    def read_verdict(self) -> stored.Record:
        return stored.load(self.verdict, "audit-verdict", FORMAT_VERSION)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a second audit out of the folder. The lock ends with the process, even on a kill."""
        if self.folder.exists() and not self.folder.is_dir():
            raise CuemarkError(f"{self.folder}: is a file, but an audit writes a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        with open(self.answers, "ab") as file:
            try:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CuemarkError(f"{self.folder}: another audit is running there") from None
            except (ImportError, OSError):
                pass  # Windows and some network file systems have no such lock.
            yield

    def load_plan(self) -> Plan:
        record, key = self.read_plan(), Key.load(self.opening)
        with stored.blaming(self.plan):
            return Plan.from_record(record, key)

    def stored_plan(self) -> Plan | None:
        """The plan that is there already. One that never got an answer may be damaged."""
        try:
            return self.load_plan()
        except CuemarkError:
            if self.is_begun():
                raise
            return None

    def is_begun(self) -> bool:
        """A plan that never got an answer, say for a mistyped model name, binds nobody."""
        return self.folder.is_dir() and bool(read_journal(self.answers)[0])

    def begin(self, plan: Plan) -> Plan:
        """Write the plan, or return the one already there if it is of the same audit."""
        earlier = self.stored_plan()
        if earlier and not (changed := difference(earlier, plan)):
            return earlier
        if earlier and self.is_begun():
            raise CuemarkError(
                f"{self.folder}: holds an audit with a different {changed}: choose another folder"
            )
        for stale in (self.verdict, self.report):
            stale.unlink(missing_ok=True)
        stored.save(self.opening, plan.key.to_record(), mode=0o600)
        stored.save(self.commitment, plan.key.commitment_record())
        origin = {"written": now(), "cuemark": VERSION}
        stored.save(
            self.plan, stored.header("audit-plan", plan.version) | origin | plan.to_record()
        )
        return plan

    def take_dated_files(self, key: Key) -> None:
        """Bring along the digests and time stamps that lie beside the key."""
        for path in dated_files(key):
            with atomic_file(self.dated / path.name) as file:
                file.write(stored.read_bytes(path, MAX_DIGEST_BYTES))

    def finish(self, plan: Plan, verdict: Verdict, report: str) -> None:
        write_text(self.report, report)
        header = stored.header("audit-verdict", plan.version)
        stored.save(self.verdict, header | asdict(verdict) | {"sha256": self.digests()})

    @property
    def essential(self) -> tuple[Path, ...]:
        return self.plan, self.commitment, self.opening, self.answers, self.report

    def digests(self) -> dict[str, str]:
        """The dated files are listed too, so that one that is taken away is missed."""
        digests = {}
        dated = sorted(path for path in self.dated.glob("*") if path.suffix in _DATED_SUFFIXES)
        for path in (*self.essential, *dated):
            # A checkout on Windows rewrites line ends, which are no part of the evidence.
            data = stored.read_bytes(path, 2 << 30).replace(b"\r\n", b"\n")
            digests[path.relative_to(self.folder).as_posix()] = hashlib.sha256(data).hexdigest()
        return digests


def difference(earlier: Plan, later: Plan) -> str | None:
    """Name what keeps `later` from being the same audit. A probe's findings are no part of that."""
    if earlier.key.commitment != later.key.commitment:
        return "key"
    model = json.loads(json.dumps(later.model))
    if "dtype" not in earlier.model:
        model.pop("dtype", None)  # Version 2 did not record it.
    if names := _differing(earlier.model, model):
        return f"model ({names})"
    given = (
        replace(later.settings, api=earlier.settings.api)
        if later.settings.api == AUTO
        else later.settings
    )
    if names := _differing(asdict(earlier.settings), asdict(given)):
        return f"settings ({names})"
    same = all(
        list(map(bare, later.excerpts[part][: len(excerpts)])) == list(map(bare, excerpts))
        for part, excerpts in earlier.excerpts.items()
    )
    return None if same else "marked text"


def _differing(earlier: stored.Record, later: stored.Record) -> str:
    return ", ".join(
        sorted(name for name in earlier | later if earlier.get(name) != later.get(name))
    )
