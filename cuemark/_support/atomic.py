"""Writing files so that a reader finds the whole of one or nothing."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import CuemarkError

StrPath = str | os.PathLike[str]


@contextmanager
def atomic_file(path: StrPath, *, mode: int = 0o666, overwrite: bool = True) -> Iterator[BinaryIO]:
    """Yield a file that takes the name `path` only if the block ends without an error."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise CuemarkError(f"{target}: is a folder or a device, but a file is to be written there")
    if overwrite and target.is_symlink():
        target = target.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
    except OSError as error:
        raise CuemarkError(f"{target}: cannot be written: {error.strerror}") from error
    try:
        with open(descriptor, "w+b") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        if not overwrite:
            _claim(target, mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _claim(target: Path, mode: int) -> None:
    # Exclusive creation, unlike a hard link, works on every file system.
    try:
        os.close(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
    except FileExistsError:
        raise CuemarkError(f"{target}: exists already and is never overwritten") from None


def copy_attributes(
    status: os.stat_result,
    target: Path,
    *,
    follow_symlinks: bool = True,
    extended_from: Path | None = None,
) -> None:
    """Give `target` the owner, mode and dates in `status`, where they differ and we may."""
    now, mode = target.stat(follow_symlinks=follow_symlinks), stat.S_IMODE(status.st_mode)
    if extended_from and hasattr(os, "listxattr"):
        with suppress(OSError):
            for name in os.listxattr(extended_from):
                os.setxattr(target, name, os.getxattr(extended_from, name))
    if (now.st_uid, now.st_gid) != (status.st_uid, status.st_gid):
        try:
            os.chown(target, status.st_uid, status.st_gid, follow_symlinks=follow_symlinks)
        except OSError:
            # These would grant our own rights in place of the owner's.
            mode &= ~(stat.S_ISUID | stat.S_ISGID)
            with suppress(OSError):
                os.chown(target, -1, status.st_gid, follow_symlinks=follow_symlinks)
    # Shared folders and some file systems refuse these, and the content is in place by then.
    with suppress(PermissionError):
        if follow_symlinks and stat.S_IMODE(now.st_mode) != mode:
            target.chmod(mode)
    with suppress(PermissionError, NotImplementedError):
        if now.st_mtime_ns != status.st_mtime_ns:
            dates = (status.st_atime_ns, status.st_mtime_ns)
            os.utime(target, ns=dates, follow_symlinks=follow_symlinks)


def write_text(path: StrPath, text: str, *, mode: int = 0o666, overwrite: bool = True) -> None:
    with atomic_file(path, mode=mode, overwrite=overwrite) as file:
        file.write(text.encode())
