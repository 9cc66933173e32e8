import json

import pytest
from cuemark.robustness import Choices, robustness

from tests.prose import write_jsonl
from tests.robustness.stories import STORY


@pytest.fixture
def report_on(tmp_path):
    """Run a report on texts, or on a path, and return it and its checks by name."""

    def run(watermark, texts=(STORY,), **choices):
        is_path = not isinstance(texts, list | tuple)
        path = texts if is_path else write_jsonl(tmp_path / "in.jsonl", texts)
        report = robustness(
            path, watermark, tmp_path / "out", Choices(**{"only": ["pipelines"]} | choices)
        )
        assert json.loads((tmp_path / "out" / "report.json").read_text()) == report
        return report, {check["name"]: check for check in report["checks"]}

    return run
