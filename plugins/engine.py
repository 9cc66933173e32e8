"""What the engines' steps share.

Engines log and pickle a step's attributes, so a step holds a `Job`, which holds locations only.
The marks themselves live in a `Worker`, made where and when the work is done.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cuemark import CuemarkError, Watermark
from cuemark.decoding.index import MarkIndex
from cuemark.files.editor import RecordPlanner
from cuemark.files.report import NO_TEXT, NOT_MARKED, UNMARKED
from cuemark.formats.base import Field, check_markup
from cuemark.formats.markup.markup import MAX_MARKUP, traces_in
from cuemark.formats.records.fields import FieldError, Keys, Record, TextFields, members
from cuemark.text.edits import changed

from .remotes import Files, load_mark, marks_in

Location = str | os.PathLike[str]
Marks = Location | Mapping[Any, Location]
ManyMarks = Marks | Iterable[Location]
Texts = dict[Keys, str]

NOT_SELECTED = "not_selected"
OUTSIDE_FRACTION = "outside_fraction"
UNKNOWN_OWNER = "unknown_owner"
BAD_ELEMENT = "bad_element"
DOUBTFUL = "doubtful"
_SUFFIX = ".mark"


class BadElementError(Exception):
    """One document cannot be processed. The message holds none of its text."""


def _location(value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise CuemarkError(
            f"give the location of a .mark file, not a {type(value).__name__}: an engine writes "
            "what a step holds into its logs"
        )
    return str(os.fspath(value))


def locations(marks: ManyMarks) -> str | dict[str, str]:
    """Return one location, or several by name. A file in a list is named by its stem."""
    if isinstance(marks, Mapping):
        return {str(name): _location(each) for name, each in marks.items()}
    if isinstance(marks, str) or not isinstance(marks, Iterable):
        return _location(marks)
    named: dict[str, str] = {}
    for location in map(_location, marks):
        name = re.split(r"[/\\]", location)[-1].removesuffix(_SUFFIX)
        if named.setdefault(name, location) != location:
            raise CuemarkError(f"two mark files are named '{name}': give a dict of names instead")
    return named


def named_locations(marks: str | dict[str, str], files: Files) -> dict[str, str]:
    """Expand a single location, which is a `.mark` file or a folder of them."""
    named: Any = marks
    if isinstance(marks, str):
        named = locations([marks] if marks.endswith(_SUFFIX) else marks_in(marks, files))
    if not named:
        raise CuemarkError(f"{marks}: holds no {_SUFFIX} file")
    return dict(named)


def load_index(marks: str | dict[str, str], files: Files) -> MarkIndex:
    named = named_locations(marks, files)
    return MarkIndex({name: load_mark(location, files) for name, location in named.items()})


@dataclass(frozen=True)
class Reading:
    """Where a document's texts are, and whether one that cannot be read stops the job."""

    text_field: str | Sequence[str] = "text"
    role: str | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        TextFields(self.text_field, self.role)


class Reader:
    """Takes the texts out of records, and tells each kind of trouble once."""

    def __init__(
        self, reading: Reading, warn: Callable[[str], object], searching: bool = False
    ) -> None:
        self._fields = TextFields(reading.text_field, reading.role, searching)
        self._bare_text = TextFields(searching=searching)
        self._strict = reading.strict
        self._warn = warn
        self._told: set[str] = set()

    def warn(self, message: str) -> None:
        self._warn(f"cuemark: {message}")

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self.warn(message)

    def texts(self, record: Any) -> Texts:
        """A record may also be a bare text."""
        try:
            if isinstance(record, str):
                return {(): self._bare_text.select({"text": record}).texts["text",]}
            _, texts, absent = self._fields.select(record)
        except FieldError as error:
            if members(record) is None and error.absent:
                kind = type(record).__name__
                raise BadElementError(f"it is of type {kind}: not str, dict or row") from None
            raise BadElementError(str(error)) from None
        if absent:
            self.warn_once("absent", f"a document has no field '{absent[0]}'")
        return texts

    def meet(self, error: BadElementError) -> None:
        """Call this for each bad document, besides counting it."""
        if self._strict:
            raise CuemarkError(f"a document cannot be read: {error}") from None
        self.warn_once(
            BAD_ELEMENT,
            f"a document cannot be read: {error}. Such documents are left as they are and counted "
            f"as {BAD_ELEMENT}; strict=True makes them an error",
        )


