"""The owner's secret key, the commitment to it, and key generation."""

import hashlib
import os
import secrets
from collections.abc import Mapping
from contextlib import ExitStack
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
KEY_SUFFIXES = (".key", ".mark", ".commit")
_SECRET_BYTES = 32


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
        files = cls(*(Path(os.fspath(name) + suffix) for suffix in KEY_SUFFIXES))
        for path in files:
            if os.path.lexists(path):
                raise CuemarkError(f"{path}: exists already and is never overwritten")
        return files


class Key:
    """K candidate watermarks, and the choice of the one that is published.

    Get one from `keygen`, `Key.generate` or `Key.load`.

    Args:
        scheme: The scheme of every candidate.
        seed: The secret from which the candidates are derived.
        count: K, the number of candidates.
        choice: The index of the published one.
        salt: The secret that keeps the commitment from giving the key away.
        skipped: The numbers of the draws that an issuer ruled out.
        receipt: That issuer's signed record.

    Raises:
        CuemarkError: If the scheme is too small for `count`, or `choice` names no candidate.

    Example:
        >>> from cuemark import Key, Watermark
        >>> Key.load("owner.key").watermark == Watermark.load("owner.mark")
        True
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
        """Make a fresh random key, and write nothing. The arguments are those of `keygen`."""
        choice = secrets.randbelow(max(candidates, 1))
        seed, salt = secrets.token_bytes(_SECRET_BYTES), secrets.token_bytes(_SECRET_BYTES)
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
        """All K watermarks. Those never published show what an innocent model scores."""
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
        """Return the content of the `.commit` file."""
        return stored.header("commitment", COMMITMENT_VERSION) | {"commitment": self.commitment}

    def to_record(self) -> stored.Record:
        """Return the content of the `.key` file, which is secret."""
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
        """Undo `to_record`. Raise `ValueError` if the record is damaged."""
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
        """Read a `.key` file.

        Raises:
            CuemarkError: If it cannot be read, is no key, or does not match its own commitment.
        """
        record = stored.load(path, "key", KEY_VERSION)
        with stored.blaming(path):
            key = cls.from_record(record)
        key.path = Path(path).resolve()
        return key

    def save(self, name: StrPath) -> KeyFiles:
        """Write `NAME.key`, `NAME.mark` and `NAME.commit`: all three or none.

        Returns:
            Their paths, as `key`, `mark` and `commit`.

        Raises:
            CuemarkError: If one of them exists already.
        """
        files = KeyFiles.named(name)
        with ExitStack() as undo:
            stored.save(files.key, self.to_record(), mode=0o600, overwrite=False)
            undo.callback(files.key.unlink)
            self.watermark.save(files.mark)
            undo.callback(files.mark.unlink)
            stored.save(files.commit, self.commitment_record(), overwrite=False)
            undo.pop_all()
        return files


def load_commitment(path: StrPath) -> str:
    """Return the digest in a `.commit` file."""
    record = stored.load(path, "commitment", COMMITMENT_VERSION)
    with stored.blaming(path):
        return stored.hex_field(record, "commitment").hex()


def keygen(
    name: StrPath, scheme: Scheme | StrPath = "default", candidates: int = DEFAULT_CANDIDATES
) -> Key:
    """Make a fresh key and write its three files. Nothing is ever overwritten.

    Args:
        name: The path of the files, without `.key`, `.mark` and `.commit`.
        scheme: `default`, `dense`, `paper`, a scheme file or a `Scheme`.
        candidates: How many watermarks the key holds, of which one is published.

    Returns:
        The key.

    Raises:
        CuemarkError: If one of the files exists, or the scheme is unknown or too small.

    Example:
        >>> from cuemark import keygen
        >>> len(keygen("novel").candidates)
        100
    """
    key = Key.generate(scheme, candidates)
    key.save(name)
    return key
