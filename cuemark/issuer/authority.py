"""The issuer's side: a folder with a signing key and a SQLite database."""

import json
import os
import secrets
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .. import stored
from .._support.atomic import StrPath, atomic_file
from ..candidates import derive_candidates
from ..errors import CuemarkError
from ..watermark import Watermark
from . import log, randomness, register
from .request import Request, check_owner
from .space import check_room, most_skipped

FORMAT_VERSION = 1
_SECRET_FILE, _DATABASE_FILE = "issuer.secret", "issuer.db"
_SECONDS_TO_WAIT = 600
_SCHEMA = f"""
-- Small pages: a grant changes one row in each of some hundreds.
PRAGMA page_size = 1024;
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE log (position INTEGER PRIMARY KEY, entry TEXT NOT NULL, subject TEXT UNIQUE);
CREATE TABLE grants (number INTEGER PRIMARY KEY, owner TEXT NOT NULL);
CREATE INDEX grants_by_owner ON grants (owner);
{register.SCHEMA}
"""


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Issuer:
    """A trusted party's folder, from which keys are granted and dated.

    Many processes may use it at once, since each grant is one transaction.

    Args:
        folder: A folder that `Issuer.create` made.

    Raises:
        CuemarkError: If the folder is not an issuer's.

    Example:
        >>> from cuemark.issuer import Issuer
        >>> issuer = Issuer.create("registry", "Example Registry")
        >>> Issuer("registry").public_key.name
        'Example Registry'
    """

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)
        if not (self.folder / _DATABASE_FILE).is_file():
            raise CuemarkError(f"{folder}: is not an issuer: make one with 'cuemark issuer init'")
        self.public_key = log.PublicKey.load(self.folder)

    @classmethod
    def create(cls, folder: StrPath, name: str | None = None) -> "Issuer":
        """Make an issuer in a new or empty folder.

        Args:
            folder: Where its keys and its database are kept.
            name: What reports call it, if not the folder's name.

        Returns:
            The new issuer.

        Raises:
            CuemarkError: If the folder holds anything, or the name is not printable.
        """
        target = Path(folder).resolve()
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise CuemarkError(f"{folder}: exists already and is not an empty folder")
        name = target.name if name is None else name
        if not (name.isprintable() and name.strip()):
            raise CuemarkError("an issuer's name must be printable and not empty")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as scratch:
            draft = Path(scratch, "draft")
            _write_new_issuer(draft, name)
            if target.exists():
                # The database comes last, since it is what makes the folder an issuer.
                for file in (_SECRET_FILE, log.PUBLIC_KEY_FILE, _DATABASE_FILE):
                    os.replace(draft / file, target / file)
            else:
                os.rename(draft, target)
        return cls(folder)

    @contextmanager
    def _transaction(self, mode: str = "IMMEDIATE") -> Iterator[sqlite3.Connection]:
        path = self.folder / _DATABASE_FILE
        try:
            with closing(sqlite3.connect(path, _SECONDS_TO_WAIT, isolation_level=None)) as database:
                database.execute("PRAGMA cache_size = -65536")
                database.execute(f"BEGIN {mode}")
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version != FORMAT_VERSION:
                    raise CuemarkError(f"{path}: has format {version}, not {FORMAT_VERSION}")
                yield database
                database.execute("COMMIT")
        except sqlite3.Error as error:
            raise CuemarkError(f"{path}: {error}") from None

    def _secrets(self) -> tuple[Ed25519PrivateKey, list[bytes]]:
        path = self.folder / _SECRET_FILE
        record = stored.load(path, "issuer-secret", FORMAT_VERSION)
        with stored.blaming(path):
            key = Ed25519PrivateKey.from_private_bytes(stored.hex_field(record, "signing_key"))
            waypoints = [bytes.fromhex(str(each)) for each in stored.field(record, "chain", list)]
            if key.public_key().public_bytes_raw().hex() != self.public_key.opening["public_key"]:
                raise ValueError(f"does not belong to {log.PUBLIC_KEY_FILE}")
        return key, waypoints

    def grant(self, request: Request | StrPath) -> stored.Record:
        """Grant an owner's request.

        Args:
            request: The request itself, or the file that `make_request` wrote.

        Returns:
            The log's entry, which the owner accepts. Asking again returns the same one.

        Raises:
            CuemarkError: If the request is for another issuer, or its scheme has no room left.
        """
        request = request if isinstance(request, Request) else Request.load(request)
        if request.issuer != self.public_key.fingerprint:
            raise CuemarkError("the request is addressed to another issuer")
        key, waypoints = self._secrets()
        with self._transaction() as database:
            subject = f"request {request.digest}"
            if earlier := _entry_about(database, subject):
                return earlier
            owner = log.owner_key(request.owner)
            number = database.execute("INSERT INTO grants (owner) VALUES (?)", (owner,)).lastrowid
            value = randomness.value_of_grant(number or 0, waypoints)
            held = database.execute("SELECT count(*) FROM grants WHERE owner = ?", (owner,))
            body = {
                "kind": "grant",
                "grant": number,
                "owner": request.owner,
                "owner_grants": held.fetchone()[0],
                "request": request.digest,
                "nonce_commitment": request.nonce_commitment.hex(),
                "candidates": request.candidates,
                "randomness": value.hex(),
                "skipped": _record_candidates(register.Register(database), request, value),
            }
            return _append(database, body, subject, key)

    def witness(self, commitment: str, owner: str) -> stored.Record:
        """Date a key's commitment in the log.

        Args:
            commitment: The key's `commitment`.
            owner: The owner's name, which the log publishes.

        Returns:
            The log's entry. Asking again returns the first one.

        Raises:
            CuemarkError: If the commitment or the name is malformed.
        """
        with stored.blaming("the commitment cannot be logged"):
            check_owner(owner)
            stored.hex_field({"commitment": commitment}, "commitment")
        key, _ = self._secrets()
        with self._transaction() as database:
            subject = f"commitment {commitment}"
            body = {"kind": "commitment", "owner": owner, "commitment": commitment}
            return _entry_about(database, subject) or _append(database, body, subject, key)

    def _entries(self, database: sqlite3.Connection) -> Iterator[stored.Record]:
        for position, text in database.execute("SELECT position, entry FROM log ORDER BY position"):
            yield stored.parse_object(str(text).encode(), f"entry {position}", log.ENTRY)

    def head(self) -> stored.Record:
        """Give the log's last entry.

        Returns:
            The entry. Whoever keeps it can later show that the log was cut or rewritten.
        """
        with self._transaction("DEFERRED") as database:
            return _last_entry(database)

    def export(self, path: StrPath) -> None:
        """Write the log as JSON Lines, for publishing.

        Args:
            path: The file to write.
        """
        with self._transaction("DEFERRED") as database, atomic_file(path) as file:
            file.writelines(json.dumps(each).encode() + b"\n" for each in self._entries(database))

    def check(
        self, head: stored.Record | None = None, public_key: log.PublicKey | None = None
    ) -> log.LogSummary:
        """Check the log, and that it accounts for every watermark on record.

        Args:
            head: An entry that was saved earlier, which the log must still hold.
            public_key: A copy of the issuer's key to trust in place of the folder's.

        Returns:
            The counts that `check_log` gives.

        Raises:
            CuemarkError: At the first sign of tampering.
        """
        with self._transaction("DEFERRED") as database:
            summary = log.check_log(self._entries(database), public_key or self.public_key, head)
            (recorded,) = database.execute("SELECT count(*) FROM watermarks").fetchone()
        if recorded != summary.watermarks:
            raise CuemarkError(
                f"the log grants {summary.watermarks:,} watermarks, but {recorded:,} are on "
                "record: an entry or a watermark was removed"
            )
        return summary


