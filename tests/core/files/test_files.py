import csv
import datetime
import gzip
import io
import json
import os
import tracemalloc

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cuemark import CuemarkError, ReadOptions, mark, read_documents, scan, unmark
from cuemark.formats.compression import zstd
from tests.prose import prose, write_jsonl

TEXT = "Café, “she” said; " + prose(90)
LINE = TEXT.replace("\n", " ").strip()
RECORD = json.dumps({"id": 1, "text": TEXT}, ensure_ascii=False)
ODD_RECORD = f'{{ "n":1.10e3 ,"big":{"9" * 5000},"text" : {json.dumps(TEXT)},"z":"\u2028"}}'
QUOTED = '"' + TEXT.replace("said", '""said""') + '"'

SAVED = {
    "plain.txt": TEXT.encode(),
    "NO_EXTENSION": TEXT.strip().encode(),
    "bom.TXT": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "old-mac.txt": TEXT.replace("\n", "\r").encode(),
    "utf16.txt": TEXT.encode("utf-16"),
    "utf16-no-bom.md": TEXT.encode("utf-16-be"),
    "utf32.md": TEXT.encode("utf-32"),
    "legacy.html": f'<meta charset="iso-8859-1"><p>{TEXT}'.encode("cp1252") + b"\x81",
    "undeclared.htm": f"<p>{TEXT}".encode("cp1252"),
    "ascii.html": f"<p>{prose()}".encode(),
    "utf8-undeclared.html": f"<!-- © --><p>{prose()}".encode(),
    "utf16.html": f"<p>{TEXT}".encode("utf-16"),
    "blank-lines.jsonl": f"\n{RECORD}\r\n  \n".encode("utf-8-sig"),
    "odd-values.jsonl": ODD_RECORD.encode(),
    "utf16.ndjson": RECORD.encode("utf-16"),
    "list.json": f"[\n  {RECORD}\n]\n".encode(),
    "wrapped.json": f'{{"tags": ["a"], "rows": [{RECORD}]}}'.encode(),
    "single.JSON": RECORD.encode(),
    "comma.csv": f'id,text,n\r\n"007",{QUOTED},1.10\r\n'.encode("utf-8-sig"),
    "semicolon.csv": f"sep=;\nA title\n\nid; Text \n1; {QUOTED}\n;\n".encode(),
    "literal-quotes.tsv": f'id\ttext\n1\t"Well," {LINE}'.encode("utf-16"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_saved_is_marked_and_restored_byte_for_byte(watermark, tmp_path, name):
    original, marked, restored = (tmp_path / folder / name for folder in "abc")
    original.parent.mkdir()
    original.write_bytes(SAVED[name])
    assert mark(original, marked, watermark).outcomes == {"marked": 1}
    found = scan(marked, watermark)
    assert (found.documents, found.marked, found.challenges) == (1, 1, 1)
    assert mark(marked, restored, watermark).outcomes == {"already_marked": 1}
    assert restored.read_bytes() == marked.read_bytes()
    assert unmark(marked, restored, watermark).outcomes == {"unmarked": 1}
    assert restored.read_bytes() == SAVED[name]


@pytest.mark.parametrize(
    "name", ["legacy.html", "undeclared.htm", "ascii.html", "utf8-undeclared.html"]
)
def test_a_page_that_may_not_be_utf8_gets_references(key, tmp_path, name):
    (tmp_path / name).write_bytes(SAVED[name])
    mark(tmp_path / name, tmp_path / "out.html", key.watermark)
    marked = (tmp_path / "out.html").read_bytes()
    assert b" &#x2060;&#xE01" in marked
    assert b"\xe2\x81\xa0" not in marked


@pytest.mark.parametrize(
    ("sign", "is_hydrated"),
    [
        ('<script id="__NEXT_DATA__" type="application/json">{}</script>', True),
        ("<script>(self.__next_f=self.__next_f||[]).push([0])</script>", True),
        ('<div data-server-rendered="true"></div>', True),
        ('<code>&lt;div id="__next"&gt; self.__next_f</code>', False),
    ],
)
def test_a_page_that_is_hydrated_is_left_with_a_warning(key, tmp_path, sign, is_hydrated):
    (path := tmp_path / "a.html").write_text(f"<p>{prose()}</p>{sign}")
    report = mark(path, path, key.watermark)
    assert report.outcomes == {"no_safe_place" if is_hydrated else "marked": 1}
    assert ["hydration" in each and "source" in each for each in report.warnings] == [
        True
    ] * is_hydrated


def test_other_readers_see_the_same_table(watermark, tmp_path):
    (tmp_path / "a.csv").write_bytes(SAVED["comma.csv"])
    mark(tmp_path / "a.csv", tmp_path / "b.csv", watermark)
    rows = list(
        csv.reader(io.StringIO((tmp_path / "b.csv").read_bytes().decode("utf-8-sig"), newline=""))
    )
    assert rows[1] == ["007", watermark.mark(TEXT.replace("said", '"said"')), "1.10"]


def test_a_nested_field_of_markdown(key, tmp_path):
    body = f"`{'code words ' * 20}`\n\n{TEXT}"
    (tmp_path / "a.jsonl").write_text(json.dumps({"post": {"body": body}}))
    options = ReadOptions(text_field="post.body", markup="markdown")
    mark(tmp_path / "a.jsonl", tmp_path / "b.jsonl", key.watermark, options)
    marked = json.loads((tmp_path / "b.jsonl").read_text())["post"]["body"]
    assert marked.startswith(body[:220])
    assert marked != body


@pytest.mark.parametrize(
    "kind", [pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string())]
)
def test_parquet_keeps_its_schema_and_other_columns(key, tmp_path, kind):
    texts = [TEXT, None, "Short."] * 900
    table = pa.table(
        {
            "when": pa.array([datetime.datetime(2020, 1, 1)] * 2700, pa.timestamp("ns", "UTC")),
            "text": pa.array(texts, kind),
            "tags": pa.array([[n, None] for n in range(2700)], pa.list_(pa.uint16())),
        },
        metadata={"origin": "test"},
    )
    pq.write_table(table, tmp_path / "a.parquet", compression="zstd")
    report = mark(tmp_path / "a.parquet", tmp_path / "b.parquet", key.watermark)
    before, after = pq.read_table(tmp_path / "a.parquet"), pq.read_table(tmp_path / "b.parquet")
    assert report.outcomes == {"marked": 900, "too_short": 900, "no_text": 900}
    assert after.schema.equals(before.schema, check_metadata=True)
    assert after.drop_columns("text").equals(before.drop_columns("text"))
    assert after["text"].to_pylist() == [key.watermark.mark(TEXT), None, "Short."] * 900


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".zst", zstd)])
def test_archives_stream_and_a_truncated_one_leaves_nothing(key, corpus, tmp_path, suffix, module):
    packed, output = tmp_path / f"a.jsonl{suffix}", tmp_path / "out" / f"b.jsonl{suffix}"
    packed.write_bytes(module.compress(corpus.read_bytes()) * 2)
    assert mark(packed, output, key.watermark).outcomes == {"marked": 24}
    first = output.read_bytes()
    assert module.decompress(first).count(b"\n") == 24
    packed.write_bytes(packed.read_bytes()[:-9])
    with pytest.raises(CuemarkError, match=r"a\.jsonl.*truncated"):
        mark(packed, output, key.watermark, ReadOptions(keep_bad=True))
    assert [path.read_bytes() for path in output.parent.iterdir()] == [first]


