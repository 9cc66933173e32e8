"""Data sets: the shapes of their records, and the ways in which their files are saved."""

import gzip
import json
import subprocess
import sys
from dataclasses import asdict

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark import CuemarkError, ReadOptions, mark, read_documents, scan, unmark
from cuemark.text.edits import splice
from tests.prose import prose

A, B, C = (prose(50, seed).strip() for seed in range(3))


def lines(records):
    return "".join(json.dumps(each) + "\n" for each in records)


def write(path, records):
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    else:
        path.write_text(
            lines(records) if path.suffix == ".jsonl" else json.dumps(records, indent=1)
        )
    return path


def load(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    text = path.read_text()
    return json.loads(text if path.suffix == ".json" else f"[{','.join(text.splitlines())}]")


def chat(a, b, c):
    turns = [("user", a), ("assistant", None), ("assistant", b), ("user", c)]
    return {"messages": [{"role": role, "content": text} for role, text in turns]}


def share_gpt(a, b, c):
    return {
        "system": c,
        "conversations": [{"from": "human", "value": a}, {"from": "gpt", "value": b}],
    }


def in_parts(a, b, c):
    parts = [{"type": "image", "text": None}, {"type": "text", "text": b}]
    return {"title": a, "messages": [{"role": "user", "content": parts}], "post": {"body": c}}


SHAPES = [
    (chat, {"text_field": "messages[].content"}, "abc"),
    (chat, {"text_field": "messages.content", "role": "assistant"}, "b"),
    (chat, {"text_field": "messages[role=user].content"}, "ac"),
    (chat, {"text_field": "messages[-1].content"}, "c"),
    (share_gpt, {"text_field": "conversations[].value", "role": "assistant"}, "b"),
    (share_gpt, {"text_field": ["system", "conversations[from=human].value"]}, "ac"),
    (in_parts, {"text_field": "messages[].content"}, "b"),
    (in_parts, {"text_field": "post.body,title"}, "ac"),
]


@pytest.mark.parametrize("suffix", [".jsonl", ".json", ".parquet"])
@pytest.mark.parametrize(("shape", "arguments", "chosen"), SHAPES)
def test_only_the_named_texts_change(watermark, tmp_path, suffix, shape, arguments, chosen):
    options, texts = ReadOptions(**arguments), {"a": A, "b": B, "c": C}
    path, output = write(tmp_path / f"in{suffix}", [shape(**texts)] * 2), tmp_path / f"out{suffix}"
    assert mark(path, output, watermark, options).outcomes == {"marked": 2 * len(chosen)}
    marked = texts | {name: watermark.mark(texts[name]) for name in chosen}
    assert load(output) == [shape(**marked)] * 2
    assert scan(output, watermark, options).marked == 2 * len(chosen)
    assert len({each.id for each in read_documents(output, options)}) == 2 * len(chosen)
    unmark(output, output, watermark, options)
    assert load(output) == load(path)


@pytest.mark.parametrize("suffix", [".jsonl", ".json", ".parquet"])
@pytest.mark.parametrize("texts", [[None, A, None], [None, None]])
def test_a_null_text_is_counted_and_passed_over(cli, key, key_files, tmp_path, suffix, texts):
    path = write(tmp_path / f"a{suffix}", [{"text": text} for text in texts])
    result = cli("mark", path, "-o", path, "--mark", key_files.mark)
    assert (result.status, "2 no text" in result.out) == (0, True)
    assert load(path) == [{"text": text and key.watermark.mark(text)} for text in texts]
    assert len(list(read_documents(path))) == len(texts) - 2


def test_the_nan_of_pandas_and_a_null_on_the_way_are_null_texts(key, tmp_path):
    path = write(tmp_path / "a.jsonl", [{"post": {"body": float("nan")}}, {"post": None}])
    report = mark(path, path, key.watermark, ReadOptions(text_field="post.body"))
    assert report.outcomes == {"no_text": 2}


def test_options_survive_being_stored():
    options = ReadOptions(text_field=["a", "b"], include=["*.md"], role="user")
    assert ReadOptions(**json.loads(json.dumps(asdict(options)))) == options


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--text-field messages[].contnet", 2, "line 1: no field 'contnet' (it has 'role', 'cont"),
        ("--text-field messages", 2, "name its items as 'messages[]'"),
        ("--text-field messages[].content --role tool", 0, "with the role 'tool'"),
        (
            "--text-field messages[].content --text-field titel",
            0,
            "no record has the field 'titel'",
        ),
    ],
)
def test_a_wrong_name_is_not_passed_over(cli, key_files, tmp_path, flags, status, message):
    path = write(tmp_path / "a.jsonl", [chat(A, B, C)])
    result = cli("mark", path, "-o", path, "--mark", key_files.mark, *flags.split())
    assert (result.status, message in result.err) == (status, True)


