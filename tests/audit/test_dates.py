"""`cuemark stamp` and `cuemark digest`, and what `verify` makes of them."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cuemark.audit import Settings, Trusted, audit, verify
from cuemark.audit.evidence.bundle import Bundle

from cuemark import Key
from tests.audit.authority import Authority
from tests.audit.suspects import WithBase, expecting, indifferent, marked_texts, trained_on

TODAY = datetime.now(UTC).date()
KINDS = ("bet", "reveal", "control")
LATER = TODAY + timedelta(days=2)


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority") / "trusted")


@pytest.fixture
def site(key, tmp_path):
    (tmp_path / "site").mkdir()
    for number, text in enumerate(marked_texts(key.watermark, 3)):
        (tmp_path / "site" / f"{number}.txt").write_text(text)
    return tmp_path / "site"


@pytest.fixture
def dated(cli, authority, key, key_files, site, tmp_path):
    """Checks a bundle whose commitment and digest were stamped."""
    assert cli("digest", site, "--commit", key_files.commit).status == 0
    with authority.serving() as url:
        result = cli("stamp", key_files.commit, tmp_path / "owner.1.digest", "--authority", url)
    assert (result.status, "does not limit" in result.out) == (0, True)

    def checks(**trusted):
        audit(site, key_files.key, trained_on(key.watermark), tmp_path / "out")
        given = {"marked": site, "authority_cert": authority.certificate} | trusted
        return {each.name: each for each in verify(tmp_path / "out", Trusted(**given)).checks}

    return checks


def test_stamps_travel_in_the_bundle_and_openssl_accepts_them(dated, authority, tmp_path):
    checks = dated(model_date=LATER)
    assert (checks["stamp"].status, checks["digest"].status) == ("passed", "passed")
    assert str(TODAY.year) in checks["stamp"].detail
    for name in ("owner.commit", "owner.1.digest"):
        path = tmp_path / "out" / "dated" / name
        assert b"OK" in authority.openssl(
            f"ts -verify -data {path} -in {path}.tsr -CAfile root.pem"
        )


def test_a_stamp_counts_only_against_the_verifiers_certificate(dated, tmp_path):
    assert dated(authority_cert=None)["stamp"].status == "skipped"
    other = Authority(tmp_path / "other")
    assert dated(authority_cert=other.certificate)["stamp"].status == "failed"


def test_a_key_that_is_not_older_than_the_model_fails(dated):
    assert dated(model_date=TODAY - timedelta(days=1))["stamp"].status == "failed"


def test_a_stamp_of_another_key_or_with_another_date_fails(dated, authority, tmp_path):
    dated()
    trusted, folder = Trusted(authority_cert=authority.certificate), tmp_path / "out" / "dated"
    token = (folder / "owner.commit.tsr").read_bytes()
    today = f"{TODAY:%Y%m%d}".encode()
    (folder / "owner.commit.tsr").write_bytes(
        token.replace(today, today[:-1] + b"1" if today[-1:] != b"1" else today[:-1] + b"2")
    )
    assert not verify(tmp_path / "out", trusted).ok
    (folder / "owner.commit.tsr").write_bytes(token)
    assert verify(tmp_path / "out", trusted).ok
    shutil.copy(
        Key.for_experiment("other").save(tmp_path / "other").commit, folder / "owner.commit"
    )
    assert not verify(tmp_path / "out", trusted).ok


def test_a_site_that_grows_needs_another_digest(
    dated, cli, key, key_files, site, authority, tmp_path
):
    dated()
    (site / "new.txt").write_text("A page that came later.")
    assert dated()["digest"].status == "unchecked"
    assert "owner.2.digest" in cli("digest", site, "--commit", key_files.commit).out
    assert "no checked stamp" in dated()["digest"].detail
    with authority.serving() as url:
        cli("stamp", *tmp_path.glob("*.digest"), "--authority", url)
    assert dated()["digest"].status == "passed"


def test_a_mark_copied_onto_other_text_fails_the_digest(dated, authority, key, site, tmp_path):
    dated()
    (site / "0.txt").write_text(marked_texts(key.watermark, 9)[-1])
    checks = verify(tmp_path / "out", Trusted(marked=site)).checks
    assert ("digest", "failed", "0.txt is not as any digest records it") in checks


def standing(folder, trusted):
    """The checks that are open, or None if the bundle is refuted."""
    result = verify(folder, trusted)
    return set(result.open) if result.ok else None


def ways_to_withhold(folder):
    """Each file that can be deleted, and each journal that lacks a line or a field."""
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        yield path, None
    journal = folder / "answers.jsonl"
    entries = list(map(json.loads, journal.read_text().splitlines()))
    kept = [entries[:at] + entries[at + 1 :] for at in (0, len(entries) // 2, len(entries) - 1)]
    kept += [
        [{k: v for k, v in each.items() if k != name} for each in entries] for name in entries[0]
    ]
    kept += [[each for each in entries if not each["id"].startswith(kind)] for kind in KINDS]
    for left in kept:
        yield journal, "".join(json.dumps(each) + "\n" for each in left)


@pytest.mark.parametrize("trusts_the_authority", [False, True])
def test_taking_anything_away_never_raises_a_bundle(
    cli, dated, authority, key, key_files, site, tmp_path, trusts_the_authority
):
    (site / "later.txt").write_text("A page that only an unstamped digest holds.")
    cli("digest", site, "--commit", key_files.commit)
    model, folder = WithBase(expecting(key.watermark), indifferent()), tmp_path / "out"
    audit(site, key_files.key, model, folder, Settings("stepwise", challenges=1, max_queries=12))
    certificate = authority.certificate if trusts_the_authority else None
    trusted = Trusted(key_files.commit, marked=site, authority_cert=certificate)
    whole, bundle = standing(folder, trusted), Bundle(folder)
    survivors = 0
    for path, left in ways_to_withhold(folder):
        saved = {each: each.read_bytes() for each in (path, bundle.verdict)}
        path.unlink() if left is None else path.write_text(left)
        if path.parent == bundle.dated or left is not None:
            # The owner can hash again what remains.
            bundle.verdict.write_text(
                json.dumps(bundle.read_verdict() | {"sha256": bundle.digests()})
            )
        still_open = standing(folder, trusted)
        assert still_open is None or still_open >= whole, path
        survivors += still_open is not None
        for each, data in saved.items():
            each.write_bytes(data)
    assert survivors >= 5, "every dated file can be kept back"


def test_a_file_that_refutes_the_bundle_is_missed_when_it_is_deleted(dated, site, tmp_path):
    dated()
    (site / "0.txt").write_text((site / "0.txt").read_text() + " An afterthought.")
    assert standing(tmp_path / "out", Trusted(marked=site)) is None
    (tmp_path / "out" / "dated" / "owner.1.digest").unlink()
    checks = verify(tmp_path / "out", Trusted(marked=site)).checks
    assert checks[0] == ("files", "failed", "dated/owner.1.digest was taken away after the audit")


def test_a_request_can_be_carried_by_hand(cli, authority, key_files, tmp_path):
    assert cli("stamp", key_files.commit, "--request").status == 0
    (answer := tmp_path / "answer").write_bytes(
        authority.answer((tmp_path / "owner.commit.tsq").read_bytes())
    )
    other = Key.for_experiment("other").save(tmp_path / "other")
    assert "is not a stamp of other.commit" in cli("stamp", other.commit, "--answer", answer).err
    assert cli("stamp", key_files.commit, "--answer", answer).status == 0
    assert (tmp_path / "owner.commit.tsr").read_bytes() == answer.read_bytes()
    assert "exists already" in cli("stamp", key_files.commit, "--answer", answer).err


@pytest.mark.parametrize("answer", [b"", b"<html>", bytes.fromhex("30053003020102")])
def test_a_bad_answer_is_an_error_and_leaves_nothing(cli, authority, key_files, tmp_path, answer):
    with authority.serving(lambda good: answer) as url:
        result = cli("stamp", key_files.commit, "--authority", url)
    assert (result.status, list(tmp_path.glob("*.tsr"))) == (2, [])


def test_a_secret_key_is_never_sent_and_keygen_says_what_to_do(cli, tmp_path):
    printed = cli("keygen", tmp_path / "new").out
    assert printed.splitlines()[-1].split()[:3] == [
        "cuemark",
        "stamp",
        str(tmp_path / "new.commit"),
    ]
    assert "a 'commitment' file is needed" in cli("stamp", tmp_path / "new.key", "--request").err
