"""The commands of the walk-throughs and the README run as written, and print what is shown."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cuemark import Key, scan
from cuemark.cli import main
from tests.audit.authority import Authority
from tests.paths import ROOT

#: These install, and leave the reader in a copy of `examples`. The fixture `follow` stands in.
INSTALLING = re.compile(r"(make|pip|python3 -m venv|cp -r examples) ")
#: Dates, and what depends on the key that was drawn.
UNSTABLE = re.compile(r"\d{4}-\d\d-\d\d [\d:]+|p = [\d.e-]+(?:, \d+ queries)?|(?:about )?\S+ times")


def steps(page):
    """Each command of a page, and the output that it shows. Scripts are saved on the way."""
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        code = code.replace("\\\n", "")
        if language == "python" and (name := re.match(r"# Save as (\S+)", code)):
            Path(name[1]).write_text(code)
        elif language == "console":
            yield from re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE)
        elif language == "sh":
            lines = filter(None, code.splitlines())
            yield from ((line, "...") for line in lines if not INSTALLING.match(line))


def is_as_shown(printed, shown):
    """Three dots stand for anything that the page leaves out."""
    printed, shown = (UNSTABLE.sub("", each).strip() for each in (printed, shown))
    pattern = ".*".join(re.escape(part.strip()) for part in shown.split("..."))
    return re.fullmatch(pattern, printed, re.DOTALL) is not None


def run(command):
    words = shlex.split(command, comments=True)
    # A plain call of cuemark stays in this process, so that torch is imported only once.
    if words[0] == "cuemark" and not re.search(r"[|&;<>$*~`]", command):
        return main(words[1:])
    return subprocess.run(["bash", "-c", command]).returncode


@pytest.fixture
def follow(key, tmp_path, monkeypatch, capfd):
    # How well a model learns depends a little on the key.
    monkeypatch.setattr(Key, "generate", lambda *choices: key)
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "practice"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("CUEMARK_CACHE", str(tmp_path / "cache"))

    def follow(page):
        commands = 0
        for command, shown in steps((ROOT / page).read_text(encoding="utf-8")):
            status = run(re.sub(r"\bURL\b", url, command))
            printed, errors = capfd.readouterr()
            assert status == 0, f"{command}\n{printed}{errors}"
            assert is_as_shown(printed, shown), f"{command}\n{printed}"
            commands += 1
        assert commands

    with Authority(tmp_path / "authority").serving() as url:
        yield follow


def test_shown_output_must_match_but_for_dots_dates_and_p_values():
    assert is_as_shown("detected: p = 2e-09\nand more\n", "detected: p = 3.5e-12\n...\n")
    assert not is_as_shown("not-detected: p = 2e-09\n", "detected: p = 3.5e-12\n...\n")
    assert not is_as_shown("11 marked\n", "12 marked\n")
    assert not is_as_shown("12 marked\nand more\n", "12 marked\n")


def test_protect_a_blog(follow):
    subprocess.run("pandoc blog/*.md -o book.epub", shell=True, check=True)
    follow("docs/protect-a-blog.md")
    assert Path("owner.1.digest.tsr").exists()
    assert scan("published", "owner.mark").challenges == 12
    assert scan("marked.epub", "owner.mark").marked


def test_add_to_a_pipeline(follow):
    follow("docs/add-to-a-pipeline.md")


def test_audit_a_suspect_and_the_readme(follow):
    follow("docs/audit-a-suspect.md")
    assert Path("fresh.html").exists()

    # The README takes a suspect for granted, so only that and its base stay.
    subprocess.run("rm -r owner.* published evidence", shell=True, check=True)
    follow("README.md")
    assert json.loads(Path("evidence/verdict.json").read_bytes())["verdict"] == "detected"
