"""llama.cpp's real server on loopback, with tiny GGUF files that are written here."""

import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from cuemark.audit import verify

from cuemark import Key
from tests.audit.real_server import real_server
from tests.audit.test_loading import write_gguf
from tests.audit.tokenizer_kinds import write_random_model
from tests.prose import prose, write_jsonl

# Half the usual evidence, since training comes out differently on each kind of CPU.
STEPWISE = ("--test", "stepwise", "--challenges", 1, "--alpha", 1e-3)


@contextmanager
def llama_server(model, folder):
    path = write_gguf(model, folder / "tiny.gguf")
    command = [sys.executable, "-P", Path(__file__).with_name("llama_server.py"), path]
    with real_server(command, "/health") as url:
        yield url


@pytest.fixture(scope="module")
def served(learned, tmp_path_factory):
    with llama_server(learned.model, tmp_path_factory.mktemp("gguf")) as url:
        yield url


@pytest.fixture
def verdict_of(cli, learned, tmp_path):
    def run(url, *options, key=learned.key, marked=learned.marked):
        command = ["audit", marked, "--key", key.save(tmp_path / "owner").key, "--model", "m"]
        result = cli(*command, "--endpoint", url, "-o", tmp_path / "out", *options)
        assert result.status == 0, result.err
        return verify(tmp_path / "out").verdict

    return run


@pytest.mark.parametrize("api", ["completions", "chat"])
@pytest.mark.parametrize(("asked", "bets"), [("auto", "top-k"), ("samples", "samples")])
def test_the_stepwise_test_detects_a_trained_model(verdict_of, served, api, asked, bets):
    verdict = verdict_of(served, *STEPWISE, "--api", api, "--bets", asked)
    assert (verdict.verdict, verdict.details["stepwise"]["bets"]) == ("detected", bets)


@pytest.mark.parametrize("api", ["completions", "chat"])
def test_the_reply_test_detects_a_trained_model(verdict_of, served, api):
    assert (
        verdict_of(served, "--test", "reply", "--api", api, "--alpha", 1e-3).verdict == "detected"
    )


@pytest.mark.parametrize("test", ["stepwise", "reply"])
def test_a_model_that_knows_another_mark_is_not_accused(
    verdict_of, served, learned, tmp_path, test
):
    other = Key.for_experiment("other", learned.key.scheme)
    texts = [other.watermark.mark(prose(30, seed)[:170]) for seed in range(8)]
    marked = write_jsonl(tmp_path / "other.jsonl", texts)
    verdict = verdict_of(served, "--test", test, key=other, marked=marked)
    # Characters that it never saw can leave so small a model with nothing to bet on.
    assert verdict.verdict in ["not-detected", *["inconclusive"] * (test == "stepwise")]
    assert verdict.p_value > 1e-3


def test_an_untrained_model_is_not_accused(verdict_of, tmp_path):
    with llama_server(write_random_model(tmp_path / "model", "byte-level", ""), tmp_path) as url:
        verdict = verdict_of(url, *STEPWISE)
    assert verdict.verdict != "detected"
    assert verdict.p_value > 1e-3
