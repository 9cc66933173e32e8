import re
from dataclasses import replace

import pytest

from cuemark import CuemarkError, Key, Scheme, show
from cuemark.placement import PLACEMENTS
from cuemark.prose.rule import RunningProse
from tests.prose import prose


def after_each_the(text, scheme, allowed):
    allowed = allowed or RunningProse(text).allows
    offsets = [word.end() for word in re.finditer(r"\bthe\b", text) if allowed(word.end())]
    if len(offsets) < scheme.syllables:
        return []
    return [(offsets[position], position) for position in range(scheme.syllables)]


def test_a_placement_is_one_entry(monkeypatch, tmp_path):
    with pytest.raises(CuemarkError, match="'placement' must be gap or letter or paper"):
        replace(Scheme.load("dense"), placement="toy")
    monkeypatch.setitem(PLACEMENTS, "toy", after_each_the)
    scheme = replace(Scheme.load("dense"), placement="toy")
    files = Key.for_experiment("toy", scheme, 2).save(tmp_path / "toy")
    watermark, text = Key.load(files.key).watermark, f"x = the code\n\n{prose()}"
    marked = watermark.mark(text)
    assert marked.startswith("x = the code\n")
    assert re.findall(r"(\w+)⟦", show(marked, watermark)) == ["the"] * scheme.syllables
    assert watermark.scan(marked).challenges == 1
    assert watermark.unmark(marked) == text
