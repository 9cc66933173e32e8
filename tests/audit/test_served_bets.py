"""The stepwise test against servers that wrap a real model, whose mark characters take 4 tokens."""

import json

import pytest
from cuemark.audit import verify
from cuemark.audit.models import logprobs
from cuemark.audit.models.forks import log_probabilities

from cuemark import Key
from tests.audit.model_server import model_server
from tests.audit.scripted_server import completion, scripted_server
from tests.audit.suspects import SMALL_ALPHABET, marked_texts
from tests.prose import write_jsonl


@pytest.fixture
def against(cli, learned, tmp_path):
    def run(server, *options, key=learned.key, marked=learned.marked):
        files = key.save(tmp_path / "owner")
        with server as running:
            command = ["audit", marked, "--key", files.key, "--model", "m", "--test", "stepwise"]
            result = cli(*command, "--endpoint", running.url, "-o", tmp_path / "out", *options)
        assert result.status == 0, result.err
        result.requests = running.requests
        if "--dry-run" not in options:
            result.verdict = verify(tmp_path / "out").verdict
            assert result.verdict.queries == len(running.requests)
        return result

    return run


@pytest.mark.parametrize(
    ("server", "api", "bets"),
    [
        ("vllm", "auto", "probabilities"),
        ("vllm", "chat", "probabilities"),
        ("sglang", "auto", "probabilities"),
        ("together", "auto", "probabilities"),
        ("llama.cpp", "auto", "top-k"),
        ("openai", "auto", "top-k"),
        ("text", "auto", "samples"),
    ],
)
def test_a_trained_model_is_detected(against, learned, server, api, bets):
    result = against(model_server(learned.model, server), "--api", api, "--challenges", 1)
    assert (result.verdict.verdict, result.verdict.details["stepwise"]["bets"]) == (
        "detected",
        bets,
    )
    assert result.verdict.details["stepwise"]["bets_made"] < 12
    if server == "text":
        assert result.requests[-1].body["n"] == 32


@pytest.mark.parametrize("server", ["vllm", "llama.cpp", "text"])
def test_another_key_is_not_and_every_rival_is_asked_alike(against, learned, tmp_path, server):
    other = Key.for_experiment("other", learned.key.scheme)
    marked = write_jsonl(tmp_path / "other.jsonl", marked_texts(other.watermark, 1, 30))
    result = against(model_server(learned.model, server), key=other, marked=marked)
    assert result.verdict.verdict != "detected"
    assert result.verdict.p_value > 0.01
    lists = [r.body["prompt"] for r in result.requests if isinstance(r.body["prompt"], list)][1:]
    assert len(lists) >= 16 * (server == "vllm")
    assert all(
        [each[:-1] + c for c in SMALL_ALPHABET] == prompts for prompts in lists for each in prompts
    )


def test_the_probe_is_unrelated_to_the_key(against, learned, tmp_path):
    result = against(model_server(learned.model, "text"), "--challenges", 1)
    probes = json.loads((tmp_path / "out" / "plan.json").read_text())["access"]["probes"]
    assert all(json.dumps(r.body, ensure_ascii=False).isascii() for r in result.requests[:probes])


def test_a_top_k_without_mark_tokens_is_inconclusive(against):
    top = {"tokens": [" the"], "top_logprobs": [{" the": -0.1, " a": -2.5}]}

    def script(request):
        return 200, {"choices": [{"text": " the", "logprobs": top}]}, {}

    verdict = against(scripted_server(script)).verdict
    assert (verdict.verdict, verdict.details["stepwise"]["bets_made"]) == ("inconclusive", 4)
    assert "no mark character" in verdict.reason


def test_an_echo_that_contradicts_the_greedy_token_is_not_used(against):
    told = {"token_logprobs": [None] + [-9.0] * 20, "top_logprobs": [{"a": -9.0, "b": -0.1}] * 21}
    choice = {"text": "a", "logprobs": told}
    result = against(
        scripted_server(lambda r: (200, {"choices": [choice]}, {})),
        "--samples",
        1,
        "--challenges",
        1,
    )
    assert result.verdict.details["stepwise"]["bets"] == "samples"


def test_a_dry_run_prices_every_way_and_sends_nothing(against):
    result = against(scripted_server(lambda request: completion("a")), "--dry-run")
    assert not result.requests
    assert "one sample a request:\n  requests: 240 to 3,074" in result.out
    assert "all rivals in one request:\n  requests: 30 to 98" in result.out


def test_openais_spelling_of_part_of_a_character_is_read():
    steps = [{"bytes:\\xf3\\xa0": -0.1, "the": -3}, {"bytes:\\x85": -0.2, "bytes:\\x84": -2}]
    steps.append({"bytes:\\x81": -0.3, "bytes:\\x82": -1.5, "bytes:\\x83": -9})
    told = {"tokens": [next(iter(each)) for each in steps], "top_logprobs": steps}
    fork = logprobs.top_fork(logprobs.generated({"choices": [{"logprobs": told}]}), SMALL_ALPHABET)
    ranked = sorted(
        zip(log_probabilities([fork], SMALL_ALPHABET), SMALL_ALPHABET, strict=True), reverse=True
    )
    assert [character for _, character in ranked[:3]] == ["\U000e0141", "\U000e0142", "\U000e013f"]
