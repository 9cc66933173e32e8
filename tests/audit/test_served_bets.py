"""The stepwise test against servers that wrap a real model, whose mark characters take 4 tokens."""

import json
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import openai
import pytest
from cuemark.audit import Sampling, Settings, audit, verify
from cuemark.audit.endpoint import EndpointModel
from cuemark.audit.models import begun, logprobs
from cuemark.audit.models.forks import log_probabilities
from cuemark.audit.models.interface import Needs, Request

from cuemark import Key, Scheme
from tests.audit.model_server import model_server
from tests.audit.scripted_server import completion, failure, scripted_server
from tests.audit.suspects import SMALL_ALPHABET, marked_texts, next_character
from tests.audit.tokenizer_kinds import tokenizer_of, write_random_model
from tests.prose import prose, write_jsonl

# Half the usual evidence, since training comes out differently on each kind of CPU.
LENIENT = ("--challenges", 1, "--alpha", 1e-3)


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
        ("older vllm", "chat", "probabilities"),
        ("sglang", "auto", "probabilities"),
        ("sglang", "chat", "samples"),
        ("together", "auto", "probabilities"),
        ("llama.cpp", "auto", "top-k"),
        ("openai", "auto", "top-k"),
        ("text", "auto", "samples"),
    ],
)
def test_a_trained_model_is_detected(against, learned, server, api, bets):
    result = against(model_server(learned.model, server), "--api", api, *LENIENT)
    assert (result.verdict.verdict, result.verdict.details["stepwise"]["bets"]) == (
        "detected",
        bets,
    )
    if server == "text":
        assert result.requests[-1].body["n"] == 32


@pytest.mark.parametrize("server", ["sglang", "llama.cpp", "text"])
def test_another_key_is_not_and_every_rival_is_asked_alike(against, learned, tmp_path, server):
    other = Key.for_experiment("other", learned.key.scheme)
    marked = write_jsonl(tmp_path / "other.jsonl", marked_texts(other.watermark, 1, 30))
    result = against(model_server(learned.model, server), key=other, marked=marked)
    assert result.verdict.verdict != "detected"
    assert result.verdict.p_value > 1e-3
    lists = [r.body["prompt"] for r in result.requests if isinstance(r.body["prompt"], list)][1:]
    assert len(lists) >= 16 * (server == "sglang")
    assert all(
        [each[:-1] + c for c in SMALL_ALPHABET] == prompts for prompts in lists for each in prompts
    )


@pytest.mark.parametrize("server", ["llama.cpp", "text"])
def test_the_probe_follows_from_the_scheme_alone(learned, tmp_path, server):
    sent = []
    for name in ("one", "another"):
        key = Key.for_experiment(name, learned.key.scheme)
        with model_server(learned.model, server) as running:
            model, texts = EndpointModel(running.url, "m"), marked_texts(key.watermark, 1, 30)
            settings = Settings("stepwise", api="auto", samples=1, max_queries=24)
            audit(texts, key, model, tmp_path / name, settings)
            probes = json.loads((tmp_path / name / "plan.json").read_text())["access"]["probes"]
        sent.append([each.body for each in running.requests[:probes]])
    assert sent[0] == sent[1]
    assert any(SMALL_ALPHABET[0] in body["prompt"] for body in sent[0])


def test_a_top_k_that_loses_fragments_still_bets_on_the_text(against, learned):
    server = model_server(learned.model, "sglang")
    result = against(server, "--api", "chat", "--bets", "top-k", *LENIENT)
    assert result.verdict.verdict == "detected"


def tgi(watermark, has_guard_token):
    """A model that knows the mark by heart, behind TGI's decoding with SentencePiece's decoder."""
    tokenizer, guard = tokenizer_of("byte fallback", ""), watermark.scheme.guard
    tokenizer.add_tokens([guard] * has_guard_token)

    def script(request):
        text = request.prompt
        text += "" if text[-1] in guard + SMALL_ALPHABET else guard
        while not set(text[-2:]) <= set(SMALL_ALPHABET):
            text += next_character(watermark, text)
        prompt, whole = map(tokenizer.encode, (request.prompt, f"{text}and so on and on"))
        shown = whole[len(prompt) - 1 : len(prompt) + request.body["max_tokens"]]
        before, after = tokenizer.decode(shown[:1]), tokenizer.decode(shown)
        return completion("" if after.endswith("\ufffd") else after[len(before) :], finish="length")

    return scripted_server(script)


