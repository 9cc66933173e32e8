"""What marking or unmarking did, or would do, with each document and each file."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .read import BadRecords

UNMARKED, NOT_MARKED, NO_TEXT = "unmarked", "not_marked", "no_text"
CHANGED, UNCHANGED, LINKED, LEFT_OUT, FAILED = (
    "changed",
    "unchanged",
    "linked",
    "left out",
    "failed",
)


class FileResult(NamedTuple):
    name: str
    action: str
    why: str


@dataclass
class RewriteReport:
    """`outcomes` counts documents by `Outcome`, or for `unmark` as `unmarked` and `not_marked`."""

    outcomes: Counter[str] = field(default_factory=Counter)
    bad: BadRecords = field(default_factory=BadRecords)
    other_files: int = 0
    withheld_keys: list[str] = field(default_factory=list)
    files: list[FileResult] = field(default_factory=list)

    @property
    def documents(self) -> int:
        return self.outcomes.total()

    @property
    def warnings(self) -> list[str]:
        return self.bad.warnings
