"""What JSON, tables and Parquet share: from a record to its documents."""

from collections.abc import Callable, Iterator
from typing import Any

from ...text.edits import Changes
from ..base import Bad, Field, Note, Source
from .fields import FieldError, Keys, Record, spell_keys

#: Stands for a record whose text is null, or that has no turn of the role. It is only counted.
TEXTLESS = Note("a record has no text", about_marking=True)


class Records:
    """Selects the texts of one file's records, and remembers the names that none of them had."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._fields = source.options.text_fields
        self._several = len(self._fields.names()) > 1
        self._never_seen: list[str] | None = None
        self._texts = 0

    def select(self, value: Any) -> Record:
        _, texts, absent = record = self._fields.select(value)
        if self._never_seen is None or self._never_seen:
            self._never_seen = [name for name in self._never_seen or absent if name in absent]
        self._texts += len(texts)
        return record

    def field(
        self, place: str, keys: Keys, record: Record, respell: Callable[[Changes], str] | None
    ) -> Field:
        if self._several or (len(keys) > 1 and any(isinstance(key, int) for key in keys)):
            place = f"{place}, {spell_keys(keys)}"
        return Field(place, record.texts[keys], self._source.options.markup, respell, record=record)

    def bad(self, place: str, error: FieldError, raw: str = "") -> Bad:
        hint = ": name one with --text-field" if error.absent else ""
        return Bad(place, f"{error}{hint}", raw, error.absent)

    def notes(self) -> Iterator[Note]:
        for name in self._never_seen or ():
            yield Note(f"no record has the field '{name}'")
        if self._never_seen is not None and not self._texts:
            role = f" with the role '{self._fields.role}'" * bool(self._fields.role)
            yield Note(f"no record has a text in '{', '.join(self._fields.given)}'{role}")
