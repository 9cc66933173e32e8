"""The tests of detection know nothing of what is built on them."""

import ast
from pathlib import Path

from cuemark.audit import detection


def test_detection_imports_neither_the_plan_nor_the_settings():
    imported = {
        node.module.partition(".")[0]
        for path in Path(detection.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.level == 2 and node.module
    }
    assert imported.isdisjoint({"plan", "settings", "verdict", "session", "auditing", "evidence"})
    assert "models" in imported
