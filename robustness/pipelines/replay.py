"""Sending the marked documents and an unmarked control through a pipeline, side by side."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cuemark import Watermark, stored
from cuemark.decoding.syllables import guarded_runs

from ..check import (
    ENOUGH_INTACT,
    FAILED,
    NOT_RUN,
    PASSED,
    STAND_IN,
    Check,
    lost_through,
    spelled,
    status_of,
    tested_characters,
)
from ..sample import Sample, Version, page_of, paragraphs
from ..shares import Survival, survival
from .c4 import FINAL_PUNCTUATION
from .catalogue import PIPELINES
from .models import Models
from .stage import Run, Stage, Texts


@dataclass(frozen=True)
class _State:
    """Both corpora between two stages. `are_pages` until HTML has been extracted."""

    control: Texts
    marked: Texts
    are_pages: bool


def check_pipelines(
    sample: Sample, watermark: Watermark, from_html: bool, model_paths: Mapping[str, str]
) -> Iterator[Check]:
    models = Models(model_paths)
    pipelines = {name: build(models) for name, build in PIPELINES.items()}
    for name, stages in pipelines.items():
        chosen = [stage for stage in stages if from_html or not stage.reads_html]
        yield _Replay(sample, watermark, from_html).through(name, chosen)


def lost_in(stage: Stage, characters: str) -> str:
    run = stage.run
    if run is None or not stage.edits:
        return ""
    return lost_through(
        lambda text: run([page_of(text) if stage.reads_html else text])[0], characters
    )


def _lines(text: str | None) -> list[str]:
    return [line for line in (text or "").split("\n") if line.strip()]


class _Replay:
    def __init__(self, sample: Sample, watermark: Watermark, from_html: bool) -> None:
        def start(version: Version) -> str:
            # Blank lines would count as duplicate lines, and no extractor leaves them.
            lines = (line for block in paragraphs(version.text) for line in block)
            return version.page if from_html else "\n".join(lines)

        self._sample = sample
        self._watermark = watermark
        self._alphabet = watermark.scheme.alphabet
        control = [start(pair.control) for pair in sample.pairs]
        self._state = _State(control, [start(pair.marked) for pair in sample.pairs], from_html)
        self._lost = ""
        self._kept = survival(watermark, sample.marked_texts, sample.marked_texts)

    def through(self, name: str, stages: list[Stage]) -> Check:
        rows = [self._step(stage) for stage in stages]
        state, kept = self._state, self._kept
        shares = [row["duplicate_of_unmarked"] for row in rows if row.get("duplicate_of_unmarked")]
        details = {
            "documents": len(state.control),
            "documents_kept_unmarked": sum(map(bool, state.control)),
            "documents_lost": len(self._documents_lost(state)),
            "lines_lost": self._lines_lost(state).total(),
            "duplicate_of_unmarked": max(shares, default=0.0),
            "stages": rows,
        }
        counts = Counter(row["status"] for row in rows)
        note = ", ".join(f"{counts[each]} {each}" for each in (NOT_RUN, STAND_IN) if counts[each])
        status = status_of(self._lost, self._alphabet, kept.challenges)
        check = Check(name, "pipelines", status, self._lost, kept, True, f"stages: {note}", details)
        check.exhibit = state.marked[0]
        return check

    def _step(self, stage: Stage) -> stored.Record:
        if stage.run is None:
            return {"name": stage.name, "status": NOT_RUN, "note": stage.note}
        before = self._state
        are_pages = before.are_pages and not stage.reads_html
        after = self._state = _State(stage.run(before.control), stage.run(before.marked), are_pages)
        lost = lost_in(stage, tested_characters(self._watermark))
        self._lost += "".join(character for character in lost if character not in self._lost)
        documents_lost = len(self._documents_lost(after) - self._documents_lost(before))
        earlier, self._kept = self._kept.challenges, self._survival(after)
        enough = ENOUGH_INTACT * earlier.value if earlier and self._kept.challenges else None
        status = FAILED if spelled(lost, self._alphabet) else PASSED
        if enough is not None:
            status = status_of(lost, self._alphabet, self._kept.challenges, enough)
        row = {
            "name": stage.name,
            "status": STAND_IN if stage.stand_in else status,
            "note": stage.note,
            "removed": spelled(lost, self._alphabet),
            "documents_kept_unmarked": sum(map(bool, after.control)),
            "documents_lost": documents_lost,
            "lines_lost": (self._lines_lost(after) - self._lines_lost(before)).total(),
        } | self._kept.to_record()
        if stage.deduplicates:
            row["duplicate_of_unmarked"] = _duplicate_share(stage.run, before)
        if stage.needs_final_punctuation:
            row["lines_without_final_punctuation"] = _unpunctuated_share(before.control)
        return row

    def _survival(self, state: _State) -> Survival:
        kept = [index for index, text in enumerate(state.control) if text]
        published = self._sample.marked_texts
        return survival(
            self._watermark, [published[i] for i in kept], [state.marked[i] for i in kept]
        )

    def _documents_lost(self, state: _State) -> set[int]:
        return {
            index for index, text in enumerate(state.control) if text and not state.marked[index]
        }

    def _lines_lost(self, state: _State) -> Counter[tuple[int, str]]:
        """The lines that only the control has, in documents that both keep."""
        marks = guarded_runs(self._watermark.scheme)
        lost: Counter[tuple[int, str]] = Counter()
        for index, pair in enumerate(zip(state.control, state.marked, strict=True)):
            if all(pair) and not state.are_pages:
                control, marked = (Counter(_lines(marks.sub("", text or ""))) for text in pair)
                lost.update({(index, line): count for line, count in (control - marked).items()})
        return lost


def _duplicate_share(run: Run, state: _State) -> float | None:
    """How often the marked document would go, had an unmarked copy of it been crawled first."""
    pairs = [pair for pair in zip(state.control, state.marked, strict=True) if all(pair)]
    return sum(not run(pair)[1] for pair in pairs) / len(pairs) if pairs else None


def _unpunctuated_share(texts: Texts) -> float:
    """By length, so that a few headings do not look like verse."""
    lines = [line.strip() for text in texts for line in _lines(text)]
    bare = sum(len(line) for line in lines if not line.endswith(FINAL_PUNCTUATION))
    return bare / max(sum(map(len, lines)), 1)
