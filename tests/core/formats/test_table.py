"""A format is one entry of the table, and a program may add its own."""

import gzip
import subprocess
import sys

import pytest

from cuemark import CuemarkError, ReadOptions, mark, read_documents, scan, unmark
from cuemark.formats import FORMATS, TextFormat
from cuemark.formats.base import Field
from cuemark.formats.encoding import read_lines
from tests.prose import prose

ENTRY = prose(90).replace("\n", " ").strip()
DIARY = f"DIARY\nMonday > {ENTRY}\nTuesday > {ENTRY}\n"


def diary_pieces(stream, encoding, source):
    for line in read_lines(stream, encoding, source):
        day, arrow, entry = line.partition(" > ")
        yield day + arrow
        if entry:
            yield Field(day, entry, "text")


@pytest.fixture
def diary_format(monkeypatch):
    entry = TextFormat(
        "diary", (".diary",), diary_pieces, sniff=lambda head: head.text.startswith("DIARY\n")
    )
    monkeypatch.setitem(FORMATS, entry.name, entry)


@pytest.mark.usefixtures("diary_format")
def test_a_format_from_outside_is_found_by_name_and_by_content(key, tmp_path):
    files = {"a.diary": DIARY.encode("utf-16"), "b": DIARY.encode()}
    (site := tmp_path / "site").mkdir()
    for name, data in files.items():
        (site / name).write_bytes(data)
    assert mark(site, site, key.watermark).outcomes == {"marked": 4}
    assert [each.id for each in read_documents(site)][1:3] == ["a.diary, Tuesday", "b, Monday"]
    assert scan(site, key.watermark).marked == 4
    unmark(site, site, key.watermark)
    assert {path.name: path.read_bytes() for path in site.iterdir()} == files


@pytest.mark.usefixtures("diary_format")
def test_the_command_line_and_packing_serve_it_too(cli, key, key_files, tmp_path):
    (path := tmp_path / "a.log").write_text(f"Monday > {ENTRY}")
    output = tmp_path / "b.diary.gz"
    result = cli("mark", path, "-o", output, "--mark", key_files.mark, "--format", "diary")
    assert result.status == 0, result.err
    assert gzip.decompress(output.read_bytes()).decode() == f"Monday > {key.watermark.mark(ENTRY)}"


def test_a_format_that_is_not_in_the_table_is_refused():
    with pytest.raises(CuemarkError, match="must be one of text, markdown"):
        ReadOptions("diary")


def test_no_two_formats_claim_one_extension():
    suffixes = [suffix for each in FORMATS.values() for suffix in each.suffixes]
    assert sorted(suffixes) == sorted(set(suffixes))


def test_reading_one_format_loads_no_other(tmp_path):
    (path := tmp_path / "a.txt").write_text(ENTRY)
    program = "import sys, cuemark; list(cuemark.read_documents(sys.argv[1])); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program, path], text=True).split()
    assert "cuemark.formats.markup.whole_file" in loaded
    others = ("books.archive", "markup.feed", "markup.markdown", "pdf.pdf", "parquet.parquet")
    assert not {f"cuemark.formats.{name}" for name in others}.intersection(loaded)
