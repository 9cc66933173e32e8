"""The receipt in an issued key: everything needed to derive that key again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import stored
from ..keys import Key
from .log import PublicKey
from .randomness import MAX_GRANTS, toward_tip
from .request import Request, tagged_hash
from .space import most_skipped

FORMAT_VERSION = 1


class Witness(NamedTuple):
    """What a key's receipt attests, as `check_receipt` returns it.

    Attributes:
        issuer: The issuer's name.
        fingerprint: The hash of the issuer's public key.
        time: When the key was granted, in ISO 8601.
        owner: The name under which it was granted.
        owner_grants: That owner's grants up to and including this one.

    Example:
        >>> from cuemark.issuer import Issuer, check_receipt, issued_keygen
        >>> issuer = Issuer.create("bureau")
        >>> check_receipt(issued_keygen("letters", "bureau", "Example Press")).owner
        'Example Press'
    """

    issuer: str
    fingerprint: str
    time: str
    owner: str
    owner_grants: int


def commit_to(nonce: bytes) -> bytes:
    return tagged_hash("nonce", nonce)


def issued_key(issuer: PublicKey, request: Request, nonce: bytes, grant: stored.Record) -> Key:
    """Derive the one key that a request, its nonce and its grant allow. Raises `ValueError`."""
    issuer.check_signature(grant)
    if request.issuer != issuer.fingerprint or commit_to(nonce) != request.nonce_commitment:
        raise ValueError("the request does not belong to this issuer and this nonce")
    expected = {"kind": "grant", "request": request.digest, "owner": request.owner}
    if any(grant.get(name) != value for name, value in expected.items()):
        raise ValueError("the grant answers another request")
    randomness, number = stored.hex_field(grant, "randomness"), stored.field(grant, "grant", int)
    if not 1 <= number <= MAX_GRANTS or toward_tip(randomness, number) != issuer.tip:
        raise ValueError("the issuer did not use the randomness that it had committed to")
    skipped = tuple(stored.field(grant, "skipped", list))
    if len(skipped) > most_skipped(request.candidates) or not all(type(n) is int for n in skipped):
        raise ValueError("the issuer skipped more draws than chance explains")
    receipt = stored.header("issuer-receipt", FORMAT_VERSION) | {
        "issuer": issuer.opening,
        "request": request.to_record(),
        "nonce": nonce.hex(),
        "grant": grant,
    }
    choice = int.from_bytes(tagged_hash("choice", nonce, randomness)) % request.candidates
    salt = tagged_hash("salt", nonce)
    seed = request.seed(randomness)
    return Key(request.scheme, seed, request.candidates, choice, salt, skipped, receipt)


def check_receipt(key: Key, trusted: PublicKey | None = None) -> Witness:
    """Confirm that a key follows from its receipt.

    Args:
        key: A key that an issuer granted.
        trusted: The public key, from the issuer itself. Anybody can make an issuer, so the
            check shows little without it.

    Returns:
        What the receipt attests.

    Raises:
        ValueError: If the key has no receipt, another issuer's, or one that gives another key.

    Example:
        >>> from cuemark.issuer import Issuer, check_receipt, issued_keygen
        >>> issuer = Issuer.create("notary")
        >>> key = issued_keygen("stories", "notary", "Example Press")
        >>> check_receipt(key, issuer.public_key).owner_grants
        1
    """
    receipt: Mapping[str, Any] | None = key.receipt
    if receipt is None:
        raise ValueError("the key has no receipt: its commitment is self-dated")
    stored.check_header(receipt, "issuer-receipt", FORMAT_VERSION)
    issuer = PublicKey(stored.field(receipt, "issuer", dict))
    if trusted and trusted.fingerprint != issuer.fingerprint:
        raise ValueError("the receipt is from another issuer than the one whose key was given")
    request = Request.from_record(stored.field(receipt, "request", dict))
    grant = stored.field(receipt, "grant", dict)
    derived = issued_key(issuer, request, stored.hex_field(receipt, "nonce"), grant)
    if derived.commitment != key.commitment:
        raise ValueError("the key is not the one that follows from its receipt")
    time, held = stored.field(grant, "time", str), stored.field(grant, "owner_grants", int)
    return Witness(issuer.name, issuer.fingerprint, time, request.owner, held)
