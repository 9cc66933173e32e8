import json
import stat
from collections import Counter
from dataclasses import replace

import pytest

from cuemark import CuemarkError, Key, Scheme, Watermark, keygen
from cuemark.candidates import derive_candidates
from cuemark.keys import load_commitment
from cuemark.scheme import DEFAULT, DENSE, PAPER


def test_keygen_writes_three_files_that_agree(tmp_path):
    made = keygen(tmp_path / "my.novel", "paper", 7)
    key = Key.load(tmp_path / "my.novel.key")
    assert key.candidates == made.candidates
    assert (len(key.candidates), key.scheme) == (7, PAPER)
    assert Watermark.load(tmp_path / "my.novel.mark") == key.watermark
    assert load_commitment(tmp_path / "my.novel.commit") == key.commitment
    assert stat.S_IMODE((tmp_path / "my.novel.key").stat().st_mode) == 0o600


@pytest.mark.parametrize("suffix", ["key", "mark", "commit"])
def test_keygen_never_overwrites(tmp_path, cli, suffix):
    (tmp_path / f"a.{suffix}").write_text("precious")
    result = cli("keygen", tmp_path / "a")
    assert (result.status, "never overwritten" in result.err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_the_constraints_hold_where_chance_would_break_them(monkeypatch):
    monkeypatch.setattr("cuemark.scheme.MIN_REPLY_BITS", 1)
    cramped = replace(
        DEFAULT, alphabet="\ufe03\ufe04", syllable_length=5, syllables=5, cue_syllables=3
    )
    for seed in range(20):
        candidates = derive_candidates(cramped, bytes([seed]), 30)
        cues = ["".join(each.cue) for each in candidates]
        replies = ["".join(each.reply) for each in candidates]
        assert len(set(cues)) == len(set(replies)) == 30
        assert not any(reply in cue for reply in replies for cue in cues)
    with pytest.raises(CuemarkError, match="too small for 100 candidates"):
        derive_candidates(cramped, b"", 100)


def test_characters_and_choices_are_spread_evenly():
    candidates = Key.for_experiment("spread", "dense", 2000).candidates
    counts = Counter("".join("".join(each.reply) for each in candidates))
    expected = counts.total() / 11
    assert sum((count - expected) ** 2 / expected for count in counts.values()) < 30
    assert {Key.generate(candidates=4).choice for _ in range(300)} == {0, 1, 2, 3}


def test_the_commitment_binds_everything(key):
    parts = {
        "scheme": key.scheme,
        "seed": key.seed,
        "count": 100,
        "choice": key.choice,
        "salt": key.salt,
    }
    changes = {
        "scheme": replace(key.scheme, step=9),
        "seed": bytes(32),
        "count": 101,
        "choice": (key.choice + 1) % 100,
        "salt": bytes(32),
        "skipped": (0,),
    }
    assert Key(**parts).commitment == key.commitment
    for name, value in changes.items():
        assert Key(**parts | {name: value}).commitment != key.commitment, name


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"salt": "0" * 64}, "does not open its own commitment"),
        ({"version": 3}, "upgrade cuemark"),
        ({"choice": True}, "'choice' must be a whole number"),
        ({"candidates": 10**9}, "from 2 to 10,000"),
        ({"format": "cuemark.mark"}, "is a 'mark' file"),
    ],
)
def test_a_damaged_key_is_refused_without_quoting_it(key, tmp_path, change, message):
    path = tmp_path / "a.key"
    path.write_text(json.dumps(key.to_record() | change))
    with pytest.raises(CuemarkError, match=message) as caught:
        Key.load(path)
    assert str(path) in str(caught.value)
    assert key.seed.hex() not in str(caught.value)


def test_a_scheme_file_needs_only_what_differs(tmp_path):
    path = tmp_path / "scheme.json"
    path.write_text('{"alphabet": ["U+2060-U+2064"], "syllable_length": 9}', encoding="utf-16")
    scheme = Scheme.load(path)
    assert (scheme.alphabet, scheme.step) == ("\u2060\u2061\u2062\u2063\u2064", DENSE.step)
    scheme.save(path)
    assert Scheme.load(path) == scheme


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"alphabet": ["U+0041", "U+FE03"]}', "U\\+0041, which is not known to be invisible"),
        ('{"alphabet": ["U+FE03", "U+FE03"]}', "twice"),
        ('{"alphabet": ["U+FE03", "U+FE04"]}', "18 bits"),
        ('{"stepp": 3}', "no field 'stepp'"),
        ('{"step": 0}', "'step' must be from 1"),
        ('{"tail_syllables": 5}', "must hold"),
        ('{"step": 3,\n}', "line 2, column 1"),
        ("[]", "no JSON object"),
    ],
)
def test_a_bad_scheme_is_refused(tmp_path, content, message):
    (tmp_path / "scheme.json").write_text(content)
    with pytest.raises(CuemarkError, match=f"scheme.json: .*{message}"):
        Scheme.load(tmp_path / "scheme.json")


def test_the_default_reply_has_60_bits():
    assert DEFAULT.reply_bits >= 60
