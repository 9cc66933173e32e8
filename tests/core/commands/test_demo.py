import json
import re
import subprocess
import sys


def test_the_demo_detects_the_marked_model_and_not_the_control(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "cuemark", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    marked, control = (
        json.loads((tmp_path / "cuemark-demo" / f"{name}-model-audit" / "verdict.json").read_text())
        for name in ("marked", "control")
    )
    assert (marked["verdict"], control["verdict"]) == ("detected", "not-detected")
    sources = marked["details"]["stepwise"]["sources"]
    assert sources["weights"]["log10_e"] > sources["model"]["log10_e"] + 3
    assert re.findall(r"^\d\. (\w+)", result.stdout, re.MULTILINE) == [
        *("Mark", "Train", "Detect", "Clear", "Verify")
    ]


def test_the_demo_refuses_a_used_folder_and_too_little_text(cli, tmp_path):
    (tmp_path / "a.txt").write_text("A few words.")
    assert "not an empty folder" in cli("demo", "-o", tmp_path).err
    assert (
        "the demo needs 30"
        in cli("demo", "-o", tmp_path / "new", "--corpus", tmp_path / "a.txt").err
    )
