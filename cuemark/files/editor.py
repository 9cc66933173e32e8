"""Marking or unmarking the documents of one file."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from ..errors import CuemarkError
from ..formats import rewrite_fields
from ..formats.base import Bad, BadFileError, Field, Note, Source
from ..formats.markup.markup import plan_marking, plan_unmarking
from ..formats.records.offsets import field_of_offsets, offsets_warning
from ..formats.records.records import TEXTLESS
from ..text.edits import Changes
from ..watermark import Outcome, Watermark
from .read import BadRecords, enough_memory, locate
from .report import CHANGED, NO_TEXT, NOT_MARKED, UNCHANGED, UNMARKED, FileResult, RewriteReport


class FileEditor:
    """Adds a file to the `report` only once all of it has been written."""

    def __init__(self, watermark: Watermark, marking: bool, tick: Callable[[], object]) -> None:
        self.report = RewriteReport()
        self.marking = marking
        self._watermark = watermark
        self._tick = tick
        self._begin()

    def _begin(self) -> None:
        self._outcomes: Counter[str] = Counter()
        self._bad = BadRecords()
        self._warned_of_offsets = False
        self._last_record: object = None

    def write(self, source: Source, file: BinaryIO, target: Path) -> bool:
        """Return whether anything changed. If not, the caller does better to keep the original."""
        self._begin()
        with enough_memory(source.path):
            converted = rewrite_fields(source, file, target, lambda p: self._edit(source, p))
        is_changed = converted or bool(self._outcomes[Outcome.MARKED] + self._outcomes[UNMARKED])
        self.report.outcomes += self._outcomes
        self.report.bad.add(self._bad)
        counts = self._outcomes + Counter(bad=self._bad.count)
        why = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items())
        why = f"{source.format}, {why or 'no documents'}"
        self.report.files.append(FileResult(source.name, CHANGED if is_changed else UNCHANGED, why))
        return is_changed

    def _edit(self, source: Source, piece: Field | Bad | Note) -> Changes:
        if isinstance(piece, Bad):
            self._bad.meet(source, piece)
        elif isinstance(piece, Field):
            try:
                return self._changes(source, piece)
            except (ValueError, CuemarkError) as error:
                raise CuemarkError(f"{locate(source, piece.place)}: {error}") from None
        elif self.marking and piece.refuses:
            raise BadFileError(f"{source.path}: {piece.message}")
        elif piece is TEXTLESS:
            self._count(NO_TEXT)
        elif self.marking or not piece.about_marking:
            self._bad.warnings.append(f"{source.path}: {piece.message}")
        return []

    def _changes(self, source: Source, field: Field) -> Changes:
        if not self.marking:
            changes = plan_unmarking(self._watermark, field)
            self._count(UNMARKED if changes else NOT_MARKED)
            return changes
        outcome, changes = plan_marking(self._watermark, field)
        if not field.again:
            self._count(outcome)
        if changes and not self._warned_of_offsets and field.record is not self._last_record:
            self._last_record = field.record
            if name := field_of_offsets(field.record, len(field.text)):
                self._warned_of_offsets = True
                self._bad.warnings.append(f"{locate(source, field.place)}: {offsets_warning(name)}")
        return changes

    def _count(self, outcome: str) -> None:
        self._outcomes[outcome] += 1
        self._tick()
