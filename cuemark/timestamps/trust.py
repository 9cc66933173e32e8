"""Whether a stamp was signed by an authority that the verifier trusts."""

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from . import der
from .chains import check_chain
from .der import Element
from .tokens import STAMP_CONTENT, Signature, Token


def _oid(encoded: str) -> Element:
    return Element(der.OID, bytes.fromhex(encoded))


_CONTENT_TYPE = _oid("2a864886f70d010903")
_MESSAGE_DIGEST = _oid("2a864886f70d010904")
_RSA_PSS = _oid("2a864886f70d01010a")
_DIGESTS: dict[Element, hashes.HashAlgorithm] = {
    # Older authorities sign with SHA-1. The hash of the file itself must be a better one.
    _oid("2b0e03021a"): hashes.SHA1(),
    _oid("608648016503040201"): hashes.SHA256(),
    _oid("608648016503040202"): hashes.SHA384(),
    _oid("608648016503040203"): hashes.SHA512(),
    _oid("608648016503040204"): hashes.SHA224(),
}


def check_token(token: Token, trusted: list[x509.Certificate]) -> None:
    """Raise `ValueError` with the cause, unless the signer is in `trusted` or chains up to it."""
    signature = token.signature
    if (digest := _DIGESTS.get(signature.digest)) is None:
        raise ValueError("is signed with a hash other than SHA-1 or SHA-2, which cannot be checked")
    hashed = hashes.Hash(digest)
    hashed.update(token.content)
    signed = {_CONTENT_TYPE: STAMP_CONTENT, _MESSAGE_DIGEST: Element(der.OCTETS, hashed.finalize())}
    for name, value in signed.items():
        if der.joined(der.SEQUENCE, name, der.joined(der.SET, value)) not in signature.attributes:
            raise ValueError("was changed after it was signed")
    named = [each for each in (*trusted, *token.certificates) if _is_named(each, signature)]
    if not named:
        raise ValueError(
            "holds no certificate of its signer: put that in the file of the authority's "
            "certificates"
        )
    signer = next((each for each in named if _has_signed(each, signature, digest)), None)
    if signer is None:
        raise ValueError("has a signature that its signer's certificate does not bear out")
    check_chain(signer, token.certificates, trusted, token.time)


def _is_named(certificate: x509.Certificate, signature: Signature) -> bool:
    """By its serial number. A signer that is named by its key is found by trying each."""
    if signature.signer.tag != der.SEQUENCE:
        return True
    numbers = (each.body for each in signature.signer.parts() if each.tag == der.INTEGER)
    return certificate.serial_number in (int.from_bytes(each, signed=True) for each in numbers)


def _has_signed(
    certificate: x509.Certificate, signature: Signature, digest: hashes.HashAlgorithm
) -> bool:
    # In the order in which they came, since some authorities sign them unsorted.
    attributes = bytes(der.joined(der.SET, *signature.attributes))
    try:
        key = certificate.public_key()
        if isinstance(key, rsa.RSAPublicKey):
            pss = padding.PSS(padding.MGF1(digest), padding.PSS.AUTO)
            scheme = pss if signature.algorithm == _RSA_PSS else padding.PKCS1v15()
            key.verify(signature.value, attributes, scheme, digest)
        elif isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(signature.value, attributes, ec.ECDSA(digest))
        else:
            raise UnsupportedAlgorithm("neither RSA nor ECDSA")
    except InvalidSignature:
        return False
    except UnsupportedAlgorithm as error:
        raise ValueError(f"is signed with a key that cannot be checked: {error}") from None
    return True
