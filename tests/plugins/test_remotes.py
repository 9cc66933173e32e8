"""Marks on S3, which moto plays on loopback."""

import sys

import apache_beam as beam
import boto3
import fsspec
import pytest
from apache_beam.testing.util import assert_that, equal_to
from cuemark.plugins import beam as for_beam
from cuemark.plugins import datatrove as for_datatrove
from datatrove.data import Document
from moto.server import ThreadedMotoServer

from tests.prose import prose


@pytest.fixture(scope="module")
def s3(key, tmp_path_factory):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "ENDPOINT_URL": address,
            "ENDPOINT_URL_S3": address,
            "ACCESS_KEY_ID": "testing",
            "SECRET_ACCESS_KEY": "testing",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
        }.items():
            patch.setenv(f"AWS_{name}", value)
        client = boto3.client("s3")
        for bucket in ("marks", "empty"):
            client.create_bucket(Bucket=bucket)
        mark = key.save(tmp_path_factory.mktemp("keys") / "ann").mark
        client.upload_file(str(mark), "marks", "owners/ann.mark")
        yield client
    server.stop()


def with_datatrove(location, expected, **arguments):
    docs = [Document(prose(), "a", metadata={"owner": "ann"})]
    assert [doc.text for doc in for_datatrove.MarkText(location, **arguments)(docs)] == [expected]


def with_beam(location, expected, **arguments):
    with beam.Pipeline("FnApiRunner") as pipeline:
        records = pipeline | beam.Create([{"text": prose(), "owner": "ann"}])
        marked = records | for_beam.MarkText(location, **arguments)
        assert_that(marked, equal_to([{"text": expected, "owner": "ann"}]))


ENGINES = pytest.mark.parametrize("run", [with_datatrove, with_beam])


@ENGINES
def test_a_mark_and_a_folder_of_marks_are_read(key, s3, run):
    run("s3://marks/owners/ann.mark", key.watermark.mark(prose()))
    run("s3://marks/owners", key.watermark.mark(prose()), owner_field="owner")


def test_finds_are_written(key, s3):
    step = for_datatrove.FindMarks("s3://marks/owners/", output_folder="s3://marks/finds")
    list(step([Document(key.watermark.mark(prose()), "a")]))
    assert b'"mark": "ann"' in s3.get_object(Bucket="marks", Key="finds/00000.jsonl")["Body"].read()


@ENGINES
@pytest.mark.parametrize(
    ("location", "cause"),
    [
        ("s3://absent/ann.mark", "the bucket 'absent' does not exist"),
        ("s3://absent/owners", "the bucket 'absent' does not exist"),
        ("s3://empty/owners", "holds no .mark file"),
        ("s3://marks/bob.mark", "cannot be read: No such file"),
        ("nothing://marks/ann.mark", "no client for nothing:// is installed"),
    ],
)
def test_each_failure_is_told_as_what_it_is(s3, run, location, cause):
    with pytest.raises(Exception, match=f"{location}: {cause}"):
        run(location, "", owner_field=None if location.endswith(".mark") else "owner")


@pytest.mark.parametrize(
    ("run", "client"), [(with_datatrove, "s3fs"), (with_beam, r"apache-beam\[aws")]
)
def test_a_missing_client_is_named(s3, monkeypatch, run, client):
    for module in ("s3fs", "boto3"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules[fsspec.get_filesystem_class.__module__]._registry, "s3", False)
    monkeypatch.setattr("apache_beam.io.aws.s3io.BOTO3_INSTALLED", False)
    with pytest.raises(Exception, match=f"no client for s3:// is installed: .* needs {client}"):
        run("s3://marks/owners/ann.mark", "")
