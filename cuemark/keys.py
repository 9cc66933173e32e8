"""The owner's secret key, the commitment to it, and key generation."""

import hashlib
import os
import secrets
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from . import stored
from ._support.atomic import StrPath
from .candidates import check_capacity, derive_candidates
from .errors import CuemarkError
from .scheme import Scheme
from .watermark import Watermark

KEY_VERSION = 2
COMMITMENT_VERSION = 1
DEFAULT_CANDIDATES = 100


class KeyFiles(NamedTuple):
    key: Path
    mark: Path
    commit: Path

    @classmethod
    def named(cls, name: StrPath) -> "KeyFiles":
        """Return the three paths for `name`, after checking that all of them are free."""
        if os.path.basename(name) in ("", ".", ".."):
            raise CuemarkError(
                f"'{name}': a key needs a file name, such as 'novel' or 'keys/novel'"
            )
        files = cls(*(Path(f"{os.fspath(name)}.{suffix}") for suffix in cls._fields))
        for path in files:
            if os.path.lexists(path):
                raise CuemarkError(f"{path}: exists already and is never overwritten")
        return files


class Key:
    """K candidate watermarks, and the choice of the one that is published.

    `skipped` numbers the draws that an issuer ruled out, and `receipt` is its signed record.
    """

    def __init__(
        self,
        scheme: Scheme,
        seed: bytes,
        count: int,
        choice: int,
        salt: bytes,
        skipped: tuple[int, ...] = (),
        receipt: stored.Record | None = None,
    ) -> None:
        check_capacity(scheme, count)
        if not 0 <= choice < count:
            raise CuemarkError("'choice' must name one of the candidates")
        self.scheme = scheme
        self.seed = seed
        self.count = count
        self.choice = choice
        self.salt = salt
        self.skipped = skipped
        self.receipt = receipt
        #: The file that it was loaded from. Records about a key are kept beside it.
        self.path: Path | None = None

    @classmethod
    def generate(
        cls, scheme: Scheme | StrPath = "default", candidates: int = DEFAULT_CANDIDATES
    ) -> "Key":
        choice = secrets.randbelow(max(candidates, 1))
        seed, salt = secrets.token_bytes(32), secrets.token_bytes(32)
        return cls(Scheme.load(scheme), seed, candidates, choice, salt)

    @classmethod
    def for_experiment(
        cls, label: str, scheme: Scheme | StrPath = "default", candidates: int = DEFAULT_CANDIDATES
    ) -> "Key":
        """A key that follows from `label`, for repeatable experiments. It proves nothing."""
        material = hashlib.shake_256(f"cuemark experiment\0{label}".encode()).digest(96)
        choice = int.from_bytes(material[64:]) % max(candidates, 1)
        return cls(Scheme.load(scheme), material[:32], candidates, choice, material[32:64])

    def __repr__(self) -> str:
        return "<Key>"

    @cached_property
    def candidates(self) -> tuple[Watermark, ...]:
        skipped = set(self.skipped)
        return derive_candidates(
            self.scheme, self.seed, self.count, lambda number, _: number in skipped
        )

    @property
    def watermark(self) -> Watermark:
        """The published candidate."""
        return self.candidates[self.choice]

    @cached_property
    def commitment(self) -> str:
        """A salted SHA-256 that binds the scheme, the seed, every candidate and the choice."""
        bound = {
            "scheme": self.scheme.to_record(),
            "seed": self.seed.hex(),
            "skipped": list(self.skipped),
            "candidates": [candidate.spelled() for candidate in self.candidates],
            "choice": self.choice,
        }
        material = b"cuemark commitment 1\0" + self.salt + stored.canonical(bound)
        return hashlib.sha256(material).hexdigest()

    def commitment_record(self) -> stored.Record:
        return stored.header("commitment", COMMITMENT_VERSION) | {"commitment": self.commitment}

    def to_record(self) -> stored.Record:
        return stored.header("key", self.scheme.format_version) | {
            "scheme": self.scheme.to_record(),
            "seed": self.seed.hex(),
            "candidates": self.count,
            "skipped": list(self.skipped),
            "choice": self.choice,
            "salt": self.salt.hex(),
            "commitment": self.commitment,
            "receipt": self.receipt,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Key":
        stored.check_header(record, "key", KEY_VERSION)
        skipped = stored.field(record, "skipped", list)
        if not all(type(number) is int for number in skipped):
            raise ValueError("the field 'skipped' must list whole numbers")
        key = cls(
            Scheme.from_record(stored.field(record, "scheme", dict)),
            stored.hex_field(record, "seed"),
            stored.field(record, "candidates", int),
            stored.field(record, "choice", int),
            stored.hex_field(record, "salt"),
            tuple(skipped),
            None if record.get("receipt") is None else stored.field(record, "receipt", dict),
        )
        if key.commitment != stored.hex_field(record, "commitment").hex():
            raise ValueError("the key does not open its own commitment: it is damaged or edited")
        return key

    @classmethod
    def load(cls, path: StrPath) -> "Key":
        record = stored.load(path, "key", KEY_VERSION)
        with stored.blaming(path):
            key = cls.from_record(record)
        key.path = Path(path).resolve()
        return key

    def save(self, name: StrPath) -> KeyFiles:
        """Write `NAME.key`, `NAME.mark` and `NAME.commit`: all three or none."""
        files = KeyFiles.named(name)
        written = []
        try:
            stored.save(files.key, self.to_record(), mode=0o600, overwrite=False)
            written.append(files.key)
            self.watermark.save(files.mark)
            written.append(files.mark)
            stored.save(files.commit, self.commitment_record(), overwrite=False)
        except BaseException:
            for path in written:
                path.unlink()
            raise
        return files


def load_commitment(path: StrPath) -> str:
    """Return the digest in a `.commit` file."""
    record = stored.load(path, "commitment", COMMITMENT_VERSION)
    with stored.blaming(path):
        return stored.hex_field(record, "commitment").hex()


def keygen(
    name: StrPath, scheme: Scheme | StrPath = "default", candidates: int = DEFAULT_CANDIDATES
) -> Key:
    """Make a fresh key and write its three files. Nothing is ever overwritten."""
    key = Key.generate(scheme, candidates)
    key.save(name)
    return key
