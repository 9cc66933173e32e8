"""Archives that cuemark does not read, though they may hold the owner's text."""

import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..formats import FORMATS, compression
from ..formats.advice import UNPACK
from ..formats.base import BadFileError

_HEAD = 1 << 18
_MOST_ENTRIES = 10_000
_LARGEST_ARCHIVE = 200_000_000
_TAR_MAGIC_AT = 257
_OTHER_PACKING = {".br", ".lz4", ".lz", ".z", ".zip", ".deflate", ".snappy"}


def heads(path: Path) -> Iterator[tuple[str, bytes]]:
    """The first 256 kB of a file, and then of each file in it if it is a tar or ZIP archive."""
    with suppress(*compression.DAMAGE, BadFileError, tarfile.TarError, ValueError, RuntimeError):
        with compression.reading(path) as stream:
            yield "", (head := stream.read(_HEAD))
            if head.startswith(b"ustar", _TAR_MAGIC_AT):
                stream.seek(0)
                with tarfile.open(fileobj=stream, mode="r|") as archive:
                    for member in islice(archive, _MOST_ENTRIES):
                        if member.isfile() and (file := archive.extractfile(member)):
                            yield member.name, file.read(_HEAD)
                        if member.offset_data + member.size > _LARGEST_ARCHIVE:
                            return
        if head.startswith(b"PK\3\4"):
            with zipfile.ZipFile(path) as zipped:
                left = _LARGEST_ARCHIVE
                for entry in zipped.infolist()[:_MOST_ENTRIES]:
                    with zipped.open(entry) as file:
                        yield entry.filename, file.read(_HEAD)
                    if (left := left - min(entry.file_size, _HEAD)) < 0:
                        return


def container_advice(path: Path, suffix: str) -> str:
    """Say how the text in such a file can be marked. Empty for every other file."""
    documents = {each for entry in FORMATS.values() for each in entry.suffixes}
    if suffix in _OTHER_PACKING and Path(path.stem.lower()).suffix in {*documents, ".tar"}:
        return f"cuemark does not unpack {suffix}: make it again from the output"
    for name, _ in heads(path):
        if documents.intersection(Path(name.lower()).suffixes[-2:]):
            return f"it is an archive that holds documents: {UNPACK}"
    return ""
