"""Running the chosen checks and writing the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cuemark import CuemarkError, ReadOptions, Watermark, stored
from cuemark._support.atomic import StrPath, write_text
from cuemark._support.progress import progress_bar
from cuemark.files.read import as_watermark

from .answers import answers_for
from .check import Check, status_of, tested_characters
from .conclusion import advice_for, surviving_scheme, verdict_of
from .probe import read_probe
from .report import render_report
from .sample import Sample, draw_sample
from .shares import survival

FORMAT_VERSION = 2
#: The gate covers these unasked. It covers others if `only` or `require` names them.
_GATED_GROUPS = ("pipelines", "tokenizers", "pdf", "channels")
GROUPS = (*_GATED_GROUPS, "fine-tuning", "edits", "limits", "readers")
STARTS = ("html", "text")
MAX_SAMPLE = 10_000


@dataclass(frozen=True)
class Choices:
    """What `robustness` is to check.

    Args:
        only: The groups of checks to run. By default all run.
        start: What the pipelines are fed: a web page (`html`), or `text`.
        sample: How many documents to draw.
        require: The names of the only checks that are to count toward the verdict.
        tokenizers: Names, files or folders, in place of the five that come with the install.
        fonts: TrueType files to typeset a PDF in.
        stage_models: The path of each model that a pipeline's stage needs, by the stage's name.
        returned: Files that hold a test text as some service gave it back, by a name of yours.

    Raises:
        CuemarkError: If a group or a start is not known, or the sample's size is out of range.

    Example:
        >>> from cuemark.robustness import Choices
        >>> Choices(only=["limits"], sample=20).start
        'html'
    """

    only: Sequence[str] = GROUPS
    start: str = "html"
    sample: int = 100
    require: Sequence[str] = ()
    tokenizers: Sequence[str] = ()
    fonts: Sequence[str] = ()
    stage_models: Mapping[str, str] = field(default_factory=dict)
    returned: Mapping[str, StrPath] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.only or not set(self.only) <= set(GROUPS):
            raise CuemarkError(f"'only' must list some of {', '.join(GROUPS)}")
        if self.start not in STARTS:
            raise CuemarkError(f"'start' must be {' or '.join(STARTS)}")
        if not 1 <= self.sample <= MAX_SAMPLE:
            raise CuemarkError(f"'sample' must be from 1 to {MAX_SAMPLE:,}")


def robustness(
    path: StrPath,
    mark: Watermark | StrPath,
    output: StrPath,
    choices: Choices | None = None,
    options: ReadOptions | None = None,
) -> stored.Record:
    """Check whether readers would notice a mark, and whether it would reach a training set.

    Args:
        path: A file or folder of unmarked documents.
        mark: A watermark, or the path of a `.mark` file.
        output: The folder for `report.html` and `report.json`. It also gets `scheme.json` if
            enough characters survive.
        choices: What to check. By default everything is.
        options: How to read the documents.

    Returns:
        The content of `report.json`.

    Raises:
        CuemarkError: If no document takes the mark, or a check that is required was not run.

    Example:
        >>> from cuemark.robustness import Choices, robustness
        >>> report = robustness("corpus.jsonl", "owner.mark", "report", Choices(only=["limits"]))
        >>> report["checks"][0]["name"]
        'mysql-utf8mb3'
    """
    watermark, choices, folder = as_watermark(mark), choices or Choices(), Path(output)
    if folder.exists() and not folder.is_dir():
        raise CuemarkError(f"{folder}: is a file, but the report is a folder")
    sample = draw_sample(path, watermark, choices.sample, options)
    checks = []
    with progress_bar("checking", "checks") as bar:
        for check in _run_checks(sample, watermark, choices):
            checks.append(check)
            bar.set_postfix_str(check.name, refresh=False)
            bar.update()
    _apply_requirements(checks, choices)
    scheme = surviving_scheme(checks, watermark.scheme)
    verdict, summary = verdict_of(checks, sample, watermark.scheme)
    advice = list(advice_for(checks, sample, watermark.scheme))
    report = stored.header("robustness", FORMAT_VERSION) | {
        "verdict": verdict,
        "summary": summary,
        "answers": answers_for(checks, sample, watermark.scheme, advice),
        "advice": advice,
        "scheme": watermark.scheme.to_record(),
        "start": choices.start,
        "documents": sample.documents,
        "sampled": len(sample.pairs),
        "challenges": sum(watermark.scan(text).challenges for text in sample.marked_texts),
        "checks": [check.to_record(watermark.scheme) for check in checks],
        "surviving_scheme": scheme and scheme.to_record(),
    }
    write_text(folder / "report.html", render_report(report, watermark, sample.pairs[0], checks))
    stored.save(folder / "report.json", report)
    if scheme:
        scheme.save(folder / "scheme.json")
    else:
        (folder / "scheme.json").unlink(missing_ok=True)
    return report


def _run_checks(sample: Sample, watermark: Watermark, choices: Choices) -> Iterator[Check]:
    """Import each group only if it is chosen: together they take seconds to load."""
    returned = [_returned(name, file, sample, watermark) for name, file in choices.returned.items()]
    if "pipelines" in choices.only:
        from .pipelines.replay import check_pipelines

        yield from check_pipelines(sample, watermark, choices.start == "html", choices.stage_models)
    if "tokenizers" in choices.only:
        from .tokenizer_checks import check_tokenizers

        yield from check_tokenizers(sample, watermark, choices.tokenizers)
    if "pdf" in choices.only:
        from .pdf_checks import check_pdf

        yield from check_pdf(sample, watermark, choices.fonts)
    if "channels" in choices.only:
        from .channels import check_channels

        yield from check_channels(sample, watermark)
    if "channels" in choices.only and "readers" not in choices.only:
        from .readers.search import check_search

        yield check_search("search", "channels", sample, watermark.scheme)
    yield from returned
    if "fine-tuning" in choices.only:
        from .fine_tuning.checks import check_fine_tuning

        yield from check_fine_tuning(sample, watermark)
    if "edits" in choices.only:
        from .edits import check_edits

        yield from check_edits(sample, watermark)
    if "limits" in choices.only:
        from .limits import check_limits

        yield from check_limits(sample, watermark)
    if "readers" in choices.only:
        from .readers.checks import check_readers

        yield from check_readers(sample, watermark)


def _returned(name: str, file: StrPath, sample: Sample, watermark: Watermark) -> Check:
    reading = read_probe(file)
    lost = "".join(
        c for c in tested_characters(watermark) if c not in reading.intact + reading.escaped
    )
    deleting = dict.fromkeys(map(ord, lost))
    texts = sample.marked_texts
    kept = survival(watermark, texts, [text.translate(deleting) for text in texts])
    note = f"from your test text; {len(reading.escaped)} characters came back escaped"
    status = status_of(lost, watermark.scheme.alphabet, kept.challenges)
    return Check(name, "channels", status, lost, kept, note=note)


def _apply_requirements(checks: list[Check], choices: Choices) -> None:
    require = choices.require
    names = [check.name for check in checks]
    for name in require:
        if name not in names:
            raise CuemarkError(f"no check '{name}' was run: choose from {', '.join(names)}")
    is_asked_for = bool(require) or choices.only is not GROUPS
    for check in checks:
        check.required = check.name in require if require else check.required
        check.gated = check.required and (is_asked_for or check.group in _GATED_GROUPS)
