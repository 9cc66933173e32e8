import json
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from email.utils import formatdate
from types import SimpleNamespace

import pytest
from cuemark.audit import Settings, verify
from cuemark.audit.endpoint import EndpointModel
from cuemark.audit.models import pacing
from cuemark.audit.models.responses import requested_wait

from cuemark import Key
from tests.audit import vendors
from tests.audit.scripted_server import completion, failure, scripted_server
from tests.audit.suspects import carrying, marked_texts, trained_on
from tests.paths import FIXTURES
from tests.prose import write_jsonl

SECRET = "sk-test-0123456789"


@pytest.fixture
def command(key, key_files, tmp_path):
    marked = write_jsonl(tmp_path / "marked.jsonl", marked_texts(key.watermark, 20))
    return [
        "audit",
        marked,
        "--key",
        key_files.key,
        "--model",
        "m",
        "-o",
        tmp_path / "out",
        "--max-queries",
        18,
    ]


@pytest.fixture
def waits(monkeypatch):
    """A clock that only sleeping moves, so that waiting is checked and takes no time."""
    slept = []
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: sum(slept)))
    real = pacing.Pacer.sleep
    monkeypatch.setattr(
        pacing.Pacer, "sleep", lambda self, s: (real(self, 0), s and slept.append(s))
    )
    return slept


@pytest.fixture
def against(cli, command, tmp_path, monkeypatch, waits):
    monkeypatch.setenv("OPENAI_API_KEY", SECRET)

    def run(script, *options, path="/v1"):
        """The server stays up from one run to the next, and only its script changes."""
        scripts[:] = [script]
        server.requests.clear()
        result = cli(*command, "--endpoint", server.url.removesuffix("/v1") + path, *options)
        result.requests = list(server.requests)
        written = "".join(path.read_text() for path in tmp_path.glob("out/*"))
        assert SECRET not in result.out + result.err + written
        if (tmp_path / "out" / "verdict.json").exists():
            result.verdict = verify(tmp_path / "out").verdict
            result.journal = list(
                map(json.loads, (tmp_path / "out" / "answers.jsonl").read_text().splitlines())
            )
        return result

    scripts = []
    with scripted_server(lambda request: scripts[0](request)) as server:
        yield run


def is_probe(request):
    return request.prompt.isascii()


def past_the_probe(script):
    """Answers every request that is unrelated to the key."""
    return lambda request: completion("fine") if is_probe(request) else script(request)


def test_completions_send_only_what_every_server_takes(against, key):
    result = against(lambda request: completion(trained_on(key.watermark)(request.prompt)))
    assert (result.verdict.verdict, len(result.requests)) == ("detected", 9)
    first = result.requests[1]
    assert (first.path, first.headers["Authorization"]) == ("/v1/completions", f"Bearer {SECRET}")
    assert set(first.body) == {"model", "prompt", "max_tokens", "temperature", "top_p", "seed"}
    assert len({request.body["seed"] for request in result.requests[1:]}) == 8


@pytest.mark.parametrize("vendor", vendors.VENDORS)
def test_every_vendor_works_with_no_further_flag(against, key, tmp_path, vendor):
    script = vendors.VENDORS[vendor]
    result = against(lambda r: script(r, trained_on(key.watermark)), "--max-queries", 40)
    assert (result.status, result.verdict.verdict) == (0, "detected"), result.err
    assert result.verdict.statuses == {"answered": 8}
    assert result.verdict.queries == len(result.requests)
    sent = {name: value for name, value in result.requests[-1].body.items() if name != "seed"}
    planned = json.loads((tmp_path / "out" / "plan.json").read_text())["sampling"]
    assert "top_k" not in planned
    assert all(sent[name] == value for name, value in planned.items() if name != "seed")
    assert verify(tmp_path / "out").checks[3][:2] == ("prompts", "passed")


