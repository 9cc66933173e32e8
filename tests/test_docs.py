"""The docs' examples run, in order, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from cuemark import ReadOptions, scan
from tests.paths import ROOT
from tests.plugins.leaks import holds_mark

PAGES = [ROOT / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")]
PAGES += sorted(ROOT.glob("docs/*.md"))
OUTPUTS = {"datatrove.md": ["marked"], "beam.md": ["marked", "marked-by-yaml"]}


def examples(page):
    """Without the scripts that a walk-through saves, which run as a part of it."""
    block = r"^```(python|yaml)\n(?!# Save as )(.*?)^```"
    return re.findall(block, page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, key, key_files, corpus, tmp_path):
    (tmp_path / "input").mkdir()
    shutil.copy(corpus, tmp_path / "input")
    (sbatch := tmp_path / "sbatch").write_text("#!/bin/sh\necho Submitted batch job 1\n")
    sbatch.chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    for language, code in examples(page):
        (tmp_path / "example").write_text(code)
        as_yaml = [
            "-m",
            "apache_beam.yaml.main",
            "--yaml_pipeline_file=example",
            "--runner=FnApiRunner",
        ]
        command = [sys.executable, *(as_yaml if language == "yaml" else ["example"])]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, code + result.stderr[-3000:]
    for folder in OUTPUTS.get(page.name, ()):
        files = (tmp_path / folder).glob("[!.]*")
        assert sum(scan(file, key.watermark, ReadOptions("jsonl")).marked for file in files) == 12
    if page.name == "datatrove.md":
        assert not holds_mark((tmp_path / "logs/slurm/executor.pik").read_bytes(), key.watermark)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
