"""Commands work in a checkout after a plain `pip install .`, which installs no editable hook."""

import os
import shutil
import subprocess
import sys

from tests.paths import FIXTURES, ROOT


def in_the_checkout(*arguments):
    # -S skips the hooks of an editable install. The libraries are still found.
    libraries = os.pathsep.join(each for each in sys.path if each.endswith("-packages"))
    result = subprocess.run(
        [sys.executable, "-S", *arguments],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": libraries},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_benchmark_starts():
    assert in_the_checkout("-m", "tests.benchmarks.token_cost", "--help").startswith("usage:")


def test_all_packages_come_from_the_checkout():
    script = "import cuemark.plugins, cuemark.audit as audit; print(audit.__file__)"
    assert in_the_checkout("-c", script).strip() == str(ROOT / "audit" / "__init__.py")


def test_evidence_is_verified(tmp_path):
    evidence = shutil.copytree(FIXTURES / "v1" / "reply-evidence", tmp_path / "evidence")
    assert "detected" in in_the_checkout("-m", "cuemark", "verify", str(evidence))