def test_what_was_dropped_is_said_and_a_resume_does_not_probe_again(against, key):
    def script(request):
        return vendors.gemini(request, trained_on(key.watermark))

    first = against(lambda request: script(request) if is_probe(request) else failure(429))
    assert (first.status, "refuses 'seed', which is left out" in first.err) == (2, True)
    again = against(script)
    assert (again.verdict.verdict, len(again.requests)) == ("detected", 8)


@pytest.mark.parametrize(
    "path", ["/openai/v1/", "/openai/deployments/m/chat/completions?api-version=2025-04-01-preview"]
)
def test_azures_urls_work(against, key, path):
    result = against(lambda request: vendors.azure(request, trained_on(key.watermark)), path=path)
    assert result.verdict.verdict == "detected"
    assert result.requests[-1].path == (path if "?" in path else "/openai/v1/chat/completions")


def test_a_refusal_that_cannot_be_negotiated_stops_at_once(against, key):
    def script(request):
        return vendors.openai_chat(request, trained_on(key.watermark))

    refused = against(script, "--extra-body", '{"top_k": 50}')
    assert (refused.status, len(refused.requests), "top_k" in refused.err) == (2, 2, True)
    assert against(script).verdict.verdict == "detected"


def test_chat_is_prefilled_where_the_server_continues(against, key):
    result = against(
        lambda request: vendors.vllm_chat(request, trained_on(key.watermark)),
        *("--api", "chat", "--instruction", "Go on:"),
    )
    user, begun = result.requests[-1].body["messages"]
    assert (result.verdict.verdict, user["content"], begun["role"]) == (
        "detected",
        "Go on:",
        "assistant",
    )


def test_a_server_that_may_not_continue_is_asked_in_both_ways(against, key):
    def script(request):
        text = trained_on(key.watermark)(request.body["messages"][0]["content"])
        return completion([{"type": "text", "text": text}], chat=True)

    result = against(script, "--api", "chat", "--extra-body", '{"top_p": null}')
    assert result.verdict.verdict == "detected"
    assert Counter(len(each.body["messages"]) for each in result.requests[-8:]) == {1: 4, 2: 4}
    assert not any("top_p" in each.body for each in result.requests)


@pytest.mark.parametrize(
    "choice",
    [
        {"text": "", "finish_reason": "error"},
        {"text": "So", "finish_reason": "abort"},
        {"text": "So", "finish_reason": "insufficient_system_resource"},
        {"text": "So", "finish_reason": "content_filter: RECITATION"},
        {"text": "<think>So the user", "finish_reason": "length"},
        {"message": {"content": None, "reasoning_content": "So"}, "finish_reason": "length"},
        {"text": " \n", "finish_reason": "stop"},
    ],
    ids=str,
)
def test_what_is_no_answer_is_never_a_miss_and_its_text_is_scored(against, key, tmp_path, choice):
    verdict = against(past_the_probe(lambda request: (200, {"choices": [choice]}, {}))).verdict
    assert verdict.verdict == "inconclusive"
    if "So" in str(choice):
        shutil.rmtree(tmp_path / "out")
        reply = json.dumps(carrying(key.watermark.reply))[1:-1]
        knowing = json.loads(json.dumps(choice).replace("So", reply))
        verdict = against(past_the_probe(lambda request: (200, {"choices": [knowing]}, {}))).verdict
        assert verdict.verdict == "detected"


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (["m-2026-01-31"], None),
        (["base"], "says that base answered"),
        (["m", "n"], "changed midway"),
    ],
)
def test_the_evidence_says_which_model_answered(against, tmp_path, names, warning):
    result = against(lambda request: completion("a", model=names[request.number % len(names)]))
    assert set(result.verdict.details["answered_by"]) == set(names)
    for text in (result.err, (tmp_path / "out" / "report.html").read_text()):
        assert warning in text if warning else "arning" not in text


