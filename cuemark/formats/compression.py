"""Reading and writing compressed files as streams."""

import bz2
import gzip
import lzma
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from .base import BadFileError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MODULES: dict[str, Any] = {".gz": gzip, ".zst": zstd, ".zstd": zstd, ".bz2": bz2, ".xz": lzma}
SUFFIXES = tuple(_MODULES)
#: What reading a damaged ZIP archive raises.
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)
_SHORTEST_ARCHIVE = 6


def _module_for(head: bytes) -> Any:
    """Go by content: a download may have been unpacked, or packed, and kept its name."""
    if head.startswith(b"\x1f\x8b"):
        return gzip
    if head.startswith(b"\x28\xb5\x2f\xfd") or head[1:4] == b"\x2a\x4d\x18":
        return zstd
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2
    return lzma if head.startswith(b"\xfd7zXZ\0") else None


@contextmanager
def reading(path: Path) -> Iterator[IO[bytes]]:
    """Yield the file's uncompressed bytes. A truncated or damaged archive is an error."""
    with open(path, "rb") as file:
        head = file.read(10)
        file.seek(0)
        module = _module_for(head)
        if module is None and len(head) < _SHORTEST_ARCHIVE and path.suffix.lower() in SUFFIXES:
            raise BadFileError(f"{path}: the archive is truncated: it has only {len(head)} bytes")
        try:
            with module.open(file) if module else nullcontext(file) as stream:
                yield stream
        except EOFError:
            raise BadFileError(f"{path}: the archive is truncated: fetch it again") from None
        except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
            if getattr(error, "errno", None):
                raise
            raise BadFileError(f"{path}: the archive is damaged: {error}") from None


def packing_for(source: Path, target: Path) -> tuple[Any, bool]:
    """Pack as the target's name says, or as the source is if both end alike.

    Return the module for `writing`, and whether the names ask for a change.
    """
    before, after = (_MODULES.get(path.suffix.lower()) for path in (source, target))
    if before or after:
        return after, before is not after
    with open(source, "rb") as file:
        packed = _module_for(file.read(10))
    return (packed, False) if source.suffix == target.suffix else (None, packed is not None)


def writing(file: IO[bytes], module: Any) -> AbstractContextManager[Any]:
    if module is gzip:
        # No name and no time in the header, so that equal content gives equal bytes.
        return gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
    return module.open(file, "wb") if module else nullcontext(file)
