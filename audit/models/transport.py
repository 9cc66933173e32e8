"""Getting one request to a server and its response back: the URL, the key, waits and retries."""

import os
import re
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from cuemark import CuemarkError, stored
from cuemark.errors import needs_extra

from . import responses
from .pacing import Pacer

with needs_extra("hosted", "an endpoint"):
    import openai

DEFAULT_KEY_VARIABLE = "OPENAI_API_KEY"
LONGEST_DETAIL = 300
_LONGEST_WAIT = 120
RATE_LIMITED, NO_CONNECTION = 429, 0
_PASSING = {NO_CONNECTION, 408, 409, 424, RATE_LIMITED, *range(500, 600)} - {501}
# What a request gets that asks for too much at once. 524 is Cloudflare's timeout.
_OVERTAXED = {408, 413, 504, 524}
# These say nothing about the model and would hit every request, so they end the run at once.
_ADVICE = {
    **dict.fromkeys((301, 302, 303, 307, 308), "redirects are not followed: give the final URL"),
    401: "check the API key",
    402: "the account is out of credit",
}
_LAST_ADVICE = {
    403: "check the API key",
    RATE_LIMITED: "the rate limit holds: run it again later, or lower --rate",
    **dict.fromkeys((404, 405), "check the URL, the model's name and --api"),
    **dict.fromkeys((400, 422), "change the options or --extra-body, and run it again"),
}


class Reply(NamedTuple):
    """`said` is the server's complaint, if it has one."""

    status: int
    response: dict[str, Any]
    said: str = ""
    streamed: bool = False
    timed_out: bool = False

    @property
    def ok(self) -> bool:
        return self.status == 200

    @property
    def may_pass(self) -> bool:
        return self.status in _PASSING

    @property
    def was_too_much(self) -> bool:
        return self.timed_out or self.status in _OVERTAXED


class Transport:
    def __init__(
        self, url: str, api_key_env: str | None, rate: float | None, retries: int, timeout: float
    ) -> None:
        self.url = url
        self.pacer = Pacer(rate)
        self._api_key_env = api_key_env
        self._retries = retries
        self._timeout = timeout

    def _api_key(self) -> str:
        key = os.environ.get(self._api_key_env or DEFAULT_KEY_VARIABLE, "").strip()
        # The name is not quoted: somebody may have given the key itself by mistake.
        if self._api_key_env and not key:
            raise CuemarkError("the environment variable that --api-key-env names is not set")
        if not (key.isascii() and key.isprintable()):
            raise CuemarkError("the API key holds characters that a header cannot carry")
        return key

    def _redacted(self, body: bytes) -> bytes:
        # Shorter ones are placeholders such as "none", which ordinary text also holds.
        if len(key := self._api_key().encode()) < 8:
            return body
        return body.replace(key, b"[API key]").replace(key.replace(b"/", b"\\/"), b"[API key]")

    @cached_property
    def _client(self) -> openai.OpenAI:
        base, _, query = self.url.partition("?")
        key = self._api_key() or "none"
        is_azure = bool(query) or urlsplit(base).path.startswith("/openai/")
        return openai.OpenAI(
            base_url=base,
            api_key=key,
            default_headers={"api-key": key} if is_azure else None,
            default_query=dict(parse_qsl(query)),
            max_retries=0,
            timeout=self._timeout,
            http_client=openai.DefaultHttpxClient(follow_redirects=False),
        )

    def send(
        self, body: stored.Record, retries: int | None = None, can_shrink: bool = False
    ) -> Reply:
        """Return the first reply that waiting would not change, or the last.

        A request that `can_shrink` is not sent again after it was too much.
        """
        attempt, retries = 0, self._retries if retries is None else retries
        while True:
            self.pacer.wait_for_turn()
            reply, wait = self._post(body)
            if "insufficient_quota" in str(responses.error_fields(reply.response)) and not reply.ok:
                raise self.ended(reply, "the quota is used up")
            if reply.status in _ADVICE:
                raise self.ended(reply, _ADVICE[reply.status])
            if not reply.may_pass or attempt == retries or (can_shrink and reply.was_too_much):
                return reply
            self._wait_to_retry(reply, wait, attempt)
            attempt += 1

    def _post(self, body: stored.Record) -> tuple[Reply, float | None]:
        path = "/chat/completions" if "messages" in body else "/completions"
        wait = None
        try:
            # As bytes, because the client's own parsing fails on odd responses that we must record.
            status, data = 200, self._client.post(path, cast_to=bytes, body=body)
        except openai.APIStatusError as error:
            status, data = error.status_code, error.response.content
            wait = responses.requested_wait(error.response.headers)
        except openai.APITimeoutError:
            said = f"no answer in {self._timeout:g} seconds (--timeout)"
            return Reply(NO_CONNECTION, {}, said, timed_out=True), None
        except openai.APIConnectionError as error:
            cause = type(error.__cause__ or error).__name__
            return Reply(NO_CONNECTION, {}, f"the connection failed: {cause}"), None
        data = self._redacted(data)
        response = responses.parse(data)
        # A gateway that has sent its headers can report the status only in the body.
        code = responses.as_object(response.get("error")).get("code")
        if status == 200 and code in (402, RATE_LIMITED) and not responses.choices_of(response):
            status = code
        said = responses.error_text(response) or " ".join(
            data[:999].decode(errors="replace").split()
        )
        return Reply(status, response, said[:LONGEST_DETAIL], responses.is_stream(data)), wait

    def _wait_to_retry(self, reply: Reply, requested: float | None, attempt: int) -> None:
        if requested is not None and requested > _LONGEST_WAIT:
            raise self.ended(reply, f"it asks to wait {requested:.0f} seconds")
        if requested is not None:
            self.pacer.hold_back(requested)
        elif reply.status == RATE_LIMITED:
            # 4, 16 and 64 seconds: longer than a limit by the minute lasts.
            self.pacer.hold_back(4 ** min(attempt + 1, 3))
        else:
            self.pacer.sleep(min(0.5 * 2**attempt, 30))

    def ended(self, reply: Reply, advice: str | None = None) -> CuemarkError:
        advice = advice or _LAST_ADVICE.get(reply.status, "run it again when the server is back")
        cause = f"answered HTTP {reply.status}" if reply.status else "cannot be reached"
        return CuemarkError(
            f"{self.url}: {cause} ({reply.said!a}): {advice}. Answers so far are kept for a rerun"
        )


def checked_url(url: str) -> str:
    """The base of the API. Azure's `api-version` is the one query that it may have."""
    try:
        parts = urlsplit(url.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.strip().isprintable():
        raise CuemarkError("the endpoint must be a URL such as http://localhost:8000/v1")
    if (
        "@" in parts.netloc
        or parts.fragment
        or not re.fullmatch(r"(api-version=[\w.-]+)?", parts.query)
    ):
        raise CuemarkError(
            "the endpoint must hold no password and no query but api-version, since it goes into "
            f"the evidence: put the key in {DEFAULT_KEY_VARIABLE}"
        )
    path = parts.path.rstrip("/").removesuffix("/chat/completions").removesuffix("/completions")
    if (path == "/openai" and not parts.query) or (
        not path and str(parts.hostname).endswith(".azure.com")
    ):
        path = "/openai/v1"
    return f"{parts.scheme}://{parts.netloc}{path or '/v1'}{'?' * bool(parts.query)}{parts.query}"
