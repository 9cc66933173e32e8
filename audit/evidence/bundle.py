"""The evidence bundle: the files in an audit's output folder."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from cuemark import CuemarkError, stored
from cuemark.atomic import StrPath, write_text
from cuemark.version import VERSION

from ..plan import Plan
from ..verdict import Verdict
from .journal import now, read_journal

FORMAT_VERSION = 1
_MAX_PLAN_BYTES = 1 << 30
_PLAN_PARTS = {
    "commitment": "key",
    "model": "model",
    "settings": "settings",
    "challenges": "marked text",
}


class Bundle:
    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)
        self.plan = self.folder / "plan.json"
        self.commitment = self.folder / "commitment.json"
        self.opening = self.folder / "opening.json"
        self.answers = self.folder / "answers.jsonl"
        self.verdict = self.folder / "verdict.json"
        self.report = self.folder / "report.html"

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

    def begin(self, plan: Plan) -> None:
        """Write the plan, or make sure that the one already there is the same."""
        record = json.loads(json.dumps(plan.to_record()))
        # A plan that never got an answer, say for a mistyped model name, binds nobody.
        if read_journal(self.answers)[0]:
            earlier = self.read_plan()
            for part, name in _PLAN_PARTS.items():
                if earlier.get(part) != record[part]:
                    raise CuemarkError(
                        f"{self.folder}: holds an audit with a different {name}"
                        f"{_differing(earlier.get(part), record[part])}: choose another folder"
                    )
            return
        for stale in (self.verdict, self.report):
            stale.unlink(missing_ok=True)
        stored.save(self.opening, plan.key.to_record(), mode=0o600)
        stored.save(self.commitment, plan.key.commitment_record())
        origin = {"written": now(), "cuemark": VERSION}
        stored.save(self.plan, stored.header("audit-plan", FORMAT_VERSION) | origin | record)

    def finish(self, verdict: Verdict, report: str) -> None:
        write_text(self.report, report)
        header = stored.header("audit-verdict", FORMAT_VERSION)
        stored.save(self.verdict, header | asdict(verdict) | {"sha256": self.digests()})

    def digests(self) -> dict[str, str]:
        digests = {}
        for path in (self.plan, self.commitment, self.opening, self.answers, self.report):
            # A checkout on Windows rewrites line ends, which are no part of the evidence.
            data = stored.read_bytes(path, 2 << 30).replace(b"\r\n", b"\n")
            digests[path.name] = hashlib.sha256(data).hexdigest()
        return digests


def _differing(earlier: object, later: object) -> str:
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return ""
    names = sorted(name for name in earlier | later if earlier.get(name) != later.get(name))
    return f" ({', '.join(names)})"