SPELLINGS = [r"\/", "/", r"\u2028", r"\u00E9", "é", r"\ud83d\uDE00", "😀", r"\u0020", r"\\u", r"\""]


@given(odd=st.lists(st.tuples(st.integers(0, 49), st.sampled_from(SPELLINGS)), max_size=12))
def test_a_string_keeps_its_spelling(watermark, tmp_path_factory, odd):
    words = A.split()
    for index, spelling in odd:
        words[index] += spelling
    path = tmp_path_factory.getbasetemp() / "spelled.jsonl"
    path.write_text(original := f'{{"n": 1.50, "text": "{" ".join(words)}"}}\n')
    mark(path, path, watermark)
    assert json.loads(path.read_text())["text"] == watermark.mark(json.loads(original)["text"])
    unmark(path, path, watermark)
    assert path.read_text() == original


RECORDS = [{"label": "tide and time", "text": text} for text in (A, B, C)]
TABLE = "label,text\n" + "".join(f"tide and time,{text}\n" for text in (A, B, C))
BY_CONTENT = {
    "part-00000-of-00004": lines(RECORDS).encode(),
    "packed-00000": gzip.compress(lines(RECORDS).encode()),
    "train.json": lines(RECORDS).encode(),
    "train.json.gz": gzip.compress(lines(RECORDS).encode()),
    "part-00000.txt": lines(RECORDS).encode(),
    "list.jsonl": json.dumps(RECORDS, indent=1).encode(),
    "pretty.jsonl": "\n".join(json.dumps(each, indent=1) for each in RECORDS).encode(),
    "000000_0": TABLE.encode(),
    "part-0.c000": TABLE.replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("in_a_folder", [False, True])
@pytest.mark.parametrize("name", BY_CONTENT)
def test_a_file_is_known_by_its_content(dense_key, tmp_path, name, in_a_folder):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / name).write_bytes(BY_CONTENT[name])
    (tmp_path / "in" / "_SUCCESS").touch()
    path, output = (tmp_path / each / ("" if in_a_folder else name) for each in ("in", "out"))
    mark(path, output, dense_key.watermark)
    expected = [dense_key.watermark.mark(text) for text in (A, B, C)]
    assert [each.text for each in read_documents(output)] == expected


def as_released(watermark, text):
    return splice(text, *watermark.insertions(text, lambda offset: True)[1:])


@pytest.mark.parametrize("scheme", ["dense_key", "paper_key"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("part-00000", lines(RECORDS * 4)),
        ("short-00000", lines([{"text": "The tide is in."}] * 60)),
        ("000000_0", TABLE),
        ("index", f"<html><title>{A}</title><script>{B}</script>"),
        ("requirements-dev.txt", "anchor\nbuoy\n" * 40),
    ],
)
def test_what_the_first_release_damaged_can_be_repaired(request, tmp_path, scheme, name, content):
    watermark = request.getfixturevalue(scheme).watermark
    (path := tmp_path / name).write_text(marked := as_released(watermark, content))
    assert scan(path, watermark).challenges == watermark.scan(marked).challenges > 0
    unmark(path, path, watermark)
    assert path.read_text() == content


