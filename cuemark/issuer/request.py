"""An owner's request, and what follows from it together with the issuer's randomness."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import stored
from .._support.atomic import StrPath
from ..candidates import check_capacity
from ..scheme import Scheme

FORMAT_VERSION = 2
KIND = "issuer-request"


def tagged_hash(tag: str, *parts: bytes) -> bytes:
    return hashlib.sha256(f"cuemark issuer 1 {tag}\0".encode() + b"".join(parts)).digest()


def check_owner(owner: str) -> None:
    if not (owner.isprintable() and owner.strip() and len(owner) <= 200):
        raise ValueError("an owner's name must be 1 to 200 printable characters")


@dataclass(frozen=True)
class Request:
    """The issuer sees all of this. The nonce itself, which decides the choice, it never sees.

    `blind` stays out of the log, which is why the log reveals no candidate.
    """

    issuer: str
    owner: str
    scheme: Scheme
    candidates: int
    nonce_commitment: bytes
    blind: bytes = field(repr=False)

    def __post_init__(self) -> None:
        check_owner(self.owner)
        check_capacity(self.scheme, self.candidates)

    @property
    def digest(self) -> str:
        return tagged_hash("request", stored.canonical(self.to_record())).hex()

    def seed(self, randomness: bytes) -> bytes:
        return tagged_hash("seed", randomness, stored.canonical(self.to_record()))

    def to_record(self) -> stored.Record:
        return stored.header(KIND, self.scheme.format_version) | {
            "issuer": self.issuer,
            "owner": self.owner,
            "scheme": self.scheme.to_record(),
            "candidates": self.candidates,
            "nonce_commitment": self.nonce_commitment.hex(),
            "blind": self.blind.hex(),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Request":
        stored.check_header(record, KIND, FORMAT_VERSION)
        return cls(
            stored.hex_field(record, "issuer").hex(),
            stored.field(record, "owner", str),
            Scheme.from_record(stored.field(record, "scheme", dict)),
            stored.field(record, "candidates", int),
            stored.hex_field(record, "nonce_commitment"),
            stored.hex_field(record, "blind"),
        )

    @classmethod
    def load(cls, path: StrPath) -> "Request":
        record = stored.load(path, KIND, FORMAT_VERSION)
        with stored.blaming(path):
            return cls.from_record(record)