BAD_LINES = {
    b'{"text": "cut': "bad JSON at column",
    b'{"body": "x"}': "no field 'text' \\(it has 'body'\\)",
    b'{"text": 5}': "is a number",
    b'{"text": "a", "text": "b"}': "stands twice",
    b'["a"]': "an object with the field 'text'",
    b'{"text": "a \\ud83d"}': "lone surrogate at character 3",
    b'{"text": "caf\xe9"}': "0xE9 is not valid UTF-8",
    b"[" * 100_000: "nested too deeply",
}


@pytest.mark.parametrize("line", BAD_LINES, ids=range(len(BAD_LINES)))
def test_a_bad_record_stops_the_run_or_passes_through_counted(key, tmp_path, line):
    path, output = tmp_path / "a.jsonl", tmp_path / "b.jsonl"
    path.write_bytes(b"\n".join([RECORD.encode(), line, RECORD.encode()]))
    with pytest.raises(CuemarkError, match=rf"a\.jsonl, line 2: .*{BAD_LINES[line]}"):
        mark(path, output, key.watermark)
    assert list(tmp_path.iterdir()) == [path]
    report = mark(path, output, key.watermark, ReadOptions(keep_bad=True))
    assert (report.outcomes, report.bad.count) == ({"marked": 2}, 1)
    assert output.read_bytes().split(b"\n")[1] == line


