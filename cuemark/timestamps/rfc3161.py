"""RFC 3161 time stamps on a commitment or a digest: asking for them, and checking them offline."""

import hashlib
import http.client
import os
import urllib.error
import urllib.request
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

import rfc3161_client as tsp
from cryptography import x509

from .. import stored
from .._support.atomic import StrPath, atomic_file
from ..errors import CuemarkError
from .digests import MAX_DIGEST_BYTES, commitment_in, stamp_path
from .tokens import RefusedError, Token, read_token
from .trust import check_token

_MAX_ANSWER_BYTES = 1 << 20
_TIMEOUT = 60
_HASHES = {
    "2.16.840.1.101.3.4.2.1": "sha256",
    "2.16.840.1.101.3.4.2.2": "sha384",
    "2.16.840.1.101.3.4.2.3": "sha512",
}


def _content(path: Path) -> bytes:
    commitment_in(path)  # Refuses a key, or any other file given by mistake.
    return stored.read_bytes(path, MAX_DIGEST_BYTES)


def _request(path: Path) -> tsp.TimeStampRequest:
    builder = tsp.TimestampRequestBuilder().data(_content(path))
    return builder.hash_algorithm(tsp.HashAlgorithm.SHA256).build()


def _refuse_a_second(path: Path) -> None:
    if os.path.lexists(stamp_path(path)):
        raise CuemarkError(
            f"{stamp_path(path)}: exists already, and the earlier date is the better"
        )


def write_request(path: StrPath) -> Path:
    """Write `FILE.tsq`, for the user to take to an authority."""
    target = Path(f"{os.fspath(path)}.tsq")
    request = _request(Path(path))
    with atomic_file(target) as file:
        file.write(request.as_bytes())
    return target


def take_answer(path: StrPath, answer: StrPath) -> datetime:
    """Keep an authority's answer as `FILE.tsr`, if it is a stamp of this file."""
    data = stored.read_bytes(answer, _MAX_ANSWER_BYTES)
    token = _stamp_of(Path(path), data, str(answer))
    if Path(answer).resolve() != stamp_path(Path(path)).resolve():
        _keep(Path(path), data)
    return token.time


def stamp(path: StrPath, authority: str) -> datetime:
    """Have the authority at this URL date the file. It is sent only a hash."""
    file = Path(path)
    _refuse_a_second(file)
    request = _request(file)
    data = _post(authority, request.as_bytes())
    token = _stamp_of(file, data, "the authority")
    if token.nonce != request.nonce:
        raise CuemarkError("the authority: its stamp answers another request")
    _keep(file, data)
    return token.time


def _post(url: str, body: bytes) -> bytes:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or "@" in parts.netloc:
        raise CuemarkError(
            "the authority must be an http or https URL with no password: for one that wants a "
            "login, use --request and --answer"
        )
    request = urllib.request.Request(url, body, {"Content-Type": "application/timestamp-query"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
            return bytes(response.read(_MAX_ANSWER_BYTES))
    except urllib.error.HTTPError as error:
        raise CuemarkError(f"{parts.netloc}: answered HTTP {error.code}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", None) or type(error).__name__
        raise CuemarkError(f"{parts.netloc}: cannot be reached: {cause}") from None


def _stamp_of(path: Path, data: bytes, source: str) -> Token:
    try:
        token = read_token(data)
    except RefusedError as reason:
        raise CuemarkError(f"{source}: refused the stamp: {str(reason)!a}") from None
    except ValueError as error:
        raise CuemarkError(f"{source}: is not an RFC 3161 time-stamp response: {error}") from None
    name, content = _HASHES.get(token.imprint_algorithm), _content(path)
    # A checkout on Windows may have rewritten the line ends since.
    spellings = (content, content.replace(b"\r\n", b"\n"))
    if not name or all(hashlib.new(name, each).digest() != token.imprint for each in spellings):
        raise CuemarkError(f"{source}: is not a stamp of {path.name}, by SHA-256 or better")
    return token


def _keep(path: Path, data: bytes) -> None:
    _refuse_a_second(path)
    with atomic_file(stamp_path(path), overwrite=False) as file:
        file.write(data)


def load_certificates(path: StrPath) -> list[x509.Certificate]:
    data = stored.read_bytes(path)
    # PEM is ASCII, which PowerShell saves as UTF-16 when it joins two certificates.
    text = data.replace(b"\0", b"")
    try:
        if b"-----BEGIN" in text:
            return x509.load_pem_x509_certificates(text)
        return [x509.load_der_x509_certificate(data)]
    except (ValueError, x509.InvalidVersion):
        raise CuemarkError(f"{path}: holds no certificate, in PEM or DER") from None


def stamped_time(path: Path, trusted: list[x509.Certificate] | None) -> datetime:
    """The date of the file's stamp. Without `trusted` certificates it is only a claim."""
    file = stamp_path(path)
    token = _stamp_of(path, stored.read_bytes(file, _MAX_ANSWER_BYTES), file.name)
    if trusted is not None:
        with stored.blaming(file.name):
            check_token(token, trusted)
    return token.time
