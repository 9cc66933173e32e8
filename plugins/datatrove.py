"""Steps for datatrove pipelines."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

from cuemark.errors import needs_extra
from cuemark.formats.records.fields import replaced

from . import engine

with needs_extra("datatrove", "the datatrove plugin"):
    import fsspec  # type: ignore[import-untyped]
    from datatrove.data import Document
    from datatrove.io import get_datafolder, get_fs_with_filepath
    from datatrove.pipeline.base import PipelineStep
    from datatrove.utils.logging import logger
    from datatrove.utils.typeshelper import StatHints

__all__ = ["FindMarks", "MarkText", "UnmarkText"]

_CLIENTS = {
    "s3": "s3fs",
    "s3a": "s3fs",
    "gs": "gcsfs",
    "gcs": "gcsfs",
    "az": "adlfs",
    "abfs": "adlfs",
}


class _Files:
    def read(self, location: str, limit: int) -> bytes:
        file_system, path = get_fs_with_filepath(location)
        with file_system.open(path, "rb") as file:
            return bytes(file.read(limit))

    def marks_in(self, folder: str) -> list[str]:
        names = get_datafolder(folder).list_files(recursive=False, glob_pattern="*.mark")
        return [f"{folder.rstrip('/')}/{name}" for name in names]

    def missing_client(self, scheme: str) -> str | None:
        try:
            fsspec.get_filesystem_class(scheme)
        except (ImportError, ValueError):
            return _CLIENTS.get(scheme, "an fsspec file system for it")
        return None

    def has_bucket(self, scheme: str, bucket: str) -> bool:
        try:
            if scheme in _CLIENTS:
                fsspec.filesystem(scheme).ls(bucket)
        except FileNotFoundError:
            return False
        return True


def _record(doc: Document) -> dict[str, Any]:
    """The readers move every field but the text and the id into the metadata."""
    return {**doc.metadata, "text": doc.text}


def _keep_values_out_of_tracebacks() -> None:
    """Stop loguru printing variables after a crash: any later step has marked text in its own.

    datatrove makes the log handlers, and loguru has no public way to change one.
    """
    for handler in logger._core.handlers.values():
        handler._exception_formatter._diagnose = False


class _TextStep(PipelineStep):  # type: ignore[misc]
    type = "✂️ - FORMAT"

    def __init__(self, job: engine.Job, where: Callable[[Document], object] | None) -> None:
        super().__init__()
        self.job = job
        self.where = where

    def run(
        self, data: Iterable[Document], rank: int = 0, world_size: int = 1
    ) -> Iterator[Document]:
        _keep_values_out_of_tracebacks()
        worker = engine.Worker(self.job, _Files(), self.where, logger.warning)
        for doc in data:
            with self.track_time():
                try:
                    changed, counters = worker.process(doc, _record(doc), doc.id, doc.metadata)
                except engine.BadElementError as error:
                    changed, counters = {}, [engine.BAD_ELEMENT]
                    worker.reader.meet(error)
                for keys, text in changed.items():
                    if keys[0] == "text":
                        doc.text = replaced(doc.text, keys[1:], text)
                    else:
                        doc.metadata = replaced(doc.metadata, keys, text)
                self.stat_update(StatHints.total, *counters)
            yield doc


class MarkText(_TextStep):
    """Insert or mend a mark in each document's text. No document is dropped.

    Args:
        path: a `.mark` file, local or at any fsspec URL. With `owner_field`, a folder of
            `OWNER.mark` files or a dict from owner to file.
        where: mark only the documents for which this returns true.
        fraction: mark only this share of documents, chosen by their ids.
        owner_field: the metadata field that says whose mark a document gets.
        markup: `text`, `markdown` or `html`.
        text_field: `text`, a field of the metadata such as `messages[].content`, or a list of them.
        role: mark only the turns of this role.
        strict: make an unreadable document an error. Otherwise each task logs the first's cause.

    Raises:
        CuemarkError: If an argument is invalid. A mark that cannot be read fails the running job.

    Example:
        >>> from cuemark.plugins.datatrove import MarkText
        >>> step = MarkText("owner.mark", fraction=0.5)
    """

    name = "🔖 cuemark"

    def __init__(
        self,
        path: engine.Marks,
        *,
        where: Callable[[Document], object] | None = None,
        fraction: float = 1.0,
        owner_field: str | None = None,
        markup: str = "text",
        text_field: str | Sequence[str] = "text",
        role: str | None = None,
        strict: bool = False,
    ) -> None:
        marks, reading = engine.locations(path), engine.Reading(text_field, role, strict)
        super().__init__(engine.Job(marks, True, markup, owner_field, fraction, reading), where)


class UnmarkText(_TextStep):
    """Take a mark out of each document's text.

    Args:
        path, text_field, owner_field, markup, role, strict: as for `MarkText`.

    Raises:
        CuemarkError: If an argument is invalid. A mark that cannot be read fails the running job.

    Example:
        >>> from cuemark.plugins.datatrove import UnmarkText
        >>> step = UnmarkText("owner.mark")
    """

    name = "🔖 cuemark unmark"

    def __init__(
        self,
        path: engine.Marks,
        *,
        owner_field: str | None = None,
        markup: str = "text",
        text_field: str | Sequence[str] = "text",
        role: str | None = None,
        strict: bool = False,
    ) -> None:
        marks, reading = engine.locations(path), engine.Reading(text_field, role, strict)
        super().__init__(engine.Job(marks, False, markup, owner_field, reading=reading), None)


class FindMarks(PipelineStep):  # type: ignore[misc]
    """Count, per mark, the documents that carry it and their intact challenges.

    The stats are `documents/NAME` and `challenges/NAME`. Documents pass on unchanged.

    Args:
        marks: a `.mark` file, a folder or list of them, or a dict from name to file.
        output_folder: if given, each task lists its finds there in `RANK.jsonl`.
        text_field, role, strict: as for `MarkText`.

    Raises:
        CuemarkError: If an argument is invalid. A mark that cannot be read fails the running job.

    Example:
        >>> from cuemark.plugins.datatrove import FindMarks
        >>> step = FindMarks(["owner.mark"])
    """

    type = "📊 - STATS"
    name = "🔖 cuemark find"

    def __init__(
        self,
        marks: engine.ManyMarks,
        *,
        output_folder: Any = None,
        text_field: str | Sequence[str] = "text",
        role: str | None = None,
        strict: bool = False,
    ) -> None:
        super().__init__()
        self.reading = engine.Reading(text_field, role, strict)
        self.marks = engine.locations(marks)
        if isinstance(output_folder, os.PathLike):
            output_folder = str(output_folder)
        self.output_folder = None if output_folder is None else get_datafolder(output_folder)

    def run(
        self, data: Iterable[Document], rank: int = 0, world_size: int = 1
    ) -> Iterator[Document]:
        _keep_values_out_of_tracebacks()
        index = engine.load_index(self.marks, _Files())
        reader = engine.Reader(self.reading, logger.warning, searching=True)
        folder = self.output_folder
        with nullcontext() if folder is None else folder.open(f"{rank:05d}.jsonl", "w") as finds:
            for doc in data:
                with self.track_time():
                    self.stat_update(StatHints.total)
                    try:
                        texts = reader.texts(_record(doc))
                    except engine.BadElementError as error:
                        self.stat_update(engine.BAD_ELEMENT)
                        reader.meet(error)
                    else:
                        self._report(doc, engine.search(index, texts.values()), finds)
                yield doc

    def _report(self, doc: Document, found: dict[str, int], finds: Any) -> None:
        for name, challenges in found.items():
            self.stat_update(f"documents/{name}")
            self.stat_update(f"challenges/{name}", value=challenges)
            if finds:
                find = {"id": doc.id, "mark": name, "challenges": challenges}
                finds.write(json.dumps(find, default=str) + "\n")
