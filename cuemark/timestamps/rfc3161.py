"""RFC 3161 time stamps on a commitment or a digest: asking for them, and checking them offline."""

import hashlib
import http.client
import os
import urllib.error
import urllib.request
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import rfc3161_client as tsp
from cryptography import x509

from .. import stored
from .._support.atomic import StrPath, atomic_file
from ..errors import CuemarkError
from .digests import MAX_DIGEST_BYTES, commitment_in, stamp_path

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


def _request(path: Path) -> Any:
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
    if Path(answer).resolve() == stamp_path(Path(path)).resolve():
        return _time_of(_decode(data, Path(path), str(answer)))
    return _keep(Path(path), _decode(data, Path(path), str(answer)), data)


def stamp(path: StrPath, authority: str) -> datetime:
    """Have the authority at this URL date the file. It is sent only a hash."""
    file = Path(path)
    _refuse_a_second(file)
    request = _request(file)
    data = _post(authority, request.as_bytes())
    response = _decode(data, file, "the authority")
    if response.tst_info.nonce != request.nonce:
        raise CuemarkError("the authority: its stamp answers another request")
    return _keep(file, response, data)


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


def _decode(data: bytes, path: Path, source: str) -> Any:
    try:
        response = tsp.decode_timestamp_response(data)
        if response.status != tsp.PKIStatus.GRANTED:
            raise CuemarkError(f"{source}: refused the stamp: {response.status_string!a}")
        imprint = response.tst_info.message_imprint
    except ValueError:
        raise CuemarkError(f"{source}: is not an RFC 3161 time-stamp response") from None
    name = _HASHES.get(imprint.hash_algorithm.dotted_string)
    content = _content(path)
    # A checkout on Windows may have rewritten the line ends since.
    spellings = (content, content.replace(b"\r\n", b"\n"))
    if not name or all(hashlib.new(name, each).digest() != imprint.message for each in spellings):
        raise CuemarkError(f"{source}: is not a stamp of {path.name}, by SHA-256 or better")
    return response


def _time_of(response: Any) -> datetime:
    time: datetime = response.tst_info.gen_time
    return time.replace(tzinfo=time.tzinfo or UTC)


def _keep(path: Path, response: Any, data: bytes) -> datetime:
    _refuse_a_second(path)
    with atomic_file(stamp_path(path), overwrite=False) as file:
        file.write(data)
    return _time_of(response)


def load_certificates(path: StrPath) -> list[x509.Certificate]:
    data = stored.read_bytes(path)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise CuemarkError(f"{path}: holds no certificate, in PEM or DER") from None


def stamped_time(path: Path, trusted: list[x509.Certificate] | None) -> datetime:
    """The date of the file's stamp. Without `trusted` certificates it is only a claim."""
    token = stamp_path(path)
    response = _decode(stored.read_bytes(token, _MAX_ANSWER_BYTES), path, token.name)
    if trusted is not None:
        try:
            verifier = tsp.VerifierBuilder(roots=trusted).build()
            verifier.verify(response, response.tst_info.message_imprint.message)
        except (tsp.VerificationError, ValueError) as error:
            cause = " ".join(str(error).split())[:200]
            raise CuemarkError(f"{token.name}: is not signed by that authority: {cause}") from None
    return _time_of(response)
