"""The owner's side of the exchange."""

import getpass
import os
import secrets
from pathlib import Path
from typing import NamedTuple

from .. import stored
from .._support.atomic import StrPath
from ..errors import CuemarkError
from ..keys import DEFAULT_CANDIDATES, Key, KeyFiles
from ..scheme import Scheme
from .authority import Issuer
from .log import PublicKey, load_entry
from .receipt import commit_to, issued_key
from .request import Request
from .space import check_room

FORMAT_VERSION = 1
_KIND = "issuer-pending"


class _Pending(NamedTuple):
    """What the owner keeps, in `NAME.pending`, from the request until the key is on disk."""

    issuer: PublicKey
    request: Request
    nonce: bytes


def _path(name: StrPath, suffix: str) -> Path:
    return Path(f"{os.fspath(name)}.{suffix}")


def _load_pending(name: StrPath) -> _Pending:
    path = _path(name, "pending")
    record = stored.load(path, _KIND, FORMAT_VERSION)
    with stored.blaming(path):
        return _Pending(
            PublicKey(stored.field(record, "issuer", dict)),
            Request.from_record(stored.field(record, "request", dict)),
            stored.hex_field(record, "nonce"),
        )


def _begin(
    name: StrPath, issuer: PublicKey, owner: str, scheme: Scheme, candidates: int
) -> _Pending:
    """Put a nonce on disk before the issuer hears of it, or take up an interrupted request."""
    path = _path(name, "pending")
    if path.exists():
        pending = _load_pending(name)
        earlier = pending.request
        terms = (earlier.issuer, earlier.owner, earlier.scheme, earlier.candidates)
        if terms != (issuer.fingerprint, owner, scheme, candidates):
            raise CuemarkError(f"{path}: holds another open request: finish it, or use a new name")
        return pending
    KeyFiles.named(name)
    nonce, blind = secrets.token_bytes(32), secrets.token_bytes(32)
    with stored.blaming(name):
        check_room(scheme, candidates, 0)
        request = Request(issuer.fingerprint, owner, scheme, candidates, commit_to(nonce), blind)
    record = {"issuer": issuer.opening, "request": request.to_record(), "nonce": nonce.hex()}
    stored.save(path, stored.header(_KIND, FORMAT_VERSION) | record, mode=0o600, overwrite=False)
    return _Pending(issuer, request, nonce)


def _finish(name: StrPath, key: Key) -> Key:
    files = KeyFiles(*(_path(name, suffix) for suffix in KeyFiles._fields))
    # An interrupted run may have left some of this very key's files, or an empty one.
    if files.key.exists() and (
        not files.key.stat().st_size or Key.load(files.key).commitment == key.commitment
    ):
        for path in reversed(files):
            path.unlink(missing_ok=True)
    key.save(name)
    _path(name, "request").unlink(missing_ok=True)
    _path(name, "pending").unlink()
    return key


def make_request(
    name: StrPath,
    issuer_key: StrPath,
    owner: str,
    scheme: Scheme | StrPath = "default",
    candidates: int = DEFAULT_CANDIDATES,
) -> Path:
    """Ask an issuer elsewhere for a key, and keep the secret `NAME.pending` until it answers.

    Args:
        name: The path of the future key's files, without a suffix.
        issuer_key: The issuer's `issuer.pub`.
        owner: Your name, which the log publishes.
        scheme: A scheme, its name or its file.
        candidates: How many watermarks the key holds, of which one is published.

    Returns:
        The path of `NAME.request`, to be sent to the issuer privately.

    Raises:
        CuemarkError: If a key or another request has this name, or the scheme is too small.

    Example:
        >>> from cuemark.issuer import Issuer, make_request
        >>> issuer = Issuer.create("society")
        >>> make_request("essays", "society/issuer.pub", "Example Press").name
        'essays.request'
    """
    pending = _begin(name, PublicKey.load(issuer_key), owner, Scheme.load(scheme), candidates)
    stored.save(_path(name, "request"), pending.request.to_record(), mode=0o600)
    return _path(name, "request")


def accept_grant(name: StrPath, grant_file: StrPath) -> Key:
    """Check the issuer's answer to a request, and write the key's three files.

    Args:
        name: The name that `make_request` was given.
        grant_file: The log's entry that the issuer sent back, as JSON.

    Returns:
        The key, which holds its receipt.

    Raises:
        CuemarkError: If the grant answers another request, or the issuer has steered it.

    Example:
        >>> import json, pathlib
        >>> from cuemark.issuer import Issuer, accept_grant, make_request
        >>> issuer = Issuer.create("agency")
        >>> grant = issuer.grant(make_request("poems", "agency/issuer.pub", "Example Press"))
        >>> _ = pathlib.Path("poems.grant").write_text(json.dumps(grant))
        >>> accept_grant("poems", "poems.grant").count
        100
    """
    pending, grant = _load_pending(name), load_entry(grant_file)
    with stored.blaming(grant_file):
        key = issued_key(*pending, grant)
    return _finish(name, key)


def issued_keygen(
    name: StrPath,
    issuer_folder: StrPath,
    owner: str | None = None,
    scheme: Scheme | StrPath = "default",
    candidates: int = DEFAULT_CANDIDATES,
) -> Key:
    """Make a key with an issuer whose folder is on this machine, and have it dated there.

    Args:
        name: The path of the key's files, without a suffix.
        issuer_folder: The issuer's folder.
        owner: Your name, which the log publishes. The default is the login name.
        scheme: A scheme, its name or its file.
        candidates: How many watermarks the key holds, of which one is published.

    Returns:
        The key, which holds its receipt.

    Raises:
        CuemarkError: If a key has this name already, or the scheme has no room left.

    Example:
        >>> from cuemark.issuer import Issuer, issued_keygen
        >>> issuer = Issuer.create("office")
        >>> key = issued_keygen("novel", "office", "Example Press")
        >>> issuer.check().watermarks
        100
    """
    issuer = Issuer(issuer_folder)
    if owner is None:
        try:
            owner = getpass.getuser()
        except (KeyError, OSError):
            raise CuemarkError("this account has no name: give the owner's with --owner") from None
    pending = _begin(name, issuer.public_key, owner, Scheme.load(scheme), candidates)
    grant = issuer.grant(pending.request)
    with stored.blaming(issuer_folder):
        key = issued_key(*pending, grant)
    issuer.witness(key.commitment, owner)
    return _finish(name, key)
