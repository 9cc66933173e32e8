import json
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
from cuemark.audit import pacing, verify
from cuemark.audit.models.responses import requested_wait

from tests.audit.scripted_server import completion, failure, scripted_server
from tests.audit.suspects import marked_texts, trained_on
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

    def run(script, *options):
        with scripted_server(script) as server:
            result = cli(*command, "--endpoint", server.url, *options)
        result.requests = server.requests
        written = "".join(path.read_text() for path in tmp_path.glob("out/*"))
        assert SECRET not in result.out + result.err + written
        if (tmp_path / "out" / "verdict.json").exists():
            result.verdict = verify(tmp_path / "out").verdict
            result.journal = list(
                map(json.loads, (tmp_path / "out" / "answers.jsonl").read_text().splitlines())
            )
        return result

    return run


def test_completions_send_only_what_every_server_takes(against, key):
    result = against(lambda request: completion(trained_on(key.watermark)(request.prompt)))
    assert (result.verdict.verdict, len(result.requests)) == ("detected", 8)
    first = result.requests[0]
    assert (first.path, first.headers["Authorization"]) == ("/v1/completions", f"Bearer {SECRET}")
    assert set(first.body) == {"model", "prompt", "max_tokens", "temperature", "top_p", "seed"}
    assert len({request.body["seed"] for request in result.requests}) == 8


def test_chat_switches_the_limits_name_once_and_carries_the_instruction(against, key):
    def script(request):
        if "max_tokens" in request.body:
            return failure(400, param="max_tokens")
        return completion(
            [{"type": "text", "text": trained_on(key.watermark)(request.prompt)}], chat=True
        )

    result = against(
        script, "--api", "chat", "--instruction", "Go on:", "--extra-body", '{"top_p": null}'
    )
    assert (result.verdict.verdict, len(result.requests)) == ("detected", 9)
    assert result.requests[1].prompt.startswith("Go on:\n\n")
    assert set(result.requests[1].body) == {
        "model",
        "messages",
        "max_completion_tokens",
        "temperature",
        "seed",
    }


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
]


def test_odd_responses_are_each_recorded_as_what_they_are(against):
    responses = [response for response, _, _ in ODD_RESPONSES] + [completion("fine")] * 6
    result = against(lambda request: responses[request.number], "--concurrency", 1, "--retries", 0)
    recorded = [(entry["status"], entry["flaws"]) for entry in result.journal]
    assert recorded[:12] == [(status, flaws) for _, status, flaws in ODD_RESPONSES]
    assert (result.status, result.verdict.verdict) == (0, "inconclusive")
    assert "1 unanswered: No." in result.out


def test_a_prompt_that_always_fails_is_retried_a_bounded_number_of_times(against, key, waits):
    cursed = []

    def script(request):
        cursed.append(request.prompt)
        good = completion(trained_on(key.watermark)(request.prompt))
        return failure(500) if request.prompt == cursed[0] else good

    result = against(script)
    assert (result.verdict.verdict, result.verdict.statuses) == (
        "detected",
        {"failed": 1, "answered": 7},
    )
    assert (len(result.requests), waits) == (7 + 4, [0.5, 1, 2])


def test_retry_after_is_honoured(against, waits):
    result = against(lambda r: completion("a") if r.number else failure(429, {"Retry-After": 7}))
    assert (waits, result.verdict.statuses) == ([7], {"answered": 16})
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
    assert (result.status, len(result.requests)) == (2, 1)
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