@pytest.fixture
def small(tmp_path):
    """A key with a small alphabet and its marked text."""
    key = Key.for_experiment("small", replace(Scheme.load("default"), alphabet=SMALL_ALPHABET))
    return key, write_jsonl(tmp_path / "small.jsonl", marked_texts(key.watermark, 1))


@pytest.mark.parametrize("has_guard_token", [True, False])
def test_no_bet_is_lost_to_a_server_that_decodes_with_one_token_of_context(
    against, small, has_guard_token
):
    key, marked = small
    result = against(tgi(key.watermark, has_guard_token), "--samples", 8, key=key, marked=marked)
    curve = result.verdict.details["stepwise"]["curve"]
    assert result.verdict.verdict == "detected"
    assert all(after > before + 0.5 for before, after in pairwise([0, *curve]))


def test_a_whole_syllable_is_never_taken_back():
    assert begun.take_back("word\u2060ab", "ab\u2060", 2) is None
    assert begun.take_back("word\u2060a", "ab\u2060", 2) == ("word", 1, 5)
    assert begun.continuation("\u2060ba next", 1, "ab\u2060") == "a next"
    assert begun.continuation("\u2060b next", 1, "ab\u2060") == " next"


def scores_from(server, api, prompt, alphabet, **options):
    """What the probe found, and the log-probability of each character after the prompt."""
    model, answers = EndpointModel(server.url, "m", **options), []
    access = model.probe(Needs(api, Sampling(), "auto", len(alphabet), None, False))
    model.adopt(access)
    server.requests.clear()
    sampling = Sampling(chat=api == "chat", user_turn="Go on:" if api == "chat" else None)
    requests = [Request(name, prompt, 0) for name in ("one", "two")]
    model.score(requests, alphabet, sampling, lambda request, answer: answers.append(answer))
    return access, log_probabilities(answers[-1].forks, alphabet)


@pytest.mark.parametrize("kind", ["byte fallback", "merging", "one token a character"])
def test_chosen_tokens_give_what_an_echo_gives_for_far_less(key, tmp_path, kind):
    alphabet = key.scheme.alphabet
    folder, prompt = write_random_model(tmp_path, kind, alphabet), f"{prose(5)} {alphabet[9]}"
    with model_server(folder, "vllm") as server:
        access, chosen = scores_from(server, "completions", prompt, alphabet)
    assert len(server.requests) == 2 * access.cost == 8
    assert sum(str(each.prompt).count(prompt[:20]) for each in server.requests) == 2
    with model_server(folder, "older vllm") as server:
        access, echoed = scores_from(server, "completions", prompt, alphabet)
    assert chosen == pytest.approx(echoed, abs=0.01)
    assert max(echoed) - min(echoed) > 1


def test_chosen_tokens_that_contradict_the_echo_are_not_used(learned):
    def shifted(request, response):
        for choice in response[1]["choices"] if "logprob_token_ids" in request.body else ():
            (top,) = choice["logprobs"]["top_logprobs"]
            top |= {name: score - 3 for name, score in top.items()}
        return response

    with model_server(learned.model, "vllm", shifted) as server:
        access, _ = scores_from(server, "completions", "the map", SMALL_ALPHABET)
    assert (access.bets, access.dialect["id_requests"]) == ("probabilities", 0)


@pytest.mark.parametrize("status", [None, 504, 413])
def test_fewer_rivals_are_sent_at_once_after_a_timeout(learned, monkeypatch, status):
    post = openai.OpenAI.post

    def is_too_many(prompt):
        return isinstance(prompt, list) and len(prompt) > 5

    def impatient(client, path, body, **options):
        """The client's own timeout, without the wait."""
        response = post(client, path, body=body, **options)
        if is_too_many(body["prompt"]):
            raise openai.APITimeoutError(SimpleNamespace(headers={}))
        return response

    def overtaxed(request, response):
        return failure(status) if status and is_too_many(request.prompt) else response

    with model_server(learned.model, "older vllm") as server:
        _, expected = scores_from(server, "completions", "the map", SMALL_ALPHABET)
    monkeypatch.setattr(openai.OpenAI, "post", impatient)
    with model_server(learned.model, "older vllm", overtaxed) as server:
        _, scores = scores_from(server, "completions", "the map", SMALL_ALPHABET, concurrency=1)
    assert scores == pytest.approx(expected, abs=0.01)
    assert [len(each.prompt) for each in server.requests] == [24, 6] + [2] * 24
    asked = "".join(prompt[-1] for each in server.requests[2:] for prompt in each.prompt)
    assert asked == SMALL_ALPHABET * 2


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
