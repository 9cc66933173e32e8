"""Reading the documents of a file or folder."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from .. import stored
from .._support.atomic import StrPath
from .._support.progress import progress_bar
from .._support.wording import counted
from ..errors import CuemarkError
from ..formats import FORMATS, PLAIN
from ..formats.base import (
    Bad,
    BadFileError,
    Document,
    Field,
    NoDocumentsError,
    ReadOptions,
    Source,
    locate,
)
from ..formats.markup.markup import extract_text
from ..formats.signatures import Head
from ..formats.streams import read_pieces
from ..watermark import Watermark
from .discover import nothing_to_read, sources

#: So many among 1,000 showed in the weights after one epoch of an ordinary fine-tune.
_ENOUGH_FOR_WEIGHTS = 10
#: Changes whenever `read_documents` comes to yield something else for the same files.
READER_VERSION = 3
_EXAMPLES = 10


@dataclass
class BadRecords:
    """What `keep_bad` let pass: a count, and the first few with their causes.

    `warnings` are about files that could be read, but perhaps not as was meant.
    """

    count: int = 0
    examples: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "BadRecords") -> None:
        self.count += other.count
        self.examples += other.examples[: _EXAMPLES - len(self.examples)]
        self.warnings += other.warnings

    def meet(self, source: Source, bad: Bad | BadFileError) -> None:
        """Count a bad record or file, or refuse it if the options do not allow any."""
        message, hint = str(bad), ""
        if isinstance(bad, Bad):
            message = f"{locate(source.path, bad.place)}: {bad.cause}"
            hint = " (--keep-bad copies such records unchanged)"
        if not source.options.keep_bad:
            raise CuemarkError(message + hint) from None
        self.count += 1
        if len(self.examples) < _EXAMPLES:
            self.examples.append(message)


def read_fields(
    path: StrPath, options: ReadOptions | None = None, bad: BadRecords | None = None
) -> Iterator[tuple[Source, Field]]:
    """Stream the source of each document, with the file that it is in."""
    bad, documents = bad or BadRecords(), 0
    passed_over: list[tuple[Source, NoDocumentsError]] = []
    with progress_bar("reading", "documents") as bar:
        for source in sources(Path(path), options or ReadOptions()):
            try:
                with enough_memory(source.path):
                    for each in _fields_of(source, bad):
                        yield source, each
                        documents += 1
                        bar.update()
            except BadFileError as error:
                if not source.in_folder:
                    raise
                if isinstance(error, NoDocumentsError):
                    passed_over.append((source, error))
                    bad.warnings += filter(None, [passed_over_warning(source, error)])
                else:
                    bad.meet(source, error)
    if passed_over and not documents:
        raise no_documents(Path(path), passed_over)


def _fields_of(source: Source, bad: BadRecords) -> Iterator[Field]:
    for piece in read_pieces(source):
        if isinstance(piece, Bad):
            bad.meet(source, piece)
        elif isinstance(piece, Field):
            yield piece
        elif not (isinstance(piece, str) or piece.about_marking):
            bad.warnings.append(f"{source.path}: {piece.message}")


def passed_over_warning(source: Source, error: NoDocumentsError) -> str | None:
    """A lone JSON object is a site's settings. Rows without the field may mean a wrong name."""
    opening = Head(source.path, source.options).text
    is_data = not FORMATS[source.format].may_be_settings or re.match(r"\s*+\[\s*+\{", opening)
    return f"{error}. The file was passed over" if is_data else None


def no_documents(folder: Path, passed_over: list[tuple[Source, NoDocumentsError]]) -> CuemarkError:
    """Settings without the field say less than data without it, or than a file that is not read."""
    of_data = (error for source, error in passed_over if passed_over_warning(source, error))
    return next(of_data, None) or nothing_to_read(folder, passed_over[0][1])


@contextmanager
def enough_memory(place: StrPath) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise CuemarkError(
            f"{place}: there is not enough memory for a document in it: split it, or allow more"
        ) from None


def document_in(source: Source, spelled: Field) -> Document:
    name = locate(source.name, spelled.place)
    with enough_memory(name), stored.blaming(name):
        return Document(name, extract_text(spelled.text, spelled.markup))


def read_documents(
    path: StrPath, options: ReadOptions | None = None, bad: BadRecords | None = None
) -> Iterator[Document]:
    """Stream the documents of a file or folder, as a text extractor would see them.

    Args:
        path: A file in any format that cuemark reads, or a folder of such files.
        options: How to read them. By default each file's name and content tell its format.
        bad: Collects the warnings, and the records that `options.keep_bad` lets pass.

    Returns:
        An iterator that reads one document at a time. Marks stay in the text.

    Raises:
        CuemarkError: While iterating, if a file or a record cannot be read.

    Example:
        >>> from cuemark import read_documents
        >>> next(read_documents("corpus.jsonl")).id
        'corpus.jsonl, line 1'
    """
    return (document_in(source, each) for source, each in read_fields(path, options, bad))


def needs_extraction(path: StrPath, options: ReadOptions | None) -> bool:
    """Whether another `READER_VERSION` may find other text in these files."""
    spelled_out = {name for name, each in FORMATS.items() if each is PLAIN or each.holds_records}
    return any(
        piece.markup != "text" or source.format not in spelled_out
        for source, piece in read_fields(path, options)
    )


def as_watermark(mark: Watermark | StrPath) -> Watermark:
    return mark if isinstance(mark, Watermark) else Watermark.load(mark)


def too_few_warning(marked: int) -> str | None:
    if marked >= _ENOUGH_FOR_WEIGHTS:
        return None
    return (
        f"the mark is in only {counted(marked, 'document')}, which may be too few. About "
        f"{_ENOUGH_FOR_WEIGHTS} are enough where the suspect's weights are at hand; an API or a "
        "chat window needs many more"
    )
