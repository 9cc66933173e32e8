"""Marking or unmarking the documents of one file."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from .. import stored
from .._support.progress import progress_bar
from ..formats.base import Bad, Field, Note, Source, locate
from ..formats.markup.markup import extract_text, plan_marking, traces_in
from ..formats.reasons import reason_for
from ..formats.records.alike import apart_warning, changes_between, mark_alike
from ..formats.records.copies import MarkedPassages
from ..formats.records.dependents import Dependents
from ..formats.records.fields import Record, spell_keys
from ..formats.records.records import TEXTLESS
from ..formats.streams import rewrite
from ..mending import Plan
from ..text.edits import Changes, changed
from ..watermark import Outcome, Watermark
from .read import enough_memory
from .report import (
    CHANGED,
    NO_TEXT,
    NOT_MARKED,
    UNCHANGED,
    UNMARKED,
    FileResult,
    RewriteReport,
    UnmarkedText,
)

_LARGEST_NAMED = 5
_DOUBTS_TOLD = 3
#: A copy of a file repeats its first documents too, so those are enough to look for.
_DOCUMENTS_TO_KNOW_A_COPY = 20


class RecordPlanner:
    """Plans the texts of each record together. Within a file or a job, it warns of a thing once."""

    def __init__(self, markup: str) -> None:
        self._markup = markup
        self._dependents = Dependents()
        self._has_parted_texts = False

    def plan(
        self, watermark: Watermark, record: Record, warn: Callable[[str], object]
    ) -> dict[str, Plan]:
        """Return a plan for each of the record's texts."""
        texts = record.texts
        plans = {t: plan_marking(watermark, Field("", t, self._markup)) for t in texts.values()}
        is_changed = any(changes for _, changes in plans.values())
        is_parted = is_changed and len(plans) > 1 and self._keep_alike(watermark, plans)
        if is_parted and not self._has_parted_texts:
            self._has_parted_texts = True
            warn(apart_warning({spell_keys(keys[:1]): 0 for keys in texts}))
        starts = {keys: plans[t].changes[0][0] for keys, t in texts.items() if plans[t].changes}
        for warning in self._dependents.warnings(record.value, texts, starts) if starts else ():
            warn(warning)
        return plans

    def _keep_alike(self, watermark: Watermark, plans: dict[str, Plan]) -> bool:
        """Amend the plans, and return whether some texts lose their common opening even so."""
        alone = {text: changed(text, changes) for text, (_, changes) in plans.items()}
        together, apart = mark_alike(watermark, list(alone.values()))
        for text, new in zip(alone, together, strict=True):
            if new != alone[text]:
                changes = changes_between(watermark, text, new)
                # Its own plan does not tell: a text may be too short to take a mark by itself.
                had_a_mark = traces_in(watermark, Field("", text, self._markup)).changes
                outcome = Outcome.MENDED if had_a_mark else Outcome.MARKED
                plans[text] = Plan(outcome if changes else Outcome.ALREADY_MARKED, changes)
        return apart


class FileEditor:
    """Adds a file to the `report` only once all of it has been written."""

    def __init__(self, watermark: Watermark, marking: bool) -> None:
        self.report = RewriteReport()
        self.marking = marking
        self.passages = MarkedPassages()
        self.watermark = watermark
        self.bar = progress_bar("marking" if marking else "unmarking", "documents")

    def write(self, source: Source, file: BinaryIO, target: Path) -> bool:
        """Return whether anything changed. If not, the caller does better to keep the original."""
        one = _OneFile(self, source)
        with enough_memory(source.path):
            is_changed = rewrite(source, file, target, one.edit) or one.changed > 0
        if one.doubts > _DOUBTS_TOLD:
            one.warn("", f"invisible characters stay in {one.doubts - _DOUBTS_TOLD:,} more texts")
        self.report.outcomes += one.report.outcomes
        self.report.bad.add(one.report.bad)
        self.report.largest_unmarked = one.report.largest_unmarked
        counts = one.report.outcomes + Counter(bad=one.report.bad.count)
        why = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items())
        why = f"{source.format}, {why or 'no documents'}"
        self.report.files.append(FileResult(source.name, CHANGED if is_changed else UNCHANGED, why))
        return is_changed


class _OneFile:
    def __init__(self, editor: FileEditor, source: Source) -> None:
        self.report = RewriteReport(largest_unmarked=list(editor.report.largest_unmarked))
        self.changed = self.doubts = 0
        self._editor = editor
        self._watermark = editor.watermark
        self._source = source
        self._planner = RecordPlanner(source.options.markup)
        self._record: Record | None = None
        self._plans: dict[str, Plan] = {}

    def edit(self, piece: Field | Bad | Note) -> Changes:
        marking = self._editor.marking
        if isinstance(piece, Field):
            with stored.blaming(locate(self._source.path, piece.place)):
                changes = self._mark(piece) if marking else self._unmark(piece)
            self.changed += bool(changes)
            return changes
        if isinstance(piece, Bad):
            self.report.bad.meet(self._source, piece)
        elif piece is TEXTLESS:
            self._count(NO_TEXT)
        elif marking and piece.refuses:
            raise self._source.fault(piece.message)
        elif marking or not piece.about_marking:
            self.warn("", piece.message)
        return []

    def _count(self, outcome: str) -> None:
        self.report.outcomes[outcome] += 1
        self._editor.bar.update()

    def warn(self, place: str, message: str) -> None:
        self.report.warnings.append(f"{locate(self._source.path, place)}: {message}")

    def _unmark(self, field: Field) -> Changes:
        traces = traces_in(self._watermark, field)
        self._count(UNMARKED if traces.changes else NOT_MARKED)
        self.doubts += bool(traces.doubt)
        if traces.doubt and self.doubts <= _DOUBTS_TOLD:
            self.warn(field.place, traces.doubt)
        return traces.changes

    def _mark(self, field: Field) -> Changes:
        if field.record and field.record is not self._record:
            self._record, warn = field.record, partial(self.warn, field.place)
            self._plans = self._planner.plan(self._watermark, field.record, warn)
        plan = self._plans[field.text] if field.record else plan_marking(self._watermark, field)
        outcome, changes = plan
        if field.again:
            return changes
        self._count(outcome)
        if not changes and outcome != Outcome.ALREADY_MARKED:
            self._name_if_large(field, outcome)
        elif changes and self._source.in_folder and self.changed < _DOCUMENTS_TO_KNOW_A_COPY:
            self._editor.passages.add(self._source.name, field.text, changes[0][0])
        return changes

    def _name_if_large(self, field: Field, outcome: Outcome) -> None:
        largest = self.report.largest_unmarked
        least = largest[-1].characters if len(largest) == _LARGEST_NAMED else 0
        # A text is never longer than its source, which is quicker to measure.
        if len(field.text) <= least:
            return
        if (size := len(extract_text(field.text, field.markup).strip())) > least:
            why = reason_for(self._watermark, field, outcome)
            largest.append(UnmarkedText(locate(self._source.path, field.place), size, why))
            largest.sort(key=lambda each: -each.characters)
            del largest[_LARGEST_NAMED:]
