"""A field that depends on the exact characters of the text is named, and no other."""

import csv
import hashlib
import json
import random

import pytest

from cuemark import ReadOptions, mark
from tests.core.formats.records.test_records import write
from tests.prose import prose

TEXT = prose(120).replace("The", "Thé")
IDS = random.Random(0).choices(range(50_000), k=150)
TREE = json.dumps({"children": [{"text": each} for each in TEXT.split("\n\n")]})
OFFSETS, TOKENS, COPY = "seems to hold offsets", "seems to hold the token ids", "repeats text of"
CASES = [
    ({"answers": {"answer_start": [4], "span_end": 9}}, f"'answer_start' {OFFSETS}"),
    ({"ents": [{"startChar": 4}]}, f"'startChar' {OFFSETS}"),
    ({"input_ids": IDS, "attention_mask": [1] * 150}, f"'input_ids' {TOKENS}"),
    ({"encoded": IDS}, f"'encoded' {TOKENS}"),
    ({"digest": hashlib.sha256(TEXT.encode()).hexdigest()}, "'digest' holds a checksum"),
    ({"tree": TREE}, f"'tree' {COPY} 'text'"),
    ({"turns": [{"said": "Hm."}, {"said": f"<p>{TEXT}</p>"}]}, f"'turns[].said' {COPY}"),
    ({"prompt": TEXT[:120]}, f"'prompt' {COPY}"),
    ({"start_time": 4, "start": "monday", "n": [1, 2, 3], "tag_ids": [7, 4]}, None),
    ({"summary": prose(120, seed=1), "embedding": [each / 7 for each in IDS]}, None),
]


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet"])
@pytest.mark.parametrize(("others", "expected"), CASES)
def test_a_dependent_field_gets_one_warning(key, tmp_path, suffix, others, expected):
    path = write(tmp_path / f"a{suffix}", [{"text": TEXT} | others] * 3)
    warnings = mark(path, path, key.watermark).warnings
    assert [expected in each for each in warnings] == [True] * bool(expected)


def test_labelled_spans_are_offsets_under_any_name(key, tmp_path):
    path = write(tmp_path / "a.json", [{"text": TEXT, "label": [[4, 9, "BOAT"]]}])
    assert f"'label' {OFFSETS}" in mark(path, path, key.watermark).warnings[0]


@pytest.mark.parametrize(("others", "expected"), CASES[:3])
def test_so_does_a_structure_in_a_cell(key, tmp_path, others, expected):
    with open(path := tmp_path / "a.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["text", *others], [TEXT, *others.values()]])
    assert [expected in each for each in mark(path, path, key.watermark).warnings] == [True]


def test_a_second_copy_is_found_in_any_post_of_an_export(key, tmp_path):
    posts = [{"html": f"<p>{prose(seed=seed)}</p>", "tree": None} for seed in range(1, 9)]
    posts.append({"html": f"<p>{TEXT}</p>", "tree": TREE})
    path = write(tmp_path / "a.json", {"db": [{"posts": posts}]})
    options = ReadOptions(text_field="db.posts.html", markup="html")
    [warning] = mark(path, path, key.watermark, options).warnings
    assert f"'db[].posts[].tree' {COPY} 'db[].posts[].html'" in warning


def test_a_copy_that_is_marked_too_gets_no_warning(key, tmp_path):
    path = write(tmp_path / "a.jsonl", [{"text": TEXT, "body": TEXT}])
    assert not mark(path, path, key.watermark, ReadOptions(text_field="text,body")).warnings