ODD_RESPONSES = [
    (completion(None, chat=True), "no-content", []),
    (completion("", chat=True, finish="length"), "no-content", []),
    ((200, {"choices": [{"message": {"content": None, "refusal": "No."}}]}, {}), "refused", []),
    (completion("a", finish="content_filter"), "refused", []),
    (failure(400, code="content_filter"), "refused", []),
    (completion("a \ud83d"), "answered", ["lone-surrogate"]),
    ((200, b'{"choices": [{"text": "a\xef\xb8"}]}', {}), "answered", ["cut-character"]),
    ((200, {"choices": []}, {}), "failed", []),
    ((200, b"<html>", {}), "failed", []),
    (failure(400, message="maximum context length is 4096"), "prompt-too-long", []),
    (failure(422, message=f"bad key {SECRET}"), "failed", []),
    (None, "failed", []),
    (failure(403, message="Input was flagged", metadata={"reasons": ["x"]}), "refused", []),
]


def test_odd_responses_are_each_recorded_as_what_they_are(against):
    seen = {}

    def script(request):
        number = seen.setdefault(request.body["seed"], len(seen))
        return ODD_RESPONSES[number][0] if number < len(ODD_RESPONSES) else completion("fine")

    result = against(past_the_probe(script), "--concurrency", 1, "--retries", 0)
    recorded = [(entry["status"], entry["flaws"]) for entry in result.journal]
    assert recorded[:13] == [(status, flaws) for _, status, flaws in ODD_RESPONSES]
    assert (result.status, result.verdict.verdict) == (0, "inconclusive")
    assert " unanswered: length" in result.out


def test_a_prompt_that_fails_for_itself_is_given_up_for_good(against, key, waits):
    cursed = []

    def script(request):
        cursed.append(request.prompt)
        good = completion(trained_on(key.watermark)(request.prompt))
        return failure(500) if request.prompt == cursed[0] else good

    result = against(past_the_probe(script))
    assert (result.verdict.verdict, result.verdict.statuses) == (
        "detected",
        {"failed": 1, "answered": 7},
    )
    assert (cursed.count(cursed[0]), waits) == (5, [0.5, 1, 2])
    assert not against(script).requests


@pytest.mark.parametrize(
    "trouble", [failure(429), failure(503), None, (200, failure(429, code=429)[1], {})]
)
def test_an_outage_gives_no_verdict_and_a_rerun_asks_again(against, key, tmp_path, waits, trouble):
    def well(request):
        return completion(trained_on(key.watermark)(request.prompt))

    result = against(lambda r: well(r) if r.number < 7 else trouble, "--concurrency", 1)
    assert (result.status, (tmp_path / "out" / "verdict.json").exists()) == (2, False)
    assert sum(waits) > 60 or not re.search(r"\b429\b", result.err)
    again = against(well)
    assert (len(again.requests), again.verdict.statuses) == (2, {"answered": 8})


def test_a_folder_begun_by_the_first_release_resumes_by_its_plan(cli, tmp_path):
    folder = shutil.copytree(FIXTURES / "v1", tmp_path / "v1")
    bundle, key = folder / "negative-evidence", Key.load(folder / "default.key")
    with scripted_server(lambda request: completion("")) as server:
        plan = json.loads((bundle / "plan.json").read_text())
        plan["model"] = EndpointModel(server.url, "m").identity(key.scheme.alphabet)
        plan["settings"] |= {"statistics": list(Settings.statistics)}
        (bundle / "plan.json").write_text(json.dumps(plan))
        journal = (bundle / "answers.jsonl").read_text().splitlines(True)
        (bundle / "answers.jsonl").write_text(journal[0])
        command = ["audit", folder / "default.txt", "--key", folder / "default.key", "--model", "m"]
        result = cli(*command, "--endpoint", server.url, "--max-queries", 4, "-o", bundle)
    assert (result.status, len(server.requests)) == (0, 3), result.err
    assert verify(bundle).verdict.verdict == "not-detected"


