"""Finding a secret key by its content, whatever its name, encoding or packing."""

import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..formats import compression
from ..formats.base import BadFileError

_HEAD = 1 << 18
_MOST_ENTRIES = 10_000
_LARGEST_ARCHIVE = 200_000_000
_FORMAT = re.compile(rb'cuemark\.(?:key|issuer-(?:secret|pending|request))\\*"')
# A page about the format names it too, but holds no such number.
_SECRET = re.compile(rb"[0-9a-fA-F]{64}")
_UNREADABLE = (BadFileError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def holds_a_key(path: Path) -> bool:
    """Look into the first 256 kB of a file, and of each file in a tar or ZIP archive."""
    with suppress(*_UNREADABLE, EOFError, ValueError, RuntimeError):
        for head in _heads(path):
            # Without its zero bytes, UTF-16 reads as ASCII.
            data = head.replace(b"\0", b"")
            if _FORMAT.search(data) and _SECRET.search(data):
                return True
            if path.suffix in (".key", ".pending", ".request") and b'"cuemark.' in data[:200]:
                return True
            if path.name == "issuer.db" and data.startswith(b"SQLite"):
                return True
    return False


def _heads(path: Path) -> Iterator[bytes]:
    with compression.reading(path) as stream:
        head = stream.read(_HEAD)
        yield head
        if head[257:262] == b"ustar":
            stream.seek(0)
            with tarfile.open(fileobj=stream, mode="r|") as archive:
                for member in islice(archive, _MOST_ENTRIES):
                    if member.isfile() and (file := archive.extractfile(member)):
                        yield file.read(_HEAD)
                    if member.offset_data + member.size > _LARGEST_ARCHIVE:
                        return
    if head.startswith(b"PK\3\4"):
        with zipfile.ZipFile(path) as zipped:
            left = _LARGEST_ARCHIVE
            for entry in zipped.infolist()[:_MOST_ENTRIES]:
                with zipped.open(entry) as file:
                    yield file.read(_HEAD)
                if (left := left - min(entry.file_size, _HEAD)) < 0:
                    return
