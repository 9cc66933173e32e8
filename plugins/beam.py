"""Transforms for Apache Beam pipelines, in Python or YAML."""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from cuemark import CuemarkError
from cuemark.errors import needs_extra
from cuemark.formats.records.fields import members, replaced

from . import engine

with needs_extra("beam", "the Beam plugin"):
    import apache_beam as beam
    from apache_beam.io.filesystems import FileSystems
    from apache_beam.metrics import Metrics

__all__ = ["FindMarks", "MarkText", "UnmarkText"]

NAMESPACE = "cuemark"
_LOG = logging.getLogger(NAMESPACE)
#: For each kind of URL, a module that its client brings, and Beam's extra for that.
_CLIENTS = {
    "s3": ("boto3", "aws"),
    "gs": ("google.cloud.storage", "gcp"),
    "azfs": ("azure.storage.blob", "azure"),
    "hdfs": ("hdfs", "hadoop"),
}


class DeadLetter(NamedTuple):
    """An element that could not be processed, as ASCII JSON, which Beam can always encode."""

    element: str
    msg: str


class MarkCount(NamedTuple):
    mark: str
    documents: int
    challenges: int


class _Files:
    def read(self, location: str, limit: int) -> bytes:
        with FileSystems.open(location) as file:
            return bytes(file.read(limit))

    def marks_in(self, folder: str) -> list[str]:
        matches = FileSystems.match([FileSystems.join(folder, "*.mark")])
        return [each.path for each in matches[0].metadata_list]

    def missing_client(self, scheme: str) -> str | None:
        module, extra = _CLIENTS.get(scheme, ("apache_beam", ""))
        try:
            import_module(module)
            FileSystems.get_filesystem(f"{scheme}://")
        except (ImportError, ValueError):
            return f"apache-beam[{extra}]" if extra else "a Beam file system for it"
        return None

    def has_bucket(self, scheme: str, bucket: str) -> bool:
        if scheme != "s3":
            return True
        from apache_beam.io.aws.s3io import S3IO

        s3 = S3IO(options=FileSystems.get_filesystem("s3://")._options).client.client
        try:
            s3.list_objects_v2(Bucket=bucket, MaxKeys=1)
        except s3.exceptions.NoSuchBucket:
            return False
        return True


@cache
def _counter(name: str) -> Any:
    return Metrics.counter(NAMESPACE, name)


def _dead_letter(element: Any, error: Exception) -> DeadLetter:
    plain = members(element) or element
    try:
        return DeadLetter(
            json.dumps(plain, default=lambda value: members(value) or repr(value)), str(error)
        )
    except (TypeError, ValueError):
        return DeadLetter(json.dumps(repr(plain)), str(error))


class _TextFn(beam.DoFn):  # type: ignore[misc]
    def __init__(
        self,
        job: engine.Job,
        where: Callable[[Any], object] | None,
        id_field: str,
        dead_letter_tag: str | None,
    ) -> None:
        self.job = job
        self.where = where
        self.id_field = id_field
        self.dead_letter_tag = dead_letter_tag

    def setup(self) -> None:
        self._worker = engine.Worker(self.job, _Files(), self.where, _LOG.warning)

    def __getstate__(self) -> dict[str, Any]:
        # Some runners pickle a function again after it has been set up.
        return {name: value for name, value in vars(self).items() if name != "_worker"}

    def process(self, element: Any) -> Iterator[Any]:
        _counter("total").inc()
        fields = members(element) or {}
        identifier = element if isinstance(element, str) else fields.get(self.id_field)
        try:
            changed, counters = self._worker.process(element, element, identifier, fields)
        except engine.BadElementError as error:
            _counter(engine.BAD_ELEMENT).inc()
            self._worker.reader.meet(error)
            tag = self.dead_letter_tag
            yield beam.TaggedOutput(tag, _dead_letter(element, error)) if tag else element
            return
        for counter in counters:
            _counter(counter).inc()
        for keys, text in changed.items():
            element = replaced(element, keys, text)
        yield element


class _TextTransform(beam.PTransform):  # type: ignore[misc]
    def __init__(self, function: _TextFn) -> None:
        super().__init__()
        self._function = function

    def expand(self, elements: Any) -> Any:
        tag = self._function.dead_letter_tag
        step = beam.ParDo(self._function).with_output_types(elements.element_type or Any)
        if not tag:
            return elements | "Texts" >> step
        outputs = elements | "Texts" >> step.with_outputs(tag, main="good")
        outputs.good.element_type = elements.element_type
        outputs[tag].element_type = DeadLetter
        return {"good": outputs.good, tag: outputs[tag]}


def _dead_letter_tag(error_handling: Mapping[str, Any] | None) -> str | None:
    if error_handling is None:
        return None
    tag = error_handling.get("output") if isinstance(error_handling, Mapping) else None
    if not isinstance(tag, str) or tag in ("", "good"):
        raise CuemarkError("'error_handling' must name an output, as in {'output': 'bad'}")
    return tag