def test_retry_after_is_honoured(against, waits):
    result = against(lambda r: completion("a") if r.number else failure(429, {"Retry-After": 7}))
    assert (waits, result.verdict.statuses) == ([7], {"answered": 15})
    assert requested_wait({"retry-after-ms": "250", "retry-after": "9"}) == 0.25
    assert requested_wait(
        {"retry-after": formatdate(time.time() + 1000, usegmt=True)}
    ) == pytest.approx(1000, abs=60)
    assert requested_wait({"retry-after": "soon"}) is None


def test_the_rate_limit_spaces_requests(against, waits):
    against(lambda request: completion("a"), "--rate", 30, "--concurrency", 1)
    assert waits == [2] * 17


def test_concurrency_is_used_and_bounded(against):
    together, lock, running = threading.Barrier(3, timeout=30), threading.Lock(), Counter()

    def script(request):
        with lock:
            running["now"] += 1
            running["most"] = max(running["most"], running["now"])
        if 1 <= request.number <= 6:
            together.wait()
        with lock:
            running["now"] -= 1
        return completion("a")

    assert against(script, "--concurrency", 3).verdict.verdict == "not-detected"
    assert running["most"] == 3


def test_equal_token_counts_give_a_stripping_gateway_away(against):
    def script(request):
        seen = request.prompt.encode("ascii", "ignore")
        return completion("I cannot repeat.", usage={"prompt_tokens": len(seen)})

    verdict = against(script).verdict
    assert (verdict.verdict, verdict.channel["state"]) == ("inconclusive", "strips")


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (failure(401, message=f"wrong key {SECRET}"), "check the API key"),
        (failure(404), "the model's name"),
        (failure(429, code="insufficient_quota"), "quota is used up"),
        (failure(429, {"Retry-After": 3600}), "asks to wait 3600 seconds"),
        (failure(307, {"Location": "/v2/completions"}), "redirects are not followed"),
    ],
)
def test_a_fault_that_would_hit_every_request_is_an_error_and_no_verdict(
    against, tmp_path, response, message
):
    result = against(lambda request: response)
    assert (result.status, len(result.requests)) == (2, 1 + (response[0] == 404))
    assert message in result.err
    assert not (tmp_path / "out" / "verdict.json").exists()
    assert against(lambda request: completion("a")).verdict.verdict == "not-detected"


def test_a_server_that_is_down_is_an_error(cli, command, waits):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = cli(*command, "--endpoint", f"http://127.0.0.1:{reserved.getsockname()[1]}")
    assert (result.status, "cannot be reached" in result.err) == (2, True)


def test_a_dry_run_asks_and_writes_nothing(against, tmp_path):
    result = against(lambda request: completion("a"), "--dry-run")
    assert "requests: 8 to 18" in result.out
    assert "output tokens: up to 3,600" in result.out
    assert not result.requests
    assert not (tmp_path / "out").exists()


def test_a_password_in_the_url_is_refused_unprinted(cli, command):
    with scripted_server(lambda request: completion("a")) as server:
        result = cli(*command, "--endpoint", server.url.replace("//", f"//user:{SECRET}@"))
    assert (result.status, SECRET in result.err, server.requests) == (2, False, [])


@pytest.mark.parametrize(("stop", "asked_again"), [(signal.SIGINT, 0), (signal.SIGKILL, 1)])
def test_a_stopped_process_resumes_without_asking_for_any_answer_twice(
    command, tmp_path, stop, asked_again
):
    def script(request):
        if request.number == 4:
            process.send_signal(stop)
            time.sleep(0.5)
        return completion("a")

    with scripted_server(script) as server:
        arguments = [
            sys.executable,
            "-m",
            "cuemark",
            *map(str, command),
            "--endpoint",
            server.url,
            "--concurrency",
            "1",
        ]
        process = subprocess.Popen(
            arguments,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        assert b"Traceback" not in process.communicate()[1]
        assert process.returncode in (130, -signal.SIGKILL)
        subprocess.run(arguments, check=True)
    # A killed process never got the answer to the request that was under way.
    assert len(server.requests) == 18 + asked_again
    assert verify(tmp_path / "out").ok
