"""A model behind an OpenAI-compatible endpoint."""

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from cuemark import CuemarkError, stored
from cuemark.errors import needs_extra

from . import responses
from .interface import Answer, Deliver, Request, Sampling, Status
from .pacing import Pacer, StoppedError

with needs_extra("hosted", "an endpoint"):
    import openai

DEFAULT_KEY_VARIABLE = "OPENAI_API_KEY"
_LONGEST_WAIT = 120
_LONGEST_DETAIL = 300
_WORTH_RETRYING = {408, 409, 429, *range(500, 600)}
# These say nothing about the model and would hit every request, so they end the run instead.
_ADVICE = {
    **dict.fromkeys((301, 302, 303, 307, 308), "redirects are not followed: give the final URL"),
    **dict.fromkeys((401, 403), "check the API key"),
    402: "the account is out of credit",
    **dict.fromkeys((404, 405), "check the URL, the model's name and --api"),
}


@dataclass(eq=False)
class EndpointModel:
    """One prompt a request, with nothing but the fields that every server accepts.

    The key is read from the environment variable `api_key_env`, and `rate` is per minute.
    `extra_body` adds fields to each request, and a None there takes one away.
    """

    endpoint: str
    model: str
    api_key_env: str | None = None
    concurrency: int = 4
    rate: float | None = None
    retries: int = 3
    timeout: float = 120.0
    extra_body: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.endpoint = _checked_url(self.endpoint)
        if not (1 <= self.concurrency <= 256 and 0 <= self.retries <= 20):
            raise CuemarkError("'concurrency' must be from 1 to 256, and 'retries' from 0 to 20")
        if not 0 < self.timeout < math.inf or not (self.rate is None or 0 < self.rate < math.inf):
            raise CuemarkError("'timeout' and 'rate' must be above 0")
        if reserved := {"model", "prompt", "messages", "stream", "n"} & set(self.extra_body):
            raise CuemarkError(f"'extra_body' must not set {', '.join(sorted(reserved))}")
        self._pacer = Pacer(self.rate)
        self._limit_name = "max_tokens"
        self._settled = False

    def identity(self, alphabet: str) -> stored.Record:
        extra = dict(self.extra_body)
        return {"kind": "endpoint", "name": self.model, "endpoint": self.endpoint, "extra": extra}

    def _api_key(self) -> str:
        key = os.environ.get(self.api_key_env or DEFAULT_KEY_VARIABLE, "").strip()
        # The name is not quoted: somebody may have given the key itself by mistake.
        if self.api_key_env and not key:
            raise CuemarkError("the environment variable that --api-key-env names is not set")
        if not (key.isascii() and key.isprintable()):
            raise CuemarkError("the API key holds characters that a header cannot carry")
        return key

    def _redacted(self, text: str) -> str:
        # Shorter ones are placeholders such as "none", which ordinary text also holds.
        key = self._api_key()
        return text.replace(key, "[API key]") if len(key) >= 8 else text

    @cached_property
    def _client(self) -> openai.OpenAI:
        return openai.OpenAI(
            base_url=self.endpoint,
            api_key=self._api_key() or "none",
            max_retries=0,
            timeout=self.timeout,
            http_client=openai.DefaultHttpxClient(follow_redirects=False),
        )

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        self._pacer.stopping.clear()
        # The first goes alone: it finds a wrong key or parameter name before the rest are sent.
        alone = 0 if self._settled else 1
        for group in (requests[:alone], requests[alone:]):
            self._ask_all(group, sampling, deliver)
        self._settled = True

    def _ask_all(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        def ask(request: Request) -> None:
            try:
                answer = self._ask(request, sampling)
                detail = self._redacted(answer.detail)[:_LONGEST_DETAIL]
                deliver(request, replace(answer, text=self._redacted(answer.text), detail=detail))
            except StoppedError:
                pass
            except BaseException:
                self._pacer.stopping.set()
                raise

        # Leaving the pool waits for requests under way, so even Ctrl-C loses no paid answer.
        with ThreadPoolExecutor(self.concurrency) as pool:
            try:
                for future in as_completed([pool.submit(ask, request) for request in requests]):
                    future.result()
            except BaseException:
                self._pacer.stopping.set()
                raise

    def _ask(self, request: Request, sampling: Sampling) -> Answer:
        attempt = 0
        while True:
            self._pacer.wait_for_turn()
            limit_name, last = self._limit_name, attempt == self.retries
            try:
                return responses.read_success(self._post(request, sampling, limit_name))
            except openai.APIStatusError as error:
                status, body = error.status_code, error.response.content
                parameter = responses.error_fields(body).get("param")
                if status == 400 and sampling.chat and parameter == limit_name == "max_tokens":
                    self._limit_name = "max_completion_tokens"
                    continue
                self._stop_if_hopeless(status, body)
                if last or status not in _WORTH_RETRYING:
                    return responses.read_failure(status, body)
                wait = responses.requested_wait(error.response.headers)
            except openai.APIConnectionError as error:
                cause = type(error.__cause__ or error).__name__
                if last and cause.startswith(("Connect", "Proxy")):
                    raise self._ended(f"cannot be reached ({cause})") from None
                if last:
                    return Answer(Status.FAILED, detail=f"the connection failed: {cause}")
                wait = None
            self._wait_to_retry(wait, attempt)
            attempt += 1

    def _wait_to_retry(self, requested: float | None, attempt: int) -> None:
        if requested is None:
            self._pacer.sleep(min(0.5 * 2**attempt, 30))
        elif requested > _LONGEST_WAIT:
            raise self._ended(f"asks to wait {requested:.0f} seconds")
        else:
            self._pacer.hold_back(requested)

    def _stop_if_hopeless(self, status: int, body: bytes) -> None:
        out_of_quota = status == 429 and b"insufficient_quota" in body
        advice = "the quota is used up" if out_of_quota else _ADVICE.get(status)
        if advice:
            said = self._redacted(responses.error_text(body))[:_LONGEST_DETAIL]
            raise self._ended(f"answered HTTP {status} ({said!a}): {advice}") from None

    def _ended(self, cause: str) -> CuemarkError:
        return CuemarkError(f"{self.endpoint}: {cause}. Answers so far are kept for a rerun")

    def _post(self, request: Request, sampling: Sampling, limit_name: str) -> bytes:
        fields = {
            "model": self.model,
            limit_name: sampling.max_tokens,
            "temperature": sampling.temperature,
            "top_p": sampling.top_p,
            "seed": request.seed,
            **self.extra_body,
        }
        body = {name: value for name, value in fields.items() if value is not None}
        prompt = request.prompt.encode(errors="replace").decode()
        if sampling.chat:
            path, body["messages"] = "/chat/completions", [{"role": "user", "content": prompt}]
        else:
            path, body["prompt"] = "/completions", prompt
        # As bytes, because the client's own parsing fails on the odd responses that we must record.
        return self._client.post(path, cast_to=bytes, body=body)


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.strip().isprintable():
        raise CuemarkError("the endpoint must be a URL such as http://localhost:8000/v1")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise CuemarkError(
            "the endpoint must hold no password and no query, since it goes into the evidence: "
            f"put the key in {DEFAULT_KEY_VARIABLE}"
        )
    path = parts.path.rstrip("/").removesuffix("/chat/completions").removesuffix("/completions")
    return f"{parts.scheme}://{parts.netloc}{path or '/v1'}"
