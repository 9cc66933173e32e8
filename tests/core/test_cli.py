import json
import re
import subprocess
import sys

import pytest

from tests.prose import prose, write_jsonl

HEAVY = {
    "torch",
    "transformers",
    "numpy",
    "datatrove",
    "apache_beam",
    "pyarrow",
    "openai",
    "pikepdf",
}


@pytest.mark.parametrize(
    "command", ["", "mark", "audit", "verify", "robustness", "rehearse", "issuer", "demo"]
)
def test_help_imports_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "cuemark", *command.split(), "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "cuemark.cli" in imported
    assert not imported & HEAVY


def test_mark_closes_with_a_count_and_warns_of_a_small_collection(cli, key, key_files, tmp_path):
    path = write_jsonl(
        tmp_path / "a.jsonl", [prose(), key.watermark.mark(prose()), "Hi.", "1 " * 200]
    )
    result = cli("mark", path, "-o", tmp_path / "b.jsonl", "--mark", key_files.mark)
    counts = [line.partition(":")[0].strip() for line in result.out.splitlines()[1:]]
    assert counts == ["1 marked", "1 already marked", "1 too short", "1 no safe place"]
    assert "only 2 documents" in result.err
    scanned = json.loads(cli("scan", tmp_path / "b.jsonl", "--mark", key_files.mark, "--json").out)
    assert (scanned["documents"], scanned["marked"], scanned["challenges"]) == (4, 2, 2)
    assert (
        "2 unmarked"
        in cli("unmark", tmp_path / "b.jsonl", "-o", path, "--mark", key_files.mark).out
    )


def test_a_large_enough_collection_gets_no_warning(cli, key_files, tmp_path):
    path = write_jsonl(tmp_path / "a.jsonl", [prose(60)] * 30)
    assert cli("mark", path, "-o", path, "--mark", key_files.mark).err == ""


def test_a_dense_key_is_told_its_cost_once(cli, dense_key, corpus, tmp_path):
    mark = dense_key.save(tmp_path / "old").mark
    assert cli("mark", corpus, "-o", corpus, "--mark", mark).err.count("WebKitGTK draws") == 1


def test_show_names_syllables_and_disarms_control_characters(cli, key, key_files, tmp_path):
    (tmp_path / "a.txt").write_text(key.watermark.mark(prose()) + "\x1b[2J\u200b")
    shown = cli("scan", tmp_path / "a.txt", "--mark", key_files.mark, "--show").out
    assert re.search(r"[a-z] ⟦cue 1⟧[a-z]", shown)
    assert "⟦cue 4⟧" in shown
    assert "⟦reply 3⟧" in shown
    assert "<U+001B>[2J<U+200B>" in shown


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("scan nothing.txt --mark owner.mark", "nothing.txt: no such file"),
        ("scan corpus.jsonl --mark owner.key", "owner.key: is a 'key' file"),
        ("scan corpus.jsonl --mark corpus.jsonl", "corpus.jsonl: is not a cuemark mark file"),
        ("scan owner.commit --mark owner.mark", "names no format"),
        ("scan corpus.jsonl --mark owner.mark --encoding hex", "not a known text encoding"),
        ("mark corpus.jsonl -o owner.key --mark owner.mark", "never overwritten"),
        ("mark corpus.jsonl -o out.csv --mark owner.mark", "is named as csv"),
        ("mark corpus.jsonl -o corpus.jsonl/x --mark owner.mark", "cannot be written"),
        ("keygen b --candidates 1", "from 2 to"),
        ("keygen b --scheme papr", "papr: is neither"),
    ],
)
def test_bad_input_gets_one_line(cli, corpus, key_files, monkeypatch, command, message):
    monkeypatch.chdir(corpus.parent)
    result = cli(*command.split())
    assert result.status == 2
    assert message in result.err
    assert result.err.count("\n") == 1
