"""The ZIP archives that books and Word files are: read within limits, and written back alike."""

import copy
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, NamedTuple
from urllib.parse import unquote

from ..base import SIGNED, Edit, Note, Piece, Source
from ..compression import DAMAGE
from ..encoding import Encoding, declared_encoding, decode
from ..streams import write_pieces
from ..xml_source import Elements, elements

MAX_ENTRIES = 10_000
MAX_UNPACKED = 1_000_000_000
_MAX_INDEX = 20_000_000
_OLE = b"\xd0\xcf\x11\xe0"

#: Gives the pieces of an entry, from its text and its encoding.
EntryReader = Callable[[str, Encoding], Iterator[Piece]]


class Contents(NamedTuple):
    """How to read each entry that holds a document, and the most bytes that one may have."""

    readers: dict[str, EntryReader]
    limit: int
    is_signed: bool
    #: Warnings. Those that are only about marking are not looked for when reading.
    notes: Sequence[Note] = ()
    marking_notes: Callable[[], Iterable[Note]] = tuple


class Archive:
    def __init__(self, file: zipfile.ZipFile, source: Source) -> None:
        self._file = file
        self._source = source
        self.fault = source.fault
        entries = file.infolist()
        self.names = {entry.filename for entry in entries}
        self._by_folded_name = {unquote(e.filename).lower(): e.filename for e in entries}
        if len(entries) > MAX_ENTRIES:
            raise self.fault(f"has over {MAX_ENTRIES:,} entries, the limit")
        if sum(entry.file_size for entry in entries) > MAX_UNPACKED:
            raise self.fault(f"unpacks to over {MAX_UNPACKED // 10**6:,} MB, the limit")
        if any(entry.flag_bits & 1 for entry in entries):
            raise self.fault("is encrypted: decrypt it first")
        if len(self.names) < len(entries):
            raise self.fault("holds two entries of one name")

    @contextmanager
    def blaming(self, entry: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self.fault(str(error), entry) from None

    def find(self, name: str) -> str | None:
        """The entry that a reference means, whose case and escapes may differ."""
        return name if name in self.names else self._by_folded_name.get(unquote(name).lower())

    def require(self, name: str) -> str:
        if found := self.find(name):
            return found
        raise self.fault(f"is not a whole {self._source.format.upper()}: it has no {name}")

    def text(self, name: str, limit: int = _MAX_INDEX) -> tuple[str, Encoding]:
        name = self.require(name)
        if self._file.getinfo(name).file_size > limit:
            raise self.fault(f"unpacks to over {limit // 10**6} MB, the limit for one part", name)
        with self._file.open(name) as entry:
            # With a size, a part that understates its own is not unpacked in one go.
            data = entry.read(limit + 1)
        encoding = declared_encoding(data)
        return decode(data[len(encoding.bom) :], encoding, self._source, strict=False), encoding

    def elements(self, name: str) -> Elements:
        with self.blaming(name):
            return elements(self.text(name)[0])

    def opening(self, name: str) -> str:
        """As much of an entry as is worth searching, whatever its size and its faults."""
        with self._file.open(name) as entry:
            data = entry.read(_MAX_INDEX)
        return data.decode(declared_encoding(data).name, "replace")

    def write(self, output: IO[bytes], editors: Mapping[str, Callable[[], bytes]]) -> None:
        """Copy every entry in order, with its date, mode and packing, or write what it becomes."""
        with zipfile.ZipFile(output, "w") as new:
            new.comment = self._file.comment
            for entry in self._file.infolist():
                twin = copy.copy(entry)
                if entry.filename in editors:
                    new.writestr(twin, editors[entry.filename]())
                else:
                    with self._file.open(entry) as old, new.open(twin, "w") as written:
                        shutil.copyfileobj(old, written)
                twin.external_attr = entry.external_attr


@contextmanager
def _opened(source: Source) -> Iterator[Archive]:
    with open(source.path, "rb") as file:
        if file.read(4) == _OLE:
            raise source.fault(
                "is protected by a password, or in Word's old format: save it as a plain .docx"
            )
        try:
            # Both formats name their entries in UTF-8, whether or not the archive says so.
            with zipfile.ZipFile(file, metadata_encoding="utf-8") as archive:
                yield Archive(archive, source)
        except (*DAMAGE, NotImplementedError, UnicodeDecodeError) as error:
            raise source.fault(f"is not a whole {source.format.upper()} file: {error}") from None


def read(contents_of: Callable[[Archive], Contents], source: Source) -> Iterator[Piece]:
    with _opened(source) as archive:
        contents = contents_of(archive)
        yield from contents.notes
        for name, pieces in contents.readers.items():
            with archive.blaming(name):
                yield from pieces(*archive.text(name, contents.limit))


def rewrite(
    contents_of: Callable[[Archive], Contents], source: Source, file: IO[bytes], edit: Edit
) -> None:
    def edited(name: str) -> bytes:
        text, encoding = archive.text(name, contents.limit)
        pieces, data = contents.readers[name], bytearray()
        with archive.blaming(name):
            write_pieces(pieces(text, encoding), edit, encoding, data.extend, source)
        return bytes(data)

    with _opened(source) as archive:
        contents = contents_of(archive)
        if contents.is_signed:
            raise archive.fault(SIGNED)
        archive.write(file, {name: partial(edited, name) for name in contents.readers})
        for note in (*contents.notes, *contents.marking_notes()):
            edit(note)
