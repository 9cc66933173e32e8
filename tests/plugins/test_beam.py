import base64
import bz2
import dataclasses
import json
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.metrics.metric import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability import common_urns
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.typehints.schemas import named_fields_from_element_type
from cuemark.plugins.beam import FindMarks, MarkCount, MarkText, UnmarkText

from tests.plugins.leaks import holds_mark
from tests.prose import prose

TEXTS = [prose(seed=seed) for seed in range(5)] + ["Too short."]


class Post(NamedTuple):
    id: int
    body: str


@dataclasses.dataclass
class Entry:
    id: int
    body: str


def new_pipeline(*flags):
    return beam.Pipeline("FnApiRunner", PipelineOptions(list(flags)))


def counters(result):
    found = result.metrics().query(MetricsFilter().with_namespace("cuemark"))["counters"]
    return {each.key.metric.name: each.committed for each in found if each.committed}


def test_strings_are_marked_and_unmarked(key, key_files):
    with new_pipeline() as pipeline:
        marked = pipeline | beam.Create(TEXTS) | MarkText(key_files.mark)
        assert marked.element_type is str
        assert_that(marked, equal_to([key.watermark.mark(text) for text in TEXTS]), label="marked")
        assert_that(marked | UnmarkText(key_files.mark), equal_to(TEXTS), label="unmarked")


def test_dicts_keep_their_other_fields_and_the_input_is_not_changed(key, key_files):
    records = [
        {"id": n, "text": text, "owner": "ann" if n else "bob"} for n, text in enumerate(TEXTS)
    ]
    step = MarkText(
        {"ann": key_files.mark}, owner_field="owner", where=lambda record: record["id"] != 1
    )
    expected = [r | {"text": key.watermark.mark(r["text"])} if r["id"] > 1 else r for r in records]
    with new_pipeline() as pipeline:
        source = pipeline | beam.Create(records)
        assert_that(source | step, equal_to(expected), label="marked")
        assert_that(source, equal_to(records), label="source")
    assert counters(pipeline.result) == {
        "total": 6,
        "marked": 3,
        "too_short": 1,
        "not_selected": 1,
        "unknown_owner": 1,
    }


@pytest.mark.parametrize("handling", [None, {"output": "bad"}])
@pytest.mark.parametrize("kind", [Post, Entry, beam.Row])
def test_the_schema_of_rows_survives(key, key_files, kind, handling):
    with new_pipeline() as pipeline:
        rows = pipeline | beam.Create([kind(id=n, body=text) for n, text in enumerate(TEXTS)])
        marked = rows | MarkText(key_files.mark, text_field="body", error_handling=handling)
        marked = marked["good"] if handling else marked
        assert named_fields_from_element_type(marked.element_type) == [
            ("id", np.int64),
            ("body", str),
        ]
        bodies = marked | beam.Reshuffle() | beam.Select("body") | beam.Map(lambda row: row.body)
        assert_that(bodies, equal_to([key.watermark.mark(text) for text in TEXTS]))


class Turn(NamedTuple):
    role: str
    content: str


@dataclasses.dataclass(frozen=True, slots=True)
class Chat:
    title: str
    messages: list[Turn]


def chats(question, answer):
    turns = [Turn("user", question), Turn("assistant", answer)]
    return [
        Chat(answer, turns),
        beam.Row(title=answer, messages=[beam.Row(**turn._asdict()) for turn in turns]),
        {"title": answer, "messages": tuple(turn._asdict() for turn in turns)},
    ]


def test_one_roles_turns_and_another_field_in_every_kind_of_row(key, key_files):
    fields = {"text_field": ["title", "messages[].content"], "role": "assistant"}
    original, expected = chats(*TEXTS[:2]), chats(TEXTS[0], key.watermark.mark(TEXTS[1]))
    with new_pipeline() as pipeline:
        marked = pipeline | beam.Create(original) | MarkText(key_files.mark, **fields)
        assert_that(marked, equal_to(expected), label="marked")
        assert_that(marked | UnmarkText(key_files.mark, **fields), equal_to(original), label="back")
        found = MarkCount("owner", 3, 6 * key.watermark.scan(expected[0].title).challenges)
        assert_that(marked | FindMarks(key_files.mark, **fields), equal_to([found]), label="found")


BAD = [{"text": 7}, {"body": "x"}, 5]


def test_a_null_text_is_counted_and_an_edited_one_mended(key, key_files):
    marked = key.watermark.mark(TEXTS[0])
    records = [{"text": None}, {"text": marked.replace(key.watermark.cue[1], "")}]
    with new_pipeline() as pipeline:
        result = pipeline | beam.Create(records) | MarkText(key_files.mark, strict=True)
        assert_that(result, equal_to([{"text": None}, {"text": marked}]))
    assert counters(pipeline.result) == {"total": 2, "no_text": 1, "mended": 1}


def test_strict_makes_a_bad_element_an_error(key_files):
    with pytest.raises(Exception, match="read: no field 'text'"), new_pipeline() as pipeline:
        _ = pipeline | beam.Create(BAD[1:2]) | MarkText(key_files.mark, strict=True)


