"""The signed, hash-chained log, and checking it. It holds nothing from which a mark follows."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from .. import stored
from .._support.atomic import StrPath
from ..errors import CuemarkError
from .randomness import toward_tip

FORMAT_VERSION = 1
ENTRY = "issuer-entry"
PUBLIC_KEY_FILE = "issuer.pub"


def _signed_bytes(entry: Mapping[str, Any]) -> bytes:
    return stored.canonical({name: value for name, value in entry.items() if name != "signature"})


def sign(body: stored.Record, key: Ed25519PrivateKey) -> stored.Record:
    entry = stored.header(ENTRY, FORMAT_VERSION) | body
    return entry | {"signature": key.sign(_signed_bytes(entry)).hex()}


def entry_hash(entry: Mapping[str, Any]) -> str:
    return hashlib.sha256(_signed_bytes(entry)).hexdigest()


def load_entry(path: StrPath) -> stored.Record:
    return stored.load(path, ENTRY, FORMAT_VERSION)


def owner_key(owner: str) -> str:
    """Spellings of one name that count as the same owner."""
    return " ".join(unicodedata.normalize("NFKC", owner).casefold().split())


class PublicKey:
    """An issuer's identity, with its `name` and `fingerprint`.

    Args:
        opening: The log's first entry, which holds the key and the tip of the randomness.

    Raises:
        ValueError: If that is not an opening entry that its own key has signed.

    Example:
        >>> from cuemark.issuer import Issuer, PublicKey
        >>> issuer = Issuer.create("archive", "Example Archive")
        >>> PublicKey.load("archive/issuer.pub").name
        'Example Archive'
    """

    def __init__(self, opening: stored.Record) -> None:
        if opening.get("kind") != "opening":
            raise ValueError("is not an issuer's public key, the first entry of its log")
        self._key = Ed25519PublicKey.from_public_bytes(stored.hex_field(opening, "public_key"))
        self.tip = stored.hex_field(opening, "randomness_tip")
        self.name = stored.field(opening, "name", str)
        self.opening = opening
        self.fingerprint = entry_hash(opening)
        self.check_signature(opening)

    @classmethod
    def load(cls, path: StrPath) -> "PublicKey":
        """Read an issuer's public key.

        Args:
            path: An `issuer.pub`, or an issuer's folder.

        Returns:
            The key.

        Raises:
            CuemarkError: If the file is not such a key.
        """
        file = Path(path, PUBLIC_KEY_FILE) if Path(path).is_dir() else path
        opening = load_entry(file)
        with stored.blaming(file):
            return cls(opening)

    def check_signature(self, entry: Mapping[str, Any]) -> None:
        stored.check_header(entry, ENTRY, FORMAT_VERSION)
        try:
            self._key.verify(stored.hex_field(entry, "signature", 64), _signed_bytes(entry))
        except InvalidSignature:
            raise ValueError(
                "the signature is wrong: it was edited, or is not this issuer's"
            ) from None


class LogSummary(NamedTuple):
    """`grants` counts by `owner_key`, and `head` is the last entry."""

    entries: int
    watermarks: int
    grants: Counter[str]
    head: stored.Record


def read_log(path: StrPath) -> Iterator[stored.Record]:
    """Read an exported log, one entry at a time and without checking it.

    Args:
        path: The file that `Issuer.export` wrote.

    Yields:
        Each entry.

    Raises:
        CuemarkError: At a line that is not an entry.

    Example:
        >>> from cuemark.issuer import Issuer, read_log
        >>> Issuer.create("library").export("library.jsonl")
        >>> [entry["kind"] for entry in read_log("library.jsonl")]
        ['opening']
    """
    with open(path, "rb") as lines:
        for number, line in enumerate(iter(lambda: lines.readline(stored.MAX_BYTES), b""), 1):
            if line.strip():
                yield stored.parse(line, f"{path}, line {number}", ENTRY, FORMAT_VERSION)


def check_log(
    entries: Iterable[stored.Record], issuer: PublicKey, head: stored.Record | None = None
) -> LogSummary:
    """Check that a log is whole and is this issuer's.

    Args:
        entries: The log, as `read_log` gives it.
        issuer: The public key, from the issuer itself.
        head: An entry that was saved earlier, which the log must still hold.

    Returns:
        The numbers of `entries` and `watermarks`, the `grants` by owner, and the last entry as
        `head`.

    Raises:
        CuemarkError: At the first edited, missing or misplaced entry.

    Example:
        >>> from cuemark.issuer import Issuer, check_log, read_log
        >>> issuer = Issuer.create("guild")
        >>> issuer.export("guild.jsonl")
        >>> check_log(read_log("guild.jsonl"), issuer.public_key, issuer.head()).entries
        1
    """
    if head is not None:
        with stored.blaming("the saved head"):
            issuer.check_signature(head)
    grants: Counter[str] = Counter()
    count = watermarks = 0
    last: stored.Record = {}
    randomness = issuer.tip
    for entry in entries:
        with stored.blaming(f"entry {count}"):
            issuer.check_signature(entry)
            _check_place(entry, count, last, issuer)
            if head and head["index"] == count and entry_hash(head) != entry_hash(entry):
                raise ValueError("differs from the saved head: the log was rewritten")
            if entry.get("kind") == "grant":
                grants[owner_key(stored.field(entry, "owner", str))] += 1
                randomness = _check_grant(entry, grants, randomness)
                watermarks += stored.field(entry, "candidates", int)
        count, last = count + 1, entry
    needed = head["index"] + 1 if head else 1
    if count < needed:
        raise CuemarkError(f"the log was truncated: it has {count} entries, and had {needed}")
    return LogSummary(count, watermarks, grants, last)


def _check_place(entry: stored.Record, index: int, last: stored.Record, issuer: PublicKey) -> None:
    if entry.get("index") != index:
        raise ValueError(f"entry {entry.get('index')} stands here: one was removed or moved")
    if not last:
        if entry_hash(entry) != issuer.fingerprint:
            raise ValueError("is not this issuer's opening entry")
    elif entry.get("previous") != entry_hash(last):
        raise ValueError("does not follow from the entry before it: the log was rewritten")
    elif stored.field(entry, "time", str) < last["time"]:
        raise ValueError("is dated earlier than the entry before it")


def _check_grant(entry: stored.Record, grants: Counter[str], last_randomness: bytes) -> bytes:
    randomness = stored.hex_field(entry, "randomness")
    if entry.get("grant") != grants.total() or toward_tip(randomness, 1) != last_randomness:
        raise ValueError("its randomness is not the next that the issuer had committed to")
    if entry.get("owner_grants") != grants[owner_key(entry["owner"])]:
        raise ValueError("miscounts its owner's grants")
    return randomness