class MarkText(_TextTransform):
    """Insert or mend a mark in each `str`, or in a field of each `dict` or row.

    Args:
        path: a `.mark` file on any of Beam's file systems. With `owner_field`, a folder of
            `OWNER.mark` files or a dict from owner to file.
        text_field: the field that holds the text, such as `messages[].content`, or a list of them.
        where: mark only the elements for which this returns true.
        fraction: mark only this share of elements, chosen by `id_field`, or a `str` by itself.
        id_field: the field that holds an element's id.
        owner_field: the field that says whose mark an element gets.
        markup: `text`, `markdown` or `html`.
        error_handling: with `{"output": "bad"}` the result is a dict of `good` and `bad`, which
            holds a `DeadLetter` per bad element. Without it those pass through and are counted.
        role: mark only the turns of this role.
        strict: make a bad element an error. Otherwise each worker logs the first one's cause.

    Raises:
        CuemarkError: If an argument is invalid. A mark that cannot be read fails the running job.

    Example:
        >>> from cuemark.plugins.beam import MarkText
        >>> step = MarkText("owner.mark", fraction=0.5)
    """

    def __init__(
        self,
        path: Any,
        *,
        text_field: Any = "text",
        where: Any = None,
        fraction: float = 1.0,
        id_field: str = "id",
        owner_field: str | None = None,
        markup: str = "text",
        error_handling: Any = None,
        role: str | None = None,
        strict: bool = False,
    ) -> None:
        if where is not None and not callable(where):
            raise CuemarkError("'where' must be a function; in YAML, use a Partition before this")
        reading = engine.Reading(text_field, role, strict)
        job = engine.Job(engine.locations(path), True, markup, owner_field, fraction, reading)
        super().__init__(_TextFn(job, where, id_field, _dead_letter_tag(error_handling)))


class UnmarkText(_TextTransform):
    """Take a mark out of each element.

    Args:
        path, text_field, owner_field, markup, error_handling, role, strict: as for `MarkText`.

    Raises:
        CuemarkError: If an argument is invalid. A mark that cannot be read fails the running job.

    Example:
        >>> from cuemark.plugins.beam import UnmarkText
        >>> step = UnmarkText("owner.mark")
    """

    def __init__(
        self,
        path: Any,
        *,
        text_field: Any = "text",
        owner_field: str | None = None,
        markup: str = "text",
        error_handling: Any = None,
        role: str | None = None,
        strict: bool = False,
    ) -> None:
        reading = engine.Reading(text_field, role, strict)
        job = engine.Job(engine.locations(path), False, markup, owner_field, reading=reading)
        super().__init__(_TextFn(job, None, "id", _dead_letter_tag(error_handling)))


_Find = tuple[str, tuple[int, int]]


class _FindFn(beam.DoFn):  # type: ignore[misc]
    def __init__(self, marks: str | dict[str, str], reading: engine.Reading) -> None:
        self.marks = marks
        self.reading = reading

    def setup(self) -> None:
        self._index = engine.load_index(self.marks, _Files())
        self._reader = engine.Reader(self.reading, _LOG.warning, searching=True)

    def __getstate__(self) -> dict[str, Any]:
        return {"marks": self.marks, "reading": self.reading}

    def process(self, element: Any) -> Iterator[_Find]:
        _counter("total").inc()
        try:
            texts = self._reader.texts(element)
        except engine.BadElementError as error:
            _counter(engine.BAD_ELEMENT).inc()
            self._reader.meet(error)
            return
        for name, challenges in engine.search(self._index, texts.values()).items():
            yield name, (1, challenges)


def _no_finds(marks: str | dict[str, str]) -> list[_Find]:
    return [(name, (0, 0)) for name in engine.named_locations(marks, _Files())]


def _add(finds: Iterable[tuple[int, int]]) -> tuple[int, int]:
    pairs = list(finds)
    return sum(pair[0] for pair in pairs), sum(pair[1] for pair in pairs)


def _mark_count(find: _Find) -> MarkCount:
    return MarkCount(find[0], *find[1])


class FindMarks(beam.PTransform):  # type: ignore[misc]
    """Return a `MarkCount` row per mark: the documents that carry it, and their intact challenges.

    Args:
        marks: a `.mark` file, a folder or list of them, or a dict from name to file.
        text_field, role, strict: as for `MarkText`.

    Raises:
        CuemarkError: If an argument is invalid. A mark that cannot be read fails the running job.

    Example:
        >>> from cuemark.plugins.beam import FindMarks
        >>> step = FindMarks(["owner.mark"])
    """

    def __init__(
        self, marks: Any, *, text_field: Any = "text", role: str | None = None, strict: bool = False
    ) -> None:
        super().__init__()
        self._function = _FindFn(engine.locations(marks), engine.Reading(text_field, role, strict))

    def expand(self, elements: Any) -> Any:
        finds = elements | "Search" >> beam.ParDo(self._function)
        marks = elements.pipeline | "Marks" >> beam.Create([self._function.marks])
        zeros = marks | "Zeros" >> beam.FlatMap(_no_finds)
        return (finds, zeros) | beam.Flatten() | beam.CombinePerKey(_add) | beam.Map(_mark_count)