def test_bad_elements_pass_through_counted_with_one_warning(key_files, caplog):
    with new_pipeline() as pipeline:
        assert_that(pipeline | beam.Create(BAD) | MarkText(key_files.mark), equal_to(BAD))
    assert counters(pipeline.result) == {"total": 3, "bad_element": 3}
    assert caplog.text.count("cuemark: a document cannot be read: ") == 1


def test_bad_elements_go_to_the_dead_letters_on_request(key, key_files):
    with new_pipeline() as pipeline:
        lines = [json.dumps(each) for each in [*BAD, {"text": TEXTS[0]}]]
        result = (
            pipeline
            | beam.Create(lines)
            | beam.Map(json.loads)
            | MarkText(key_files.mark, error_handling={"output": "bad"})
        )
        assert_that(
            result["good"], equal_to([{"text": key.watermark.mark(TEXTS[0])}]), label="good"
        )
        elements = result["bad"] | beam.Reshuffle() | beam.Map(lambda letter: letter.element)
        assert_that(elements, equal_to(lines[:3]), label="bad")


def test_a_lone_surrogate_becomes_a_dead_letter_that_beam_can_encode(key_files):
    # Called directly: Beam itself fails on such an element whenever it samples the step before.
    function = MarkText(key_files.mark, error_handling={"output": "bad"})._function
    function.setup()
    (output,) = function.process({"text": "a \ud800"})
    assert (output.tag, output.value.element) == ("bad", '{"text": "a \\ud800"}')
    assert "lone surrogate" in output.value.msg


def test_the_graph_holds_the_location_and_nothing_of_the_mark(key, key_files):
    with new_pipeline() as pipeline:
        texts = pipeline | beam.Create(TEXTS)
        for step in (MarkText, UnmarkText, FindMarks):
            _ = texts | step(key_files.mark)
    graph = pipeline.to_runner_api()
    decoded = []
    for transform in graph.components.transforms.values():
        if transform.spec.urn == common_urns.primitives.PAR_DO.urn:
            payload = beam_runner_api_pb2.ParDoPayload.FromString(
                transform.spec.payload
            ).do_fn.payload
            if payload:
                decoded.append(bz2.decompress(base64.b64decode(payload)))
    assert sum(str(key_files.mark).encode() in each for each in decoded) >= 3
    assert not holds_mark(b"".join([graph.SerializeToString(), *decoded]), key.watermark)


def test_a_crash_tells_nothing_of_the_mark(key, key_files, caplog):
    key_files.mark.write_text(key_files.mark.read_text()[:-5])
    with (
        pytest.raises(Exception, match="is not a cuemark mark file") as caught,
        new_pipeline() as pipeline,
    ):
        _ = pipeline | beam.Create(TEXTS) | MarkText(key_files.mark)
    assert not holds_mark((str(caught.getrepr()) + caplog.text).encode(), key.watermark)


def test_find_marks_gives_a_row_for_every_mark(key, tmp_path):
    for number, mark in enumerate(key.candidates[:3]):
        mark.save(tmp_path / f"m{number}.mark")
    mark = key.candidates[1]
    texts = [mark.mark(prose(700)), {"text": json.dumps(mark.mark(prose()))}, prose(), 5]
    with new_pipeline() as pipeline:
        counts = pipeline | beam.Create(texts) | FindMarks(tmp_path)
        found = MarkCount(
            "m1", 2, sum(mark.scan(mark.mark(prose(n))).challenges for n in (700, 240))
        )
        assert_that(counts, equal_to([MarkCount("m0", 0, 0), found, MarkCount("m2", 0, 0)]))


def write_marked(pipeline, key_files, tmp_path):
    marked = pipeline | beam.Create(TEXTS) | MarkText(key_files.mark)
    _ = marked | beam.Map(json.dumps) | beam.io.WriteToText(str(tmp_path / "out"))


def written(tmp_path):
    return sorted(
        json.loads(line) for path in tmp_path.glob("out*") for line in path.read_text().splitlines()
    )


def test_two_worker_processes(key, key_files, tmp_path):
    with new_pipeline(
        "--direct_num_workers=2", "--direct_running_mode=multi_processing"
    ) as pipeline:
        write_marked(pipeline, key_files, tmp_path)
    assert written(tmp_path) == sorted(key.watermark.mark(text) for text in TEXTS)
    assert counters(pipeline.result) == {"total": 6, "marked": 5, "too_short": 1}


def test_the_dask_runner_on_a_loopback_cluster(key, key_files, tmp_path):
    from apache_beam.runners.dask.dask_runner import DaskRunner
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        options = PipelineOptions([f"--dask_client_address={cluster.scheduler_address}"])
        with beam.Pipeline(DaskRunner(), options) as pipeline:
            write_marked(pipeline, key_files, tmp_path)
        pipeline.result.client.close()
    assert written(tmp_path) == sorted(key.watermark.mark(text) for text in TEXTS)