def search(index: MarkIndex, texts: Iterable[str]) -> dict[str, int]:
    """The intact challenges of each mark that any of a document's texts carries."""
    found: dict[str, int] = {}
    for text in texts:
        for name, challenges in index.search(text).items():
            found[name] = found.get(name, 0) + challenges
    return found


@dataclass(frozen=True)
class Job:
    """Which documents get which mark, or lose it."""

    marks: str | dict[str, str]
    marking: bool
    markup: str = "text"
    owner_field: str | None = None
    fraction: float = 1.0
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        check_markup(self.markup)
        if not 0 <= self.fraction <= 1:
            raise CuemarkError("'fraction' must be from 0 to 1")
        if isinstance(self.marks, dict) and self.owner_field is None:
            raise CuemarkError("several marks need an 'owner_field' to choose between them")


def in_fraction(identifier: object, fraction: float) -> bool:
    """Depends on the id alone, and a larger fraction keeps every id of a smaller one."""
    digest = hashlib.blake2b(str(identifier).encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest) < fraction * 2**64


class Worker:
    """Carries a job out. Not a dataclass, so that nothing prints its fields."""

    def __init__(
        self,
        job: Job,
        files: Files,
        where: Callable[[Any], object] | None,
        warn: Callable[[str], object],
    ) -> None:
        self.reader = Reader(job.reading, warn)
        self._job = job
        self._files = files
        self._where = where
        self._loaded: dict[str, Watermark] = {}
        self._planner = RecordPlanner(job.markup)
        if job.owner_field is None:
            self._locations = {"": str(job.marks)}
            self._mark_of("")
        else:
            self._locations = named_locations(job.marks, files)

    def __repr__(self) -> str:
        return "<Worker>"

    def _mark_of(self, owner: str) -> Watermark:
        if owner not in self._loaded:
            self._loaded[owner] = load_mark(self._locations[owner], self._files)
        return self._loaded[owner]

    def process(
        self, element: Any, record: Any, identifier: object, fields: Mapping[str, Any]
    ) -> tuple[Texts, list[str]]:
        """Return the texts of `record` that change, and the name of a counter for each text."""
        job = self._job
        if self._where and not self._where(element):
            return {}, [NOT_SELECTED]
        if job.fraction < 1 and identifier is None:
            raise BadElementError("it has no id, which 'fraction' needs")
        if job.fraction < 1 and not in_fraction(identifier, job.fraction):
            return {}, [OUTSIDE_FRACTION]
        # An owner is looked up among the listed files, and never made into a path.
        owner = "" if job.owner_field is None else fields.get(job.owner_field)
        if owner is None or str(owner) not in self._locations:
            return {}, [UNKNOWN_OWNER]
        texts = self.reader.texts(record)
        if job.markup != "text" and any(len(text) > MAX_MARKUP for text in texts.values()):
            raise BadElementError(f"its {job.markup} is over {MAX_MARKUP:,} characters")
        watermark = self._mark_of(str(owner))
        if job.marking:
            new, counters = self._mark(watermark, texts, record)
        else:
            new, counters = self._unmark(watermark, texts)
        edited = {keys: text for keys, text in new.items() if text != texts[keys]}
        return edited, counters or [NO_TEXT]

    def _mark(self, watermark: Watermark, texts: Texts, record: Any) -> tuple[Texts, list[str]]:
        plans = self._planner.plan(watermark, Record(record, texts), self.reader.warn)
        new = {keys: changed(text, plans[text].changes) for keys, text in texts.items()}
        return new, [plans[text].outcome.value for text in texts.values()]

    def _unmark(self, watermark: Watermark, texts: Texts) -> tuple[Texts, list[str]]:
        new, counters = {}, []
        for keys, text in texts.items():
            traces = traces_in(watermark, Field("", text, self._job.markup))
            new[keys] = changed(text, traces.changes)
            counters.append(UNMARKED if traces.changes else NOT_MARKED)
            if traces.doubt:
                counters.append(DOUBTFUL)
                self.reader.warn_once(DOUBTFUL, f"in a text counted as {DOUBTFUL}, {traces.doubt}")
        return new, counters
