"""Small versioned JSON files: keys, marks, commitments, schemes and their like."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from ._support.atomic import StrPath, write_text
from .errors import CuemarkError

Record = dict[str, Any]
T = TypeVar("T")

MAX_BYTES = 16 << 20
_TYPE_NAMES = {int: "a whole number", str: "a string", list: "a list", dict: "an object"}


def header(kind: str, version: int) -> Record:
    return {"format": f"cuemark.{kind}", "version": version}


def canonical(value: object) -> bytes:
    """The one spelling of a JSON value that gets hashed or signed."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def save(path: StrPath, record: Record, *, mode: int = 0o666, overwrite: bool = True) -> None:
    """Write ASCII only, so that no editor or mail program can drop an invisible character."""
    text = json.dumps(record, indent=2, allow_nan=False) + "\n"
    write_text(path, text, mode=mode, overwrite=overwrite)


def read_bytes(path: StrPath, limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise CuemarkError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > limit:
        raise CuemarkError(f"{path}: is over {limit >> 20} MB, too large for this kind of file")
    return data


def load(path: StrPath, kind: str, version: int, *, limit: int = MAX_BYTES) -> Record:
    """Read a record of the given kind, written in `version` or an earlier one."""
    return parse(read_bytes(path, limit), str(path), kind, version)


def parse(data: bytes, source: str, kind: str, version: int) -> Record:
    record = parse_object(data, source, kind)
    with blaming(source):
        check_header(record, kind, version)
    return record


def parse_object(data: bytes, source: str, kind: str) -> Record:
    # `from None`: a decoding error carries the file's content, which may be secret.
    problem = f"{source}: is not a cuemark {kind} file"
    try:
        record = json.loads(data, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise CuemarkError(f"{problem}: bad JSON at {place}: {error.msg}") from None
    except UnicodeError:
        raise CuemarkError(f"{problem}: it is not Unicode text") from None
    except (ValueError, RecursionError) as error:
        raise CuemarkError(f"{problem}: {error}") from None
    if not isinstance(record, dict):
        raise CuemarkError(f"{problem}: it holds no JSON object")
    return record


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    record: Record = {}
    for name, value in pairs:
        if name in record:
            raise ValueError(f"the field {name!a} stands twice")
        record[name] = value
    return record


def check_header(record: Mapping[str, Any], kind: str, version: int) -> None:
    found = record.get("format")
    if found != f"cuemark.{kind}":
        if isinstance(found, str) and found.startswith("cuemark."):
            raise ValueError(f"is a {found[8:40]!a} file, but a '{kind}' file is needed here")
        raise ValueError(f"is not a cuemark {kind} file: its 'format' is not 'cuemark.{kind}'")
    if not 1 <= field(record, "version", int) <= version:
        raise ValueError(
            f"has format version {record['version']}, and this cuemark reads 1 to {version}: "
            "upgrade cuemark"
        )


def field(record: Mapping[str, Any], name: str, kind: type[T]) -> T:
    """Return a required field. The message never quotes its value."""
    if name not in record:
        raise ValueError(f"the field '{name}' is missing")
    value = record[name]
    if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
        raise ValueError(f"the field '{name}' must be {_TYPE_NAMES.get(kind, kind.__name__)}")
    return value


def hex_field(record: Mapping[str, Any], name: str, size: int = 32) -> bytes:
    digits = field(record, name, str)
    if len(digits) != 2 * size or not set(digits) <= set("0123456789abcdefABCDEF"):
        raise ValueError(f"the field '{name}' must be {2 * size} hexadecimal digits")
    return bytes.fromhex(digits)


@contextmanager
def blaming(source: StrPath) -> Iterator[None]:
    """Report a `ValueError` or `CuemarkError` raised in the block as a fault of `source`."""
    try:
        yield
    except (ValueError, CuemarkError) as error:
        raise CuemarkError(f"{source}: {error}") from None
