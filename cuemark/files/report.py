"""What marking or unmarking did, or would do, with each document and each file."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .read import BadRecords

UNMARKED, NOT_MARKED, NO_TEXT = "unmarked", "not_marked", "no_text"
CHANGED, UNCHANGED, FAILED = "changed", "unchanged", "failed"
LINKED, LEFT_OUT = "linked", "left out"
STALE_LINKS = "its other hard links keep the old text"


class FileResult(NamedTuple):
    name: str
    action: str
    why: str


class UnmarkedText(NamedTuple):
    place: str
    characters: int
    why: str


@dataclass
class RewriteReport:
    """What `mark` or `unmark` did with each document and each file.

    Attributes:
        outcomes: The documents by `Outcome`, or for `unmark` as `unmarked` and `not_marked`.
            `no_text` counts the records whose text is null.
        bad: The records that `keep_bad` let pass, and the `warnings`.
        other_files: How many files of a folder were not read.
        withheld_keys: The secret files that were left out of the output.
        files: For each file its `name`, the `action` taken, and `why`.
        largest_unmarked: Up to five texts that took no mark, the largest first, each with its
            `place`, its length in `characters`, and `why`.

    Example:
        >>> from cuemark import mark
        >>> report = mark("corpus.jsonl", "copy.jsonl", "owner.mark")
        >>> report.outcomes["marked"] > 0, report.warnings
        (True, [])
    """

    outcomes: Counter[str] = field(default_factory=Counter)
    bad: BadRecords = field(default_factory=BadRecords)
    other_files: int = 0
    withheld_keys: list[str] = field(default_factory=list)
    files: list[FileResult] = field(default_factory=list)
    largest_unmarked: list[UnmarkedText] = field(default_factory=list)

    @property
    def documents(self) -> int:
        return self.outcomes.total()

    @property
    def warnings(self) -> list[str]:
        return self.bad.warnings