def test_a_stray_quote_in_a_table_swallows_no_row(key, tmp_path):
    plain = LINE.replace(",", "")
    (tmp_path / "a.csv").write_text(f'id,text\n1,"open\n2,{plain}\n3,a,b\n4,{plain}\n')
    report = mark(tmp_path / "a.csv", tmp_path / "b.csv", key.watermark, ReadOptions(keep_bad=True))
    assert report.outcomes == {"marked": 2}
    assert ["line 2" in report.bad.examples[0], "line 4" in report.bad.examples[1]] == [True, True]


def test_a_legacy_encoding_names_the_way_out(key, key_files, cli, tmp_path):
    (tmp_path / "a.txt").write_bytes(TEXT.encode("cp1252"))
    command = ["mark", tmp_path / "a.txt", "-o", tmp_path / "b.txt", "--mark", key_files.mark]
    assert "a.txt, line 1: the byte 0xE9 is not valid UTF-8" in cli(*command).err
    assert (
        "cannot hold the mark's characters: add --to-utf8"
        in cli(*command, "--encoding", "cp1252").err
    )
    assert not (tmp_path / "b.txt").exists()
    assert cli(*command, "--encoding", "cp1252", "--to-utf8").status == 0
    assert (tmp_path / "b.txt").read_text() == key.watermark.mark(TEXT)


def test_a_folder_is_mirrored_whole_or_not_at_all(key, tmp_path):
    site, output = tmp_path / "site", tmp_path / "out"
    (site / "posts" / "empty").mkdir(parents=True)
    (site / ".git").mkdir()
    for name in ("posts/a.md", "b.txt", "logo.png", ".git/notes.txt", "robots.txt"):
        (site / name).write_text(TEXT)
    (site / "z.json").write_text("{broken")
    with pytest.raises(CuemarkError, match=r"z\.json, line 1, column 2"):
        mark(site, output, key.watermark)
    assert list(tmp_path.iterdir()) == [site]
    for _ in range(2):
        report = mark(site, output, key.watermark, ReadOptions(keep_bad=True))
        assert (report.outcomes, report.bad.count, report.other_files) == ({"marked": 2}, 1, 3)
    names = sorted(path.relative_to(site) for path in site.rglob("*"))
    assert sorted(path.relative_to(output) for path in output.rglob("*")) == names
    changed = [
        str(n)
        for n in names
        if (site / n).is_file() and (site / n).read_bytes() != (output / n).read_bytes()
    ]
    assert changed == ["b.txt", "posts/a.md"]
    assert [each.id for each in read_documents(output, ReadOptions(format="markdown"))] == [
        "posts/a.md"
    ]
    with pytest.raises(CuemarkError, match="must not hold each other"):
        mark(site, site / "marked", key.watermark)


def test_a_key_in_the_input_folder_is_not_copied_into_what_gets_published(key, tmp_path):
    files = key.save(tmp_path / "site" / "owner")
    (tmp_path / "site" / "a.txt").write_text(TEXT)
    assert mark(tmp_path / "site", tmp_path / "out", files.mark).withheld_keys == [str(files.key)]
    assert not (tmp_path / "out" / "owner.key").exists()


def test_an_output_that_is_a_link_is_followed_and_a_pipe_is_refused(key, corpus, tmp_path):
    (tmp_path / "link.jsonl").symlink_to("real.jsonl")
    mark(corpus, tmp_path / "link.jsonl", key.watermark)
    assert scan(tmp_path / "real.jsonl", key.watermark).marked == 12
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(CuemarkError, match="a folder or a device"):
        mark(corpus, tmp_path / "pipe", key.watermark)


def test_memory_does_not_grow_with_the_number_of_records(key, tmp_path):
    path = write_jsonl(tmp_path / "a.jsonl", [prose(1500)] * 600)
    tracemalloc.start()
    mark(path, tmp_path / "b.jsonl", key.watermark)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 5


def test_an_oversized_file_is_refused(key, tmp_path):
    (tmp_path / "a.md.gz").write_bytes(gzip.compress(b"a" * 20_000_001, 1))
    with pytest.raises(CuemarkError, match="over 20 MB"):
        scan(tmp_path / "a.md.gz", key.watermark)