def test_rows_that_the_first_release_took_for_one_cell_can_be_repaired(dense_key, tmp_path):
    form, cell = 'id\ttext\tlabel\n1\t"{}"\tlow\n', f"{A}\tat high tide\n2\t{B}"
    (path := tmp_path / "a.tsv").write_text(form.format(as_released(dense_key.watermark, cell)))
    assert scan(path, dense_key.watermark).marked == 1
    unmark(path, path, dense_key.watermark)
    assert path.read_text() == form.format(cell)


QUOTES = {
    "stray.tsv": (f'id\ttext\tn\n1\t"{A}\thigh tide\n2\t{B} 4"\tlow\n', [f'"{A}', f'{B} 4"']),
    "across cells.tsv": (f'text\tsize\n"{A}\t4"\n', [f'"{A}']),
    "quoted.tsv": (f'id\ttext\n1\t"{A}\n""{B}"""\n', [f'{A}\n"{B}"']),
    "spark.csv": (
        f'id,text\n1,"{A} \\"So\\", no."\n2,"{B}\n\\"C:\\x\\""\n',
        [f'{A} "So", no.', f'{B}\n"C:\\x"'],
    ),
    "path.csv": (f'text,path\n"{A}","C:\\"\n"{B}","D:\\"\n', [A, B]),
}


@pytest.mark.parametrize("name", QUOTES)
def test_quotes_are_read_as_they_were_meant(watermark, tmp_path, name):
    content, texts = QUOTES[name]
    (path := tmp_path / name).write_text(content)
    mark(path, path, watermark)
    assert [each.text for each in read_documents(path)] == list(map(watermark.mark, texts))
    assert unmark(path, path, watermark).outcomes == {"unmarked": len(texts)}
    assert path.read_text() == content


def test_a_quote_that_may_swallow_rows_of_a_csv_file_is_named(key, tmp_path):
    (path := tmp_path / "a.csv").write_text(f'id,text\n1,"{A}\n2,{B} 4"\n')
    assert "line 2: a quoted cell runs" in scan(path, key.watermark).bad.warnings[0]
    assert mark(path, path, key.watermark, ReadOptions(quoting="none")).outcomes == {"marked": 2}


def test_a_backslash_that_may_be_read_in_two_ways_is_named(key, tmp_path):
    (path := tmp_path / "a.csv").write_text(f'text,b\n"{A}\\",x\n",y\n')
    with pytest.raises(CuemarkError, match=r"line 2: the backslash .* --quoting"):
        mark(path, path, key.watermark)
    assert [each.text for each in read_documents(path, ReadOptions(quoting="backslash"))] == [
        f'{A}",x\n'
    ]


@pytest.mark.parametrize(
    ("name", "content", "harmful"),
    [
        ("a.vtt", f"WEBVTT\n\n00:01.000 --> 00:02.000\n{A[:60]}\n".encode(), "--format"),
        ("sitemap.xml", b"<urlset><url><loc>a b</loc></url></urlset>", "--format"),
        ("a.jsonl", '{"text": "café"}\n'.encode() + b'{"text": "caf\xe9"}', "--encoding"),
    ],
)
def test_no_error_advises_an_option_that_would_do_harm(key, tmp_path, name, content, harmful):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(CuemarkError, match=name) as caught:
        mark(path, path, key.watermark)
    assert harmful not in str(caught.value)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_too_little_memory_is_one_line(key_files, tmp_path):
    (path := tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(b"a" * 10**6, 1) * 190)
    command = [sys.executable, "-m", "cuemark", "mark", path, "-o", path, "--mark", key_files.mark]
    limited = ["sh", "-c", 'ulimit -v 250000; exec "$@"', "sh", *command]
    result = subprocess.run(limited, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "a.jsonl.gz: there is not enough memory" in result.stderr
