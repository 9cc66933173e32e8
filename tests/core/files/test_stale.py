"""A folder's summary names the text that was not read, and the files that the mark makes stale."""

import hashlib
import json
import shutil
import tarfile
import textwrap

import pytest

from cuemark import CuemarkError, ReadOptions, mark, scan
from tests.prose import prose, write_jsonl

TEXT = prose().replace("The", "Thé")
RECORDS = json.dumps({"text": prose(seed=1)}) + "\n"
CATALOGUE = "".join(
    'msgid ""\n' + "".join(f'"{line} "\n' for line in textwrap.wrap(each)) + 'msgstr "Hm."\n\n'
    for each in TEXT.split("\n\n")
)


@pytest.fixture
def site(tmp_path):
    (folder := tmp_path / "site").mkdir()
    (folder / "index.md").write_text(TEXT, encoding="utf-8")
    (folder / "train.jsonl").write_text(RECORDS)
    return folder


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("de.po", CATALOGUE, "repeats text of index.md without the mark: translations are"),
        ("search.json", json.dumps({"docs": {"a": TEXT}}), "repeats text of index.md"),
        ("book.tex", TEXT, "repeats text of index.md without the mark: it is LaTeX source"),
        ("train.jsonl.idx.npy", "\0", "is named after train.jsonl"),
        ("train_text_document.bin", "\0", "is named after train.jsonl"),
        ("SUMS", f"{hashlib.sha256(RECORDS.encode()).hexdigest()}  train.jsonl", "records the old"),
        ("shards.yaml", f"train.jsonl: {len(RECORDS)}", "records the old checksum or size"),
        ("data.arrow", "\0", "is not read: it is an Arrow file: export"),
        ("more.jsonl.lz4", "\0", "is not read: cuemark does not unpack .lz4"),
        ("theme.po", 'msgid "Next page"\nmsgstr "Weiter"\n', None),
        ("index.png", "\0", None),
        ("other.lock", f"{'ab' * 32}  train.jsonl 2026", None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_copied_file_is_named_if_it_matters(key, site, name, content, expected):
    (site / name).write_text(content, encoding="utf-8")
    warnings = mark(site, site, key.watermark).warnings
    assert [f"{name}: {expected}" in each for each in warnings] == [True] * bool(expected)


def test_unread_prose_gets_one_warning_for_an_extension(key, site):
    for number, name in enumerate(["a.rst", "b.rst", "c.rst", "d.story", "e.tex"], 2):
        (site / name).write_text(prose(seed=number))
    warnings = mark(site, site, key.watermark, ReadOptions(exclude="e.tex")).warnings
    assert len(warnings) == 2
    assert "a.rst: is not read, like 2 more .rst files: it is reStructuredText" in warnings[0]
    assert "--format text --include '*.story'" in warnings[1]


@pytest.mark.parametrize("packing", ["tar", "gztar", "zip"])
def test_an_archive_is_named_if_it_holds_documents(key, site, tmp_path, packing):
    write_jsonl(tmp_path / "packed" / "0001.jsonl", [prose()])
    shard = shutil.make_archive(site / "shard", packing, tmp_path / "packed")
    with tarfile.open(site / "pictures.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("a.png"))
    [warning] = mark(site, site, key.watermark).warnings
    assert warning.startswith(f"{shard}: is not read: it is an archive that holds documents")
    with pytest.raises(CuemarkError, match="unpack it"):
        mark(shard, tmp_path / "out", key.watermark)


def test_a_saved_data_set_is_told_to_be_exported(key, tmp_path):
    (tmp_path / "data-00000-of-00001.arrow").write_bytes(b"\xff\xff\xff\xff\0")
    (tmp_path / "state.json").write_text('{"_data_files": [{"filename": "data.arrow"}]}')
    with pytest.raises(CuemarkError, match="Arrow file: export"):
        mark(tmp_path, tmp_path, key.watermark)
    with pytest.raises(CuemarkError, match="Arrow file: export"):
        scan(tmp_path, key.watermark)
