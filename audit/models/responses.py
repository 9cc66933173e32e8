"""Reading what an OpenAI-compatible server sent, however oddly it is shaped."""

import json
import re
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import Any

from .interface import Answer, Status

_TOO_LONG = re.compile(
    r"context[_ ](?:length|size|window)|too long|must have less than|max_new_tokens` must be", re.I
)


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _parse(body: bytes) -> object:
    try:
        return json.loads(body.decode("utf-8-sig", errors="replace"))
    except (ValueError, RecursionError):
        return None


def read_success(body: bytes) -> Answer:
    response = _object(_parse(body))
    choices = response.get("choices")
    if not (isinstance(choices, list) and choices and isinstance(choices[0], dict)):
        return Answer(Status.FAILED, detail=f"a response with no choices: {error_text(body)}")
    message = _object(choices[0].get("message"))
    content = message.get("content") if message else choices[0].get("text")
    if isinstance(content, list):
        parts = (part if isinstance(part, str) else _object(part).get("text") for part in content)
        content = "".join(part for part in parts if isinstance(part, str))
    text = content if isinstance(content, str) else ""
    stop_reason = str(choices[0].get("finish_reason") or "")
    counted = _object(response.get("usage")).get("prompt_tokens")
    tokens = counted if type(counted) is int else None
    if message.get("refusal") or stop_reason == "content_filter":
        return Answer(Status.REFUSED, text, str(message.get("refusal") or stop_reason), tokens)
    # Empty at the length limit means that hidden reasoning used the limit up.
    if not isinstance(content, str) or (not text and stop_reason == "length"):
        return Answer(Status.NO_CONTENT, "", stop_reason, tokens)
    return Answer(Status.ANSWERED, text, stop_reason, tokens)


def error_fields(body: bytes) -> dict[str, Any]:
    response = _object(_parse(body))
    return _object(response.get("error")) or response


def error_text(body: bytes) -> str:
    fields = error_fields(body)
    message = fields.get("message") or fields.get("detail") or fields.get("error")
    return " ".join(str(message or body.decode(errors="replace")).split())


def read_failure(status: int, body: bytes) -> Answer:
    detail = f"HTTP {status}: {error_text(body)}"
    fields = error_fields(body)
    kind = f"{fields.get('code')} {fields.get('type')}"
    if "content_filter" in kind or "content_policy" in kind:
        return Answer(Status.REFUSED, detail=detail)
    too_long = status == 413 or (status in (400, 422) and _TOO_LONG.search(f"{kind} {detail}"))
    return Answer(Status.TOO_LONG if too_long else Status.FAILED, detail=detail)


def requested_wait(headers: Mapping[str, str]) -> float | None:
    """The seconds that `retry-after-ms` or `Retry-After` asks for."""
    for name, per_second in (("retry-after-ms", 1000), ("retry-after", 1)):
        if re.fullmatch(r"\d+(\.\d+)?", headers.get(name, "").strip()):
            return float(headers[name]) / per_second
    try:
        return max(
            0.0, parsedate_to_datetime(headers.get("retry-after", "")).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return None
