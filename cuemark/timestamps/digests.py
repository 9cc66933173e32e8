"""Digests of published files, and the files beside a key that an authority can date."""

import hashlib
import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from .. import stored
from .._support.atomic import StrPath
from ..errors import CuemarkError
from ..keys import KEY_SUFFIXES, Key, load_commitment

FORMAT_VERSION = 1
MAX_DIGEST_BYTES = 256 << 20
_BYTES_BESIDE_A_NAME = 80
STAMP_SUFFIX = ".tsr"
_NOT_PUBLISHED = (*KEY_SUFFIXES, ".sent", ".digest", ".tsq", STAMP_SUFFIX)


class Digest(NamedTuple):
    """The SHA-256 of each published file by its path, and the commitment of the mark in them."""

    commitment: str
    files: dict[str, str]


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    # The flag changes no digest. Without it, a system under FIPS refuses to compute MD5.
    empty = hashlib.new(algorithm, usedforsecurity=False)
    with open(path, "rb") as file:
        return hashlib.file_digest(file, empty.copy).hexdigest()


def _published_files(path: Path) -> Iterator[tuple[str, Path]]:
    def fail(error: OSError) -> None:
        raise error

    if not path.is_dir():
        if not path.is_file():
            raise CuemarkError(f"{path}: no such file or folder")
        yield path.name, path
        return
    for parent, folders, names in os.walk(path, onerror=fail):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for file in (Path(parent, name) for name in sorted(names) if not name.startswith(".")):
            if file.is_file() and file.suffix not in _NOT_PUBLISHED:
                yield file.relative_to(path).as_posix(), file


def record_digest(published: StrPath, commit: StrPath) -> Path:
    """Write the next free `NAME.N.digest` beside `NAME.commit`. Earlier ones stay."""
    record = stored.header("digest", FORMAT_VERSION) | {"commitment": load_commitment(commit)}
    files = {name: file_digest(path) for name, path in _published_files(Path(published))}
    if not files:
        raise CuemarkError(f"{published}: holds no file")
    if sum(len(ascii(name)) + _BYTES_BESIDE_A_NAME for name in files) > MAX_DIGEST_BYTES:
        raise CuemarkError(f"{published}: has too many files for one digest: give its folders")
    names = (Path(commit).with_suffix(f".{number}.digest") for number in count(1))
    path = next(each for each in names if not os.path.lexists(each))
    stored.save(path, record | {"files": files}, overwrite=False)
    return path


def load_digest(path: StrPath) -> Digest:
    record = stored.load(path, "digest", FORMAT_VERSION, limit=MAX_DIGEST_BYTES)
    with stored.blaming(path):
        files = stored.field(record, "files", dict)
        if not all(isinstance(each, str) for each in files.values()):
            raise ValueError("the field 'files' must map names to digests")
        return Digest(stored.hex_field(record, "commitment").hex(), files)


def stamp_path(path: Path) -> Path:
    return path.with_name(path.name + STAMP_SUFFIX)


def commitment_in(path: Path) -> str:
    """The commitment that a `.commit` or `.digest` file is about."""
    return load_digest(path).commitment if path.suffix == ".digest" else load_commitment(path)


def dated_files(key: Key) -> Iterator[Path]:
    """The key's digests and stamped commitment, with their stamps, from the key's folder."""
    if key.path is None:
        return
    own = re.compile(rf"{re.escape(key.path.stem)}\.(?:commit|\d+\.digest)")
    for path in sorted(each for each in key.path.parent.iterdir() if own.fullmatch(each.name)):
        stamps = [each for each in (stamp_path(path),) if each.is_file()]
        if (stamps or path.suffix == ".digest") and commitment_in(path) == key.commitment:
            yield from (path, *stamps)
