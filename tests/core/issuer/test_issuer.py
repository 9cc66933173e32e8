import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark import CuemarkError, Key
from cuemark.candidates import derive_candidates
from cuemark.issuer import (
    Issuer,
    accept_grant,
    authority,
    check_receipt,
    issued_keygen,
    make_request,
    owner,
    randomness,
    register,
    space_lower_bound,
)
from cuemark.issuer.request import Request
from cuemark.scheme import DEFAULT, PAPER

FORK = multiprocessing.get_context("fork")


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return Issuer.create(tmp_path_factory.mktemp("issuer"), "Test Registry").folder


@pytest.fixture
def issuer(fresh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Issuer(shutil.copytree(fresh, tmp_path / "issuer"))


def sql(issuer, *statements):
    with closing(sqlite3.connect(issuer.folder / "issuer.db")) as database, database:
        return [database.execute(statement).fetchall() for statement in statements][-1]


def test_one_step_gives_a_witnessed_key(issuer, cli, tmp_path):
    assert cli("keygen", "a", "--issuer", "issuer", "--owner", "Press").status == 0
    assert (
        cli("keygen", "b", "--issuer", "issuer", "--owner", " PRESS", "--scheme", "paper").status
        == 0
    )
    witness = check_receipt(Key.load("b.key"), issuer.public_key)
    assert (witness.issuer, witness.owner_grants) == ("Test Registry", 2)
    assert issuer.head()["commitment"] == Key.load("b.key").commitment
    assert "5 entries, 2 grants to 1 owner, 200 watermarks" in cli("issuer", "check", "issuer").out
    assert sorted(path.suffix for path in tmp_path.glob("a.*")) == [".commit", ".key", ".mark"]


def test_two_organisations_exchange_files_and_the_issuer_never_sees_the_nonce(
    issuer, cli, tmp_path
):
    cli("issuer", "request", "a", "--issuer-key", "issuer/issuer.pub", "--owner", "Press")
    nonce = json.loads((tmp_path / "a.pending").read_text())["nonce"]
    sent = (tmp_path / "a.request").read_text()
    for name in ("a.grant", "again.grant"):
        assert cli("issuer", "grant", "issuer", "a.request", "-o", name).status == 0
    assert (tmp_path / "a.grant").read_text() == (tmp_path / "again.grant").read_text()
    assert cli("issuer", "accept", "a", "a.grant").status == 0
    assert cli("issuer", "witness", "issuer", "a.commit", "--owner", "Press").status == 0
    key = Key.load("a.key")
    assert check_receipt(key, issuer.public_key).owner_grants == 1
    assert nonce not in sent
    assert nonce.encode() not in (issuer.folder / "issuer.db").read_bytes()
    assert sql(issuer, "SELECT reply FROM watermarks") == [
        ("".join(c.reply),) for c in key.candidates
    ]
    issuer.export("log.jsonl")
    published = (tmp_path / "log.jsonl").read_text()
    for secret in (key.seed.hex(), key.salt.hex(), nonce, json.loads(sent)["blind"], "FE0", "ufe0"):
        assert secret not in published


def test_the_owner_cannot_change_the_choice_or_borrow_a_receipt(issuer):
    key = issued_keygen("a", issuer.folder, "Press")
    picked = Key(key.scheme, key.seed, 100, (key.choice + 1) % 100, key.salt, (), key.receipt)
    with pytest.raises(ValueError, match="not the one that follows"):
        check_receipt(picked)
    key.receipt["nonce"] = "0" * 64
    with pytest.raises(ValueError, match="this nonce"):
        check_receipt(key)


def test_the_issuer_cannot_choose_its_randomness(issuer, monkeypatch, tmp_path):
    request = Request.load(make_request("a", issuer.folder, "Press"))
    monkeypatch.setattr(randomness, "value_of_grant", lambda *_: bytes(32))
    (tmp_path / "a.grant").write_text(json.dumps(issuer.grant(request)))
    with pytest.raises(CuemarkError, match="randomness that it had committed to"):
        accept_grant("a", "a.grant")
    with pytest.raises(CuemarkError, match="entry 1: its randomness"):
        issuer.check()


def test_a_draw_that_conflicts_with_the_record_is_skipped(issuer, tmp_path):
    request = Request.load(make_request("a", issuer.folder, "Press"))
    seed = request.seed(randomness.value_of_grant(1, issuer._secrets()[1]))
    taken = derive_candidates(DEFAULT, seed, 100)[3]
    with issuer._transaction() as database:
        record = register.Register(database)
        record.admit(replace(DEFAULT, syllable_length=7))
        record.add("\ufe03" * 9 + "".join(taken.reply) + "\ufe03" * 8, "\ufe04" * 21)
    (tmp_path / "a.grant").write_text(json.dumps(issuer.grant(request)))
    key = accept_grant("a", "a.grant")
    assert len(key.skipped) == 1
    assert taken not in Key.load("a.key").candidates
    assert check_receipt(key).owner == "Press"


@given(
    st.lists(
        st.tuples(st.text("ab", min_size=5, max_size=9), st.text("ab", min_size=3, max_size=5)),
        max_size=12,
    )
)
def test_the_register_agrees_with_comparing_every_pair(pairs):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(register.SCHEMA)
        granted = []
        for cue, reply in pairs:
            record = register.Register(database)
            record.admit(type("Lengths", (), {"cue_length": len(cue), "reply_length": len(reply)}))
            expected = any(new in old or old in new for new in (cue, reply) for old in granted)
            assert record.conflicts(cue, reply) == expected
            if not expected:
                record.add(cue, reply)
                granted += [cue, reply]


TAMPERING = {
    "edited": (
        ["UPDATE log SET entry = replace(entry, 'Press', 'Other') WHERE position = 1"],
        "entry 1: the signature",
    ),
    "removed": (["DELETE FROM log WHERE position = 2"], "entry 2: entry 3 stands here"),
    "reordered": (
        ["UPDATE log SET position = 9 WHERE position = 1"],
        "entry 1: entry 2 stands here",
    ),
    "truncated": (["DELETE FROM log WHERE position = 4"], "truncated: it has 4 entries, and had 5"),
    "watermark lost": (["DELETE FROM watermarks WHERE id = 1"], "199 are on record"),
}


@pytest.mark.parametrize("kind", TAMPERING)
def test_check_finds_tampering(issuer, cli, kind):
    for name in "ab":
        issued_keygen(name, issuer.folder, "Press")
    cli("issuer", "head", "issuer", "-o", "head.json")
    assert cli("issuer", "check", "issuer", "--head", "head.json").status == 0
    sql(issuer, *TAMPERING[kind][0])
    result = cli("issuer", "check", "issuer", "--head", "head.json")
    assert result.status == 1
    assert TAMPERING[kind][1] in result.out


def test_a_log_that_the_issuer_itself_rewrote_fails_against_a_head(issuer, cli):
    shutil.copytree("issuer", "fork")
    issued_keygen("a", "issuer", "Press")
    issued_keygen("b", "fork", "Other")
    cli("issuer", "head", "issuer", "-o", "head.json")
    cli("issuer", "export", "fork", "-o", "log.jsonl")
    command = ["issuer", "check", "log.jsonl", "--issuer-key", "issuer/issuer.pub"]
    assert cli(*command).status == 0
    assert "differs from the saved head" in cli(*command, "--head", "head.json").out


def test_concurrent_requests_lose_and_duplicate_nothing(issuer):
    with ProcessPoolExecutor(6, FORK) as pool:
        keys = list(pool.map(issued_keygen, "abcdefghijkl", ["issuer"] * 12, ["Press"] * 12))
    assert sorted(check_receipt(key).owner_grants for key in keys) == list(range(1, 13))
    assert (
        len({mark for key in keys for mark in key.candidates}) == issuer.check().watermarks == 1200
    )


@pytest.mark.parametrize(
    ("target", "name"),
    [(authority, "_append"), (Issuer, "witness"), (owner, "_finish"), (Key, "commitment_record")],
)
def test_a_kill_at_any_step_is_made_good_by_running_again(issuer, target, name):
    def killed():
        setattr(target, name, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        issued_keygen("a", "issuer", "Press")

    process = FORK.Process(target=killed)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    key = issued_keygen("a", "issuer", "Press")
    summary = issuer.check()
    assert (summary.entries, summary.watermarks) == (3, 100)
    assert Key.load("a.key").commitment == key.commitment


def test_the_bound_is_the_papers(monkeypatch):
    assert space_lower_bound(PAPER) > 10**24
    monkeypatch.setattr("cuemark.scheme.MIN_REPLY_BITS", 1)
    for cue, total in ((3, 5), (2, 4), (4, 5)):
        scheme = replace(
            DEFAULT,
            alphabet="\ufe03\ufe04\ufe05",
            syllable_length=2,
            syllables=total,
            cue_syllables=cue,
        )
        spare = 2 * (2 * cue - total)
        sizes = range(1, 3 ** (2 * (total - cue)) + 1)
        by_search = max(min(x, 3 ** (2 * cue) - x * (spare + 1) * 3**spare) for x in sizes)
        assert space_lower_bound(scheme) == by_search


def test_a_scheme_that_is_too_small_is_refused(issuer, tmp_path):
    small = replace(
        DEFAULT, alphabet="\ufe03\ufe04", syllable_length=16, syllables=32, cue_syllables=30
    )
    with pytest.raises(CuemarkError, match="too small"):
        issued_keygen("a", "issuer", "Press", small, 10_000)
    assert issuer.check().entries == 1
    assert not list(tmp_path.glob("a.*"))


def test_init_never_overwrites(issuer, cli):
    assert "not an empty folder" in cli("issuer", "init", "issuer").err
