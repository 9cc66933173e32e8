"""Stamps as authorities give them are accepted, and none that an owner could make alone."""

import random
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cuemark import CuemarkError
from cuemark.timestamps import der
from cuemark.timestamps.rfc3161 import load_certificates, stamped_time, take_answer
from cuemark.timestamps.tokens import read_token
from tests.audit.authority import FOR_STAMPS, Authority

# Where the parts of a response are, by their number at each level.
STATUS, SIGNED_DATA = (0, 0), (1, 1, 0)
CERTIFICATES, SIGNER = (*SIGNED_DATA, 3), (*SIGNED_DATA, 4, 0)


def changed(data, route, change):
    def go(element, route):
        if not route:
            return change(element)
        parts = element.parts()
        parts[route[0]] = go(parts[route[0]], route[1:])
        return der.joined(element.tag, *parts)

    return bytes(go(*der.split(data), route))


def holding(elements):
    return lambda old: der.joined(old.tag, *elements)


def embedded(authority, *names):
    found = load_certificates(authority.certificates(*names))
    return der.split(b"".join(each.public_bytes(serialization.Encoding.DER) for each in found))


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    authority = Authority(tmp_path_factory.mktemp("authority") / "trusted")
    authority.certify("middle", "root")
    authority.certify("far", "middle", FOR_STAMPS)
    return authority


@pytest.fixture
def stamp(authority, key_files):
    def make(options="", query="-cert", by=authority):
        request = by.openssl(f"ts -query -sha256 -data {key_files.commit} {query}")
        return by.answer(request, options)

    return make


@pytest.fixture
def check(authority, key_files, tmp_path):
    """Keep a stamp as `cuemark stamp --answer` does, and check it as `cuemark verify` does."""

    def run(data, *trusted):
        (tmp_path / "owner.commit.tsr").unlink(missing_ok=True)
        (tmp_path / "answer").write_bytes(data)
        take_answer(key_files.commit, tmp_path / "answer")
        assert (tmp_path / "owner.commit.tsr").read_bytes() == data
        certificates = load_certificates(authority.certificates(*trusted or ["root"]))
        return abs(stamped_time(key_files.commit, certificates) - datetime.now(UTC)).days == 0

    return run


@pytest.fixture
def signed_by(authority, stamp):
    """A real stamp's content under another signature, which `openssl ts` would refuse to make."""

    def make(name, options="", content=lambda data: data, kind="id-smime-ct-TSTInfo"):
        (authority.folder / "content").write_bytes(content(read_token(stamp()).content))
        return authority.openssl(
            f"cms -sign -binary -nodetach -outform DER -in content -econtent_type {kind} "
            f"-signer {name}.pem -inkey {name}.key {options}"
        )

    return make


def test_a_stamp_that_brings_its_own_root_is_refused(stamp, check, authority, tmp_path):
    own = Authority(tmp_path / "own")
    forged = stamp("-chain root.pem", by=own)
    assert len(read_token(forged).certificates) == 2
    with pytest.raises(CuemarkError, match="do not vouch"):
        check(forged)
    # Nor does it help to bring the trusted certificates along, whose names are the same.
    both = embedded(authority, "root", "signer") + embedded(own, "root", "signer")
    with pytest.raises(CuemarkError, match="do not vouch"):
        check(changed(forged, CERTIFICATES, holding(both)))


def test_certificates_may_come_in_any_order(stamp, check, authority):
    data = stamp("-signer far.pem -inkey far.key -chain middle.pem")
    attribute_certificate = der.Element(0xA1, b"\x30\0")
    for order in permutations(embedded(authority, "far", "middle", "root")):
        assert check(changed(data, CERTIFICATES, holding([attribute_certificate, *order])))


def test_a_stamp_granted_with_modifications_is_a_stamp(stamp, check):
    assert check(changed(stamp(), STATUS, lambda old: old._replace(body=b"\1")))
    with pytest.raises(CuemarkError, match="refused the stamp"):
        check(changed(stamp(), STATUS, lambda old: old._replace(body=b"\2")))


def test_a_refusal_gives_the_authoritys_reason(stamp, check):
    with pytest.raises(CuemarkError, match=r"refused the stamp: .*policy"):
        check(stamp(query="-tspolicy 1.2.9"))


def test_a_stamp_without_certificates_needs_the_signers(stamp, check):
    data = stamp(query="")
    assert check(data, "root", "signer")
    assert check(data, "signer")
    with pytest.raises(CuemarkError, match="no certificate of its signer"):
        check(data, "root")


def test_any_certificate_of_the_chain_may_be_the_trusted_one(stamp, check):
    data = stamp("-signer far.pem -inkey far.key -chain middle.pem")
    assert all(check(data, name) for name in ("root", "middle", "far"))
    with pytest.raises(CuemarkError, match="do not vouch"):
        check(data, "signer")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_certificates_may_be_saved_on_windows(authority, tmp_path, encoding):
    plain = authority.certificates("root", "signer")
    (tmp_path / "saved.pem").write_text(plain.read_text(), encoding, newline="\r\n")
    assert load_certificates(tmp_path / "saved.pem") == load_certificates(plain)