def _write_new_issuer(folder: Path, name: str) -> None:
    key = Ed25519PrivateKey.generate()
    chain = randomness.waypoints(secrets.token_bytes(32))
    secret = {"signing_key": key.private_bytes_raw().hex(), "chain": [each.hex() for each in chain]}
    header = stored.header("issuer-secret", FORMAT_VERSION)
    stored.save(folder / _SECRET_FILE, header | secret, mode=0o600)
    identity = {
        "public_key": key.public_key().public_bytes_raw().hex(),
        "randomness_tip": chain[0].hex(),
    }
    opening = log.sign(
        {"index": 0, "time": _now(), "kind": "opening", "name": name} | identity, key
    )
    stored.save(folder / log.PUBLIC_KEY_FILE, opening)
    # The database holds every candidate, so it is as secret as the key.
    (folder / _DATABASE_FILE).touch(mode=0o600)
    with closing(sqlite3.connect(folder / _DATABASE_FILE)) as database, database:
        database.executescript(_SCHEMA)
        database.execute("INSERT INTO log VALUES (0, ?, 'opening')", (json.dumps(opening),))


def _record_candidates(record: register.Register, request: Request, value: bytes) -> list[int]:
    """Put the request's candidates on record, and return the draws that conflicted with it."""
    check_room(request.scheme, request.candidates, len(record))
    record.admit(request.scheme)
    skipped: list[int] = []

    def conflicts(number: int, watermark: Watermark) -> bool:
        cue, reply = "".join(watermark.cue), "".join(watermark.reply)
        if not record.conflicts(cue, reply):
            record.add(cue, reply)
            return False
        skipped.append(number)
        if len(skipped) > most_skipped(request.candidates):
            raise CuemarkError("too many draws conflict with marks on record: use a larger scheme")
        return True

    derive_candidates(request.scheme, request.seed(value), request.candidates, conflicts)
    return skipped


def _entry_about(database: sqlite3.Connection, subject: str) -> stored.Record | None:
    row = database.execute("SELECT entry FROM log WHERE subject = ?", (subject,)).fetchone()
    return stored.parse_object(row[0].encode(), "the log", log.ENTRY) if row else None


def _last_entry(database: sqlite3.Connection) -> stored.Record:
    row = database.execute("SELECT entry FROM log ORDER BY position DESC LIMIT 1").fetchone()
    return stored.parse(row[0].encode() if row else b"", "the log", log.ENTRY, log.FORMAT_VERSION)


def _append(
    database: sqlite3.Connection, body: stored.Record, subject: str, key: Ed25519PrivateKey
) -> stored.Record:
    last = _last_entry(database)
    # A clock that was set back must not backdate an entry.
    place = {"index": last["index"] + 1, "time": max(_now(), last["time"])}
    entry = log.sign(place | {"previous": log.entry_hash(last)} | body, key)
    database.execute(
        "INSERT INTO log VALUES (?, ?, ?)", (entry["index"], json.dumps(entry), subject)
    )
    return entry
