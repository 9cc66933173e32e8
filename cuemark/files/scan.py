"""Counting what the documents of a file or folder hold of a mark."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from .._support.atomic import StrPath
from ..formats.base import Document, ReadOptions
from ..formats.markup.markup import plan_marking
from ..watermark import Outcome, Watermark
from .read import BadRecords, as_watermark, document_in, enough_memory, read_fields


@dataclass
class ScanReport:
    """What `scan` found.

    Attributes:
        documents: All that were read.
        marked: The documents that hold enough of the mark to count as marked.
        challenges: The whole passes in all documents.
        syllables: The mark's syllables in all documents.
        bad: Warnings, and the records that could not be read.
        to_mend: For each file that has any, the number of documents that `mark` would mend.
    """

    documents: int = 0
    marked: int = 0
    challenges: int = 0
    syllables: int = 0
    bad: BadRecords = field(default_factory=BadRecords)
    to_mend: Counter[str] = field(default_factory=Counter)


def scan(
    path: StrPath,
    mark: Watermark | StrPath,
    options: ReadOptions | None = None,
    on_document: Callable[[Document], None] | None = None,
) -> ScanReport:
    """Count the documents that carry a mark, and find the files that need mending.

    Args:
        path: A file in any format that cuemark reads, or a folder of such files.
        mark: A watermark, or the path of a `.mark` file.
        options: How to read the files.
        on_document: Is called with each document after it was counted.

    Returns:
        The counts, as a `ScanReport`.

    Raises:
        CuemarkError: If the mark, a file or a record cannot be read.

    Example:
        >>> from cuemark import scan
        >>> report = scan("marked.jsonl", "owner.mark")
        >>> report.marked > 0, list(report.to_mend)
        (True, [])
    """
    watermark, report = as_watermark(mark), ScanReport()
    for source, spelled in read_fields(path, options, report.bad):
        document = document_in(source, spelled)
        with enough_memory(document.id):
            reading = watermark.scan(document.text)
            if reading.syllables and plan_marking(watermark, spelled).outcome == Outcome.MENDED:
                report.to_mend[source.name] += 1
        report.documents += 1
        report.marked += reading.marked
        report.challenges += reading.challenges
        report.syllables += reading.syllables
        if on_document:
            on_document(document)
    return report