def test_a_token_without_its_response_is_taken(stamp, check):
    assert check(stamp("-token_out"))


def test_other_ways_of_signing_are_checked(signed_by, check, authority):
    authority.certify("rsa", "root", FOR_STAMPS, key="rsa:2048")
    for options in ("", "-md sha1", "-md sha512 -keyopt rsa_padding_mode:pss", "-keyid"):
        data = signed_by("rsa", options)
        assert check(data)
        with pytest.raises(CuemarkError, match="does not bear out"):
            check(data[:-1] + bytes([data[-1] ^ 1]))


def test_attributes_that_were_signed_unsorted_are_checked_as_they_came(stamp, check, authority):
    data = stamp()
    attributes = read_token(data).signature.attributes[::-1]
    key = serialization.load_pem_private_key((authority.folder / "signer.key").read_bytes(), None)
    value = key.sign(bytes(der.joined(der.SET, *attributes)), ec.ECDSA(hashes.SHA256()))
    data = changed(data, (*SIGNER, 3), holding(attributes))
    assert check(changed(data, (*SIGNER, 5), lambda old: old._replace(body=value)))


@pytest.mark.parametrize("usage", ["", "critical,serverAuth", "timeStamping"])
def test_a_certificate_for_something_else_cannot_stamp(signed_by, check, authority, usage):
    authority.certify("other", "root", usage and f"-addext extendedKeyUsage={usage}")
    for trusted in ("root", "other"):
        with pytest.raises(CuemarkError, match="do not vouch"):
            check(signed_by("other"), trusted)


@pytest.mark.parametrize(
    "limit",
    [
        "basicConstraints=CA:FALSE",
        "keyUsage=digitalSignature",
        "extendedKeyUsage=serverAuth",
        "nameConstraints=critical,permitted;DNS:example.org",
    ],
)
def test_a_customer_of_the_root_cannot_make_an_authority(signed_by, check, authority, limit):
    authority.certify("customer", "root", f"-addext {limit}")
    authority.certify("made", "customer", FOR_STAMPS)
    with pytest.raises(CuemarkError, match="do not vouch"):
        check(signed_by("made", "-certfile customer.pem"))


def test_a_chain_may_be_only_as_long_as_its_issuers_allow(signed_by, check, authority):
    authority.certify("last", "root", "-addext basicConstraints=CA:TRUE,pathlen:0")
    authority.certify("beyond", "last")
    authority.certify("near", "last", FOR_STAMPS)
    authority.certify("made", "beyond", FOR_STAMPS)
    links = f"-certfile {authority.certificates('last', 'beyond')}"
    assert check(signed_by("near", links))
    with pytest.raises(CuemarkError, match="longer than an issuer allows"):
        check(signed_by("made", links))


def test_a_chain_need_not_keep_the_rules_of_the_web(signed_by, check, authority):
    curve = "ec -pkeyopt ec_paramgen_curve:brainpoolP256r1"
    authority.certify("national", key=curve)
    policy = "-addext certificatePolicies=critical,1.2.3.4"
    authority.certify("office", "national", f"{FOR_STAMPS} {policy}", key=curve)
    assert check(signed_by("office"), "national")


def test_a_date_outside_the_certificates_life_is_refused(signed_by, check):
    def backdated(content):
        parts = der.split(content)[0].parts()
        earlier = f"{datetime.now(UTC) - timedelta(days=3):%Y%m%d%H%M%S}Z".encode()
        return bytes(der.joined(der.SEQUENCE, *parts[:4], parts[4]._replace(body=earlier)))

    with pytest.raises(CuemarkError, match="not valid at"):
        check(signed_by("signer", content=backdated))


def test_what_was_signed_as_something_else_is_no_stamp(signed_by, check):
    data = signed_by("signer", kind="id-smime-ct-DVCSRequestData")
    with pytest.raises(CuemarkError, match="is not a time stamp"):
        check(data)
    other, own = (bytes.fromhex(f"2a864886f70d01091001{last}") for last in ("07", "04"))
    with pytest.raises(CuemarkError, match="changed after it was signed"):
        check(data.replace(other, own, 1))


@pytest.mark.filterwarnings("ignore:.*serial number")
def test_no_damage_gives_a_traceback_or_another_date(stamp, authority, key_files, tmp_path):
    data, rng = stamp(), random.Random(0)
    trusted, date = load_certificates(authority.certificate), read_token(data).time
    damaged = [data[:at] for at in range(0, len(data), 40)] + [
        data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :] for at in range(len(data))
    ]
    refused = 0
    for each in damaged:
        (tmp_path / "owner.commit.tsr").write_bytes(each)
        try:
            assert stamped_time(key_files.commit, trusted) == date
        except CuemarkError:
            refused += 1
    assert refused > len(damaged) / 2
