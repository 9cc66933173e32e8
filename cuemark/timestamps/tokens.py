"""Reading an authority's answer: RFC 3161's response, and RFC 5652's signed data inside it."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import rfc3161_client
from cryptography import x509

from . import der
from .der import Element

#: The identifier of what an authority signs, id-ct-TSTInfo.
STAMP_CONTENT = Element(der.OID, bytes.fromhex("2a864886f70d0109100104"))
# "Granted with modifications" comes with a whole stamp too.
_GRANTED, _GRANTED_WITH_MODS = Element(der.INTEGER, b"\0"), Element(der.INTEGER, b"\1")


class RefusedError(ValueError):
    """The answer is sound, and says why there is no stamp."""


class Signature(NamedTuple):
    """It covers `attributes`, one of which is a hash of the content by the algorithm `digest`."""

    signer: Element
    digest: Element
    attributes: list[Element]
    algorithm: Element
    value: bytes


class Token(NamedTuple):
    """The first four fields are read from `content`. Nothing signs the `certificates`."""

    time: datetime
    imprint: bytes
    imprint_algorithm: str
    nonce: int | None
    content: bytes
    signature: Signature
    certificates: list[x509.Certificate]


def read_token(data: bytes) -> Token:
    """Take a response, or the token alone. Raises `ValueError`."""
    match der.split(data):
        case [Element(der.SEQUENCE) as whole]:
            parts = whole.parts()
        case _:
            raise ValueError("it is not one DER sequence")
    if parts and parts[0].tag == der.SEQUENCE:
        _check_status(parts[0].parts())
        parts = parts[1].parts() if parts[1:] else []
    match parts:
        case [Element(der.OID) as kind, Element(der.FIRST_OPTION, body)]:
            return _read_signed_data(kind, _only(der.split(body)).parts())
    raise ValueError("it holds no signed data")


def _only(elements: list[Element]) -> Element:
    if len(elements) != 1:
        raise ValueError(f"it has {len(elements)} parts where one belongs")
    return elements[0]


def _check_status(fields: list[Element]) -> None:
    if not fields or fields[0].tag != der.INTEGER:
        raise ValueError("it has no status")
    if fields[0] not in (_GRANTED, _GRANTED_WITH_MODS):
        lines = (line for each in fields if each.tag == der.SEQUENCE for line in each.parts())
        said = " ".join(line.body.decode(errors="replace") for line in lines)
        raise RefusedError(said[:200] or "it gave no reason")


def _read_signed_data(kind: Element, fields: list[Element]) -> Token:
    match fields:
        case [version, _, wrapped, *optional, Element(der.SET) as signers]:
            signature = _read_signature(_only(signers.parts()).parts())
        case _:
            raise ValueError("its signed data lacks a part")
    if wrapped.parts()[:1] != [STAMP_CONTENT]:
        raise ValueError("what it signs is not a time stamp")
    content = _only(_only(wrapped.parts()[1:]).parts()).body
    # The library is shown the signed content alone, without the sets whose order it would refuse.
    empty = Element(der.SET, b"")
    bare = der.joined(der.FIRST_OPTION, der.joined(der.SEQUENCE, version, empty, wrapped, empty))
    response = der.joined(
        der.SEQUENCE, der.joined(der.SEQUENCE, _GRANTED), der.joined(der.SEQUENCE, kind, bare)
    )
    info = rfc3161_client.decode_timestamp_response(bytes(response)).tst_info
    brought = [part for each in optional if each.tag == der.FIRST_OPTION for part in each.parts()]
    return Token(
        info.gen_time.replace(tzinfo=info.gen_time.tzinfo or UTC),
        info.message_imprint.message,
        info.message_imprint.hash_algorithm.dotted_string,
        info.nonce,
        content,
        signature,
        _certificates(brought),
    )


def _read_signature(fields: list[Element]) -> Signature:
    match fields:
        case [_, signer, digest, Element(der.FIRST_OPTION) as attributes, algorithm, value, *_]:
            digest, algorithm = _only(digest.parts()[:1]), _only(algorithm.parts()[:1])
            return Signature(signer, digest, attributes.parts(), algorithm, value.body)
    raise ValueError("its signature lacks a part")


def _certificates(elements: list[Element]) -> list[x509.Certificate]:
    certificates = []
    for element in elements:
        # Some authorities add attribute certificates, which no chain needs.
        with suppress(ValueError, x509.InvalidVersion):
            certificates.append(x509.load_der_x509_certificate(bytes(element)))
    return certificates
