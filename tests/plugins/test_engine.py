"""A pipeline marks a record as `cuemark mark` does, and counts it alike."""

import json
from collections import Counter

import pytest
from cuemark.plugins.datatrove import MarkText
from datatrove.data import Document

from cuemark import ReadOptions, mark
from tests.core.formats.records.test_alike import words
from tests.plugins.test_datatrove import counters


@pytest.fixture(params=["file", "pipeline"])
def marked(request, key_files, tmp_path):
    """Mark all fields of a record, and return it with the outcomes."""

    def in_a_file(record):
        (path := tmp_path / "a.jsonl").write_text(json.dumps(record))
        report = mark(path, path, key_files.mark, ReadOptions(text_field=list(record)))
        return json.loads(path.read_text()), report.outcomes

    def in_a_pipeline(record):
        step = MarkText(key_files.mark, text_field=list(record))
        (document,) = step([Document("", "a", metadata=dict(record))])
        return document.metadata, Counter(counters(step)) - Counter(total=1)

    return in_a_file if request.param == "file" else in_a_pipeline


def test_a_text_that_is_too_short_alone_gets_its_shared_mark_mended(key, marked):
    prompt = words(24, 0)
    assert key.watermark.mark(prompt) == prompt
    whole, outcomes = marked({"prompt": prompt, "chosen": f"{prompt} {words(4, 1)}"})
    assert outcomes == {"marked": 2}
    last = key.watermark.scheme.guard + key.watermark.syllables[-1]
    edited = {name: text.replace(last, "") for name, text in whole.items()}
    assert marked(edited) == (whole, {"mended": 2})


def test_a_text_with_only_fragments_left_is_mended(key, marked):
    pair = {"chosen": f"{words(60, 0)} {words(90, 1)}", "rejected": f"{words(60, 0)} No."}
    whole, _ = marked(pair)
    halved = whole["chosen"]
    for syllable in key.watermark.syllables:
        halved = halved.replace(syllable, syllable[0])
    assert marked(whole | {"chosen": halved}) == (whole, {"mended": 1, "already_marked": 1})
