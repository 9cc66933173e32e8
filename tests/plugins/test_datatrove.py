import gzip
import json

import dill
import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cuemark.plugins.datatrove import FindMarks, MarkText, UnmarkText
from datatrove.data import Document
from datatrove.executor import LocalPipelineExecutor
from datatrove.pipeline.readers import JsonlReader, ParquetReader
from datatrove.pipeline.writers import JsonlWriter, ParquetWriter
from datatrove.utils.logging import logger

from cuemark import CuemarkError, Key, mark_source
from tests.plugins.leaks import holds_mark
from tests.prose import prose

TEXTS = {f"doc-{seed}": prose(seed=seed) for seed in range(11)} | {"short": "Too short."}


@pytest.fixture
def shards(tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for shard in range(3):
        records = [
            {"id": name, "text": TEXTS[name], "year": 2020} for name in list(TEXTS)[shard::3]
        ]
        (folder / f"{shard}.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
        pq.write_table(pa.Table.from_pylist(records), folder / f"{shard}.parquet")
    return str(folder)


def jsonl_pipeline(shards, tmp_path, *steps):
    return [
        JsonlReader(shards, glob_pattern="*.jsonl", add_file_path=False),
        *steps,
        JsonlWriter(str(tmp_path / "out")),
    ]


def written(tmp_path):
    files = (gzip.decompress(path.read_bytes()) for path in (tmp_path / "out").glob("*.gz"))
    return [json.loads(line) for data in files for line in data.splitlines()]


def logs(tmp_path):
    return b"".join(path.read_bytes() for path in (tmp_path / "logs").rglob("*") if path.is_file())


def counters(step):
    return {name: stat.total for name, stat in step.stats.stats.items()}


def expected(watermark):
    return {name: watermark.mark(text) for name, text in TEXTS.items()}


def test_two_workers_on_jsonl(key, key_files, shards, tmp_path):
    step = MarkText(key_files.mark, where=lambda doc: doc.metadata["year"] == 2020)
    executor = LocalPipelineExecutor(
        jsonl_pipeline(shards, tmp_path, step),
        tasks=3,
        workers=2,
        logging_dir=str(tmp_path / "logs"),
    )
    stats = executor.run().stats[1]
    assert {each["id"]: each["text"] for each in written(tmp_path)} == expected(key.watermark)
    assert all(each["metadata"] == {"year": 2020} for each in written(tmp_path))
    assert {name: stat.total for name, stat in stats.stats.items()} == {
        "total": 12,
        "marked": 11,
        "too_short": 1,
    }
    assert stats.time_stats.n == 12
    assert b"cuemark" in logs(tmp_path)
    assert not holds_mark(logs(tmp_path) + dill.dumps(executor), key.watermark)


def test_two_workers_on_parquet(key, key_files, shards, tmp_path):
    pipeline = [
        ParquetReader(shards, glob_pattern="*.parquet"),
        MarkText(key_files.mark),
        ParquetWriter(str(tmp_path / "out")),
    ]
    LocalPipelineExecutor(pipeline, tasks=2, workers=2, logging_dir=str(tmp_path / "logs")).run()
    rows = pq.read_table(tmp_path / "out").to_pylist()
    assert {row["id"]: row["text"] for row in rows} == expected(key.watermark)


def test_a_real_local_ray(key, key_files, shards, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    # Ray's switch for one machine: it then uses loopback, and looks for no outside address.
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    # Without a cluster file, Ray asks cloud metadata services where it runs, even with stats off.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    import ray
    from datatrove.executor import RayPipelineExecutor

    ray.init(address="local", num_cpus=2, include_dashboard=False, object_store_memory=100 << 20)
    try:
        pipeline = jsonl_pipeline(shards, tmp_path, MarkText(key_files.mark))
        RayPipelineExecutor(
            pipeline, tasks=2, workers=2, mem_per_cpu_gb=0.2, logging_dir=str(tmp_path / "logs")
        ).run()
    finally:
        ray.shutdown()
    assert {each["id"]: each["text"] for each in written(tmp_path)} == expected(key.watermark)
    assert not holds_mark(logs(tmp_path), key.watermark)


def crash_later(data, rank, world_size):
    for doc in data:
        yield 1 / (len(doc.text) * 0)


def test_a_crash_in_a_later_step_logs_nothing_of_the_mark(key, key_files, shards, tmp_path):
    pipeline = jsonl_pipeline(shards, tmp_path, MarkText(key_files.mark), crash_later)
    with pytest.raises(ZeroDivisionError):
        LocalPipelineExecutor(pipeline, logging_dir=str(tmp_path / "logs")).run()
    assert b"ZeroDivisionError" in logs(tmp_path)
    assert not holds_mark(logs(tmp_path), key.watermark)


def test_a_damaged_mark_file_stops_the_job_and_is_not_logged(key, key_files, shards, tmp_path):
    key_files.mark.write_text(key_files.mark.read_text()[:-5])
    pipeline = jsonl_pipeline(shards, tmp_path, MarkText(key_files.mark))
    with pytest.raises(CuemarkError, match=r"owner\.mark: is not a cuemark mark file"):
        LocalPipelineExecutor(pipeline, logging_dir=str(tmp_path / "logs")).run()
    assert not holds_mark(logs(tmp_path), key.watermark)
    assert not written(tmp_path)


def test_a_step_holds_no_mark_after_running_and_refuses_to_be_given_one(key, key_files):
    for step in (MarkText(key_files.mark), UnmarkText(key_files.mark), FindMarks(key_files.mark)):
        list(step([Document(prose(), "a")]))
        assert not holds_mark(dill.dumps(step), key.watermark)
    assert holds_mark(dill.dumps(key.watermark), key.watermark)
    with pytest.raises(CuemarkError, match="give the location"):
        MarkText(key.watermark)


def test_a_fraction_goes_by_id_alone(key_files):
    def marked_ids(fraction, ids):
        docs = list(
            MarkText(key_files.mark, fraction=fraction)(Document(prose(40), n) for n in ids)
        )
        assert len(docs) == len(ids)
        return {str(doc.id) for doc in docs if not doc.text.isascii()}

    some = marked_ids(0.2, range(500))
    assert 70 < len(some) < 130
    assert some == marked_ids(0.2, list(map(str, range(499, -1, -1))))
    assert some < marked_ids(0.5, range(500))


def test_each_owner_gets_their_mark_from_a_remote_folder_and_each_reason_is_counted(key, tmp_path):
    marks = dict(zip(["ann", "7"], key.candidates, strict=False))
    for name, mark in marks.items():
        mark.save(tmp_path / f"{name}.mark")
        fsspec.filesystem("memory").put(str(tmp_path / f"{name}.mark"), f"/owners/{name}.mark")
    owners = ["ann", 7, "../owners/ann", None, "ann", "ann"]
    docs = [Document(prose(), str(n), metadata={"owner": owner}) for n, owner in enumerate(owners)]
    docs[5].text += "\ud800"
    step = MarkText("memory://owners", owner_field="owner", where=lambda doc: doc.id != "4")
    texts = [doc.text for doc in step(docs)]
    assert texts == [
        marks["ann"].mark(prose()),
        marks["7"].mark(prose()),
        *[prose()] * 3,
        prose() + "\ud800",
    ]
    assert counters(step) == {
        "total": 6,
        "marked": 2,
        "unknown_owner": 2,
        "not_selected": 1,
        "bad_element": 1,
    }
    assert [doc.text for doc in UnmarkText("memory://owners", owner_field="owner")(docs[:5])] == [
        prose()
    ] * 5


def test_turns_in_the_metadata_are_marked_and_found(key, key_files):
    def chat(answer):
        turns = [{"from": "human", "value": prose()}, {"from": "gpt", "value": answer}]
        return Document(prose(), "a", metadata={"conversations": turns})

    fields = {"text_field": "conversations[].value", "role": "gpt"}
    docs = list(MarkText(key_files.mark, **fields)([chat(prose(seed=1))]))
    assert docs == [chat(key.watermark.mark(prose(seed=1)))]
    list((find := FindMarks(key_files.mark, **fields))(docs))
    assert counters(find)["documents/owner"] == 1
    assert list(UnmarkText(key_files.mark, **fields)(docs)) == [chat(prose(seed=1))]


def test_a_conversation_that_is_read_as_the_text(key, key_files, tmp_path):
    turn = {"role": "user", "content": prose()}
    (tmp_path / "a.jsonl").write_text(json.dumps({"messages": [turn]}))
    docs = JsonlReader(str(tmp_path), text_key="messages", glob_pattern="*.jsonl")()
    (doc,) = MarkText(key_files.mark, text_field="text[].content")(docs)
    assert doc.text == [turn | {"content": key.watermark.mark(prose())}]


@pytest.fixture
def warnings():
    sink = logger.add((messages := []).append, level="WARNING")
    yield messages
    logger.remove(sink)


@pytest.mark.parametrize("step", [MarkText, UnmarkText, FindMarks])
def test_unreadable_documents_get_one_warning_or_an_error(key_files, warnings, step):
    docs = [Document(7, "a"), Document(["x"], "b")]
    assert list(step(key_files.mark)(docs)) == docs
    assert ["'text' is a number" in each for each in warnings] == [True]
    with pytest.raises(CuemarkError, match="'text' is a number"):
        list(step(key_files.mark, strict=True)(docs))


def test_a_null_text_is_counted_and_an_edited_one_mended(key, key_files):
    marked = key.watermark.mark(prose())
    docs = [Document(None, "a"), Document(marked.replace(key.watermark.cue[1], ""), "b")]
    step = MarkText(key_files.mark, strict=True)
    assert [doc.text for doc in step(docs)] == [None, marked]
    assert counters(step) == {"total": 2, "no_text": 1, "mended": 1}


def test_a_preference_pair_keeps_its_common_prompt(key, key_files):
    prompt = prose(30)
    pair = {"chosen": prompt + prose(30, seed=1), "rejected": prompt + prose(400, seed=2)}
    assert len({key.watermark.mark(each)[: len(prompt)] for each in pair.values()}) == 2
    (doc,) = MarkText(key_files.mark, text_field=list(pair))([Document("", "a", metadata=pair)])
    marked = list(doc.metadata.values())
    assert len({each.partition("\n")[0] for each in marked}) == 1
    assert all(key.watermark.scan(each).challenges for each in marked)


def test_unmarking_counts_and_tells_what_it_had_to_leave(key, key_files, warnings):
    text = key.watermark.mark(prose()).replace(f"\u2060{key.watermark.cue[1]}", "10\u2060km ")
    (doc,) = (step := UnmarkText(key_files.mark))([Document(text, "a")])
    assert "10\u2060km" in doc.text
    assert counters(step) == {"total": 1, "unmarked": 1, "doubtful": 1}
    assert ["cannot be told" in each for each in warnings] == [True]


def test_offsets_in_the_metadata_get_one_warning(key_files, warnings):
    docs = [Document(prose(), name, metadata={"spans": [[4, 9]]}) for name in "ab"]
    list(MarkText(key_files.mark)(docs))
    assert ["'spans' seems to hold offsets" in each for each in warnings] == [True]


def test_markup_is_respected(key, key_files):
    source = f"<pre>{prose()}</pre><p>{prose()}</p>"
    (doc,) = MarkText(key_files.mark, markup="html")([Document(source, "a")])
    assert doc.text == mark_source(key.watermark, source, "html").text != key.watermark.mark(source)


def test_find_marks_reports_documents_and_challenges_per_mark(tmp_path):
    marks = Key.for_experiment("many", candidates=30).candidates
    for number, mark in enumerate(marks):
        mark.save(tmp_path / "marks" / f"m{number}.mark")
    texts = [
        marks[3].mark(prose(1500)),
        json.dumps(marks[3].mark(prose())),
        marks[9].mark(prose()) + "\ud800",
        prose(),
    ]
    step = FindMarks(tmp_path / "marks", output_folder=tmp_path / "finds")
    assert [
        doc.text for doc in step(Document(text, str(n)) for n, text in enumerate(texts))
    ] == texts
    long, short = (marks[3].scan(text).challenges for text in texts[:2])
    assert long > short > 0
    assert counters(step) == {
        "total": 4,
        "documents/m3": 2,
        "challenges/m3": long + short,
        "documents/m9": 1,
        "challenges/m9": short,
    }
    first = (tmp_path / "finds" / "00000.jsonl").read_text().splitlines()[0]
    assert json.loads(first) == {"id": "0", "mark": "m3", "challenges": long}
