"""The error that users see, and the message for a missing extra."""

from collections.abc import Iterator
from contextlib import contextmanager


class CuemarkError(Exception):
    """A fault in what the user gave us. The message names the file, the place and the cause.

    Example:
        >>> from cuemark import CuemarkError, Key
        >>> try:
        ...     Key.load("missing.key")
        ... except CuemarkError as error:
        ...     print(error)
        missing.key: cannot be read: No such file or directory
    """


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import inside the block into advice on which extra to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise CuemarkError(
            f"{purpose} needs the package '{error.name}': install cuemark with its "
            f"'{extra}' extra (in a checkout: pip install '.[{extra}]')"
        ) from error
