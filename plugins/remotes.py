"""Reading marks through an engine's own file systems, and saying why that fails."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from cuemark import CuemarkError, Watermark, stored


class Files(Protocol):
    def read(self, location: str, limit: int) -> bytes: ...

    def marks_in(self, folder: str) -> list[str]: ...

    def missing_client(self, scheme: str) -> str | None:
        """What to install, if URLs of this scheme cannot be opened."""

    def has_bucket(self, scheme: str, bucket: str) -> bool:
        """False only where it is known not to exist."""


def _check_the_remote(location: str, files: Files) -> None:
    scheme, is_remote, path = location.partition("://")
    if not is_remote:
        return
    if needed := files.missing_client(scheme):
        raise CuemarkError(
            f"{location}: no client for {scheme}:// is installed: every worker needs {needed}"
        ) from None
    bucket, exists = path.partition("/")[0], True
    # If this fails too, the first failure is the one to report.
    with suppress(Exception):
        exists = files.has_bucket(scheme, bucket)
    if not exists:
        raise CuemarkError(f"{location}: the bucket '{bucket}' does not exist") from None


@contextmanager
def _explained(location: str, files: Files, action: str) -> Iterator[None]:
    try:
        yield
    # Each remote's client has errors of its own. Their messages may quote credentials.
    except Exception as error:
        _check_the_remote(location, files)
        inner = next(iter((getattr(error, "exception_details", None) or {}).values()), error)
        cause = getattr(inner, "strerror", None) or type(inner).__name__
        if isinstance(inner, FileNotFoundError) or getattr(inner, "code", None) == 404:
            cause = "No such file or directory"
        raise CuemarkError(f"{location}: cannot be {action}: {cause}") from None


def load_mark(location: str, files: Files) -> Watermark:
    with _explained(location, files, "read"):
        data = files.read(location, stored.MAX_BYTES)
    return Watermark.from_bytes(data, location)


def marks_in(folder: str, files: Files) -> list[str]:
    with _explained(folder, files, "listed"):
        found = sorted(files.marks_in(folder))
    if not found:
        # The engines list a bucket that is not there as an empty one.
        _check_the_remote(folder, files)
    return found
