"""From a stamp's signer up to a certificate that the verifier trusts.

cryptography's own validator holds a chain to the rules of the web, and so refuses the roots of
real authorities, such as Certum's.
"""

from datetime import datetime
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.x509.oid import ExtendedKeyUsageOID

_MOST_BROUGHT = 32
_STAMPING = ExtendedKeyUsageOID.TIME_STAMPING
_ANY_USE = ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE
# The last two restrict nothing here, since no name and no policy is asked for.
_UNDERSTOOD = (
    x509.BasicConstraints,
    x509.KeyUsage,
    x509.ExtendedKeyUsage,
    x509.SubjectAlternativeName,
    x509.CertificatePolicies,
)
_UNREADABLE = (TypeError, KeyError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType)


def check_chain(
    signer: x509.Certificate,
    brought: list[x509.Certificate],
    trusted: list[x509.Certificate],
    time: datetime,
) -> None:
    """Raise `ValueError` unless a chain that was valid at `time` ends in `trusted`.

    The certificates that a stamp has `brought` come from the owner, so they are only ever links.
    """
    if len(brought) > _MOST_BROUGHT:
        raise ValueError(f"holds more than {_MOST_BROUGHT} certificates")
    try:
        fault = _fault(signer, time) or _fault_as_signer(signer)
        if fault := fault or _missing_link(signer, brought, trusted, time):
            name = signer.subject.rfc4514_string()[:200]
            raise ValueError(
                f"is signed by {name!a}, which the given certificates do not vouch for: {fault}"
            )
    except _UNREADABLE:
        raise ValueError("holds a damaged certificate") from None


def _missing_link(
    signer: x509.Certificate,
    brought: list[x509.Certificate],
    trusted: list[x509.Certificate],
    time: datetime,
) -> str | None:
    """Climb a level at a time, so that each issuer is reached by its shortest chain."""
    level, unused, between = {signer}, {*brought, *trusted} - {signer}, 0
    fault = "no chain of SHA-2 signatures leads to one of them"
    while level.isdisjoint(trusted):
        issuers = {each for each in unused if any(_has_issued(each, one) for one in level)}
        faults = {each: _fault(each, time) or _fault_as_issuer(each, between) for each in issuers}
        fault = min(filter(None, faults.values()), default=fault)
        level = {each for each in issuers if not faults[each]}
        if not level:
            return fault
        unused, between = unused - issuers, between + 1
    return None


def _has_issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _extension(certificate: x509.Certificate, kind: type) -> Any:
    return next((each for each in certificate.extensions if isinstance(each.value, kind)), None)


def _fault(certificate: x509.Certificate, time: datetime) -> str | None:
    # A stamp outlives its certificates, so they need only have been valid at its date.
    if not certificate.not_valid_before_utc <= time <= certificate.not_valid_after_utc:
        return "a certificate was not valid at the stamp's date"
    for each in certificate.extensions:
        if each.critical and not isinstance(each.value, _UNDERSTOOD):
            return f"a certificate has a limit that cannot be checked, {each.oid.dotted_string}"
    return None


def _fault_as_signer(certificate: x509.Certificate) -> str | None:
    uses = _extension(certificate, x509.ExtendedKeyUsage)
    is_for_stamps = uses and uses.critical and _STAMPING in uses.value
    return None if is_for_stamps else "its certificate is not one for time stamps"


def _fault_as_issuer(certificate: x509.Certificate, issuers_below: int) -> str | None:
    basic, key, uses = (
        getattr(_extension(certificate, kind), "value", None)
        for kind in (x509.BasicConstraints, x509.KeyUsage, x509.ExtendedKeyUsage)
    )
    if basic is None or not basic.ca or (key is not None and not key.key_cert_sign):
        return "a certificate of its chain may not issue others"
    if basic.path_length is not None and basic.path_length < issuers_below:
        return "its chain is longer than an issuer allows"
    if uses is not None and {_STAMPING, _ANY_USE}.isdisjoint(uses):
        return "an issuer of its chain may not issue for time stamps"
    return None
