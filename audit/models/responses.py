"""Reading what an OpenAI-compatible server sent, however oddly it is shaped."""

import json
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from email.utils import parsedate_to_datetime
from typing import Any

from .interface import Answer, Status, is_unfinished_thought

_TOO_LONG = re.compile(
    r"""
      context[_ ](?:length|size|window) | too[ ]long       # context_length_exceeded
    | must[ ]have[ ]less[ ]than | max_new_tokens`[ ]must[ ]be  # `inputs` must have less than 1024
    """,
    re.IGNORECASE | re.VERBOSE,
)
_MODERATED = re.compile(r"content_filter|content_policy|moderat|flagged", re.I)
_FILTERED_ENDING = re.compile(
    r"content_filter|safety|recitation|refusal|blocklist|prohibited", re.I
)
_FAILED_ENDING = re.compile(r"error|abort|insufficient_system_resource|cancel|timeout", re.I)
_CUT_ENDINGS = ("length", "max_tokens", "model_length")
_REASONING = ("reasoning_content", "reasoning")
_EVENT = re.compile(rb"^data: ?(.*)$", re.MULTILINE)


def as_object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def is_stream(body: bytes) -> bool:
    return body.lstrip().startswith((b"data:", b"event:", b":"))


def parse(body: bytes) -> dict[str, Any]:
    """The response as one object, also if it was streamed or came inside a list."""
    if is_stream(body):
        return _joined(as_object(_json(event)) for event in _EVENT.findall(body))
    value = _json(body)
    return as_object(value[0] if isinstance(value, list) and value else value)


def _json(data: bytes) -> object:
    try:
        return json.loads(data.decode("utf-8-sig", errors="replace"))
    except (ValueError, RecursionError):
        return None


def _joined(events: Iterable[dict[str, Any]]) -> dict[str, Any]:
    response: dict[str, Any] = {}
    choices: dict[str, dict[str, Any]] = defaultdict(lambda: {"message": {}})
    for event in events:
        response |= {name: value for name, value in event.items() if value}
        for part in map(as_object, as_list(event.get("choices"))):
            choice = choices[str(part.get("index", 0))]
            choice["finish_reason"] = part.get("finish_reason") or choice.get("finish_reason")
            for name, text in (
                {"content": part.get("text")} | as_object(part.get("delta"))
            ).items():
                if isinstance(text, str):
                    choice["message"][name] = choice["message"].get(name, "") + text
    for choice in choices.values():
        choice["finish_reason"] = choice["finish_reason"] or "error: the stream broke off"
    return response | {"choices": list(choices.values())}


def choices_of(response: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [each for each in as_list(response.get("choices")) if isinstance(each, dict)]


def _texts(choice: Mapping[str, Any]) -> tuple[str, str | None]:
    """The reasoning, and the answer itself if there is one."""
    message = as_object(choice.get("message"))
    content = message.get("content") if message else choice.get("text")
    thoughts = [message[name] for name in _REASONING if isinstance(message.get(name), str)][:1]
    if isinstance(content, list):
        thoughts += [_parts(as_object(part).get("thinking")) for part in content]
        content = _parts(content)
    return "".join(thoughts), content if isinstance(content, str) else None


def _parts(value: object) -> str:
    parts = value if isinstance(value, list) else [value]
    texts = (part if isinstance(part, str) else as_object(part).get("text") for part in parts)
    return "".join(text for text in texts if isinstance(text, str))


def _whole_text(choice: Mapping[str, Any]) -> str:
    return "\n".join(filter(None, _texts(choice)))


def thinks(response: Mapping[str, Any]) -> bool:
    details = as_object(as_object(response.get("usage")).get("completion_tokens_details"))
    return bool(details.get("reasoning_tokens")) or any(
        _texts(choice)[0] or "<think>" in _whole_text(choice) for choice in choices_of(response)
    )


def prompt_tokens(response: Mapping[str, Any]) -> int | None:
    counted = as_object(response.get("usage")).get("prompt_tokens")
    return counted if type(counted) is int else None


def completion_tokens(response: Mapping[str, Any]) -> int | None:
    counted = as_object(response.get("usage")).get("completion_tokens")
    return counted if type(counted) is int else None


def is_cut_off(answer: Answer) -> bool:
    """The length limit was used up before any answer began."""
    return answer.status == Status.NO_CONTENT and answer.detail.lower() in _CUT_ENDINGS


def read_success(response: Mapping[str, Any]) -> Answer:
    """Whatever text came is kept and scored. The status only says whether it can be a miss."""
    model = response["model"][:200] if isinstance(response.get("model"), str) else ""
    if not (choices := choices_of(response)):
        said = error_text(response) or "nothing"
        status = Status.REFUSED if _is_moderated(response) else Status.FAILED
        return Answer(status, detail=f"a response with no choices: {said}", model=model)
    first, content = choices[0], _texts(choices[0])[1]
    detail = str(first.get("finish_reason") or "")
    refusal = as_object(first.get("message")).get("refusal")
    is_cut = detail.lower() in _CUT_ENDINGS and (not content or is_unfinished_thought(content))
    if refusal or _FILTERED_ENDING.search(detail):
        status, detail = Status.REFUSED, str(refusal or detail)
    elif _FAILED_ENDING.search(detail) or first.get("error") or response.get("error"):
        status = Status.FAILED
    else:
        status = Status.NO_CONTENT if content is None or is_cut else Status.ANSWERED
    more = tuple(map(_whole_text, choices[1:]))
    return Answer(status, _whole_text(first), detail, prompt_tokens(response), model, more)


def error_fields(response: Mapping[str, Any]) -> Mapping[str, Any]:
    return as_object(response.get("error")) or response


def error_text(response: Mapping[str, Any]) -> str:
    """The complaint alone: some servers quote the whole request beside it."""
    fields = error_fields(response)
    message = fields.get("message") or fields.get("detail") or fields.get("error") or ""
    if problems := as_list(as_object(message).get("detail", message)):
        message = "; ".join(
            f"{' '.join(map(str, as_list(each.get('loc'))))}: {each.get('msg')}"
            for each in map(as_object, problems)
        )
    upstream = as_object(fields.get("metadata")).get("raw", "")
    return " ".join(f"{message} {upstream}".split())


def refused_fields(response: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    """Those of `names` that an error blames, in their order."""
    parameter, text = error_fields(response).get("param"), error_text(response)
    names = list(names)
    if parameter in names:
        return [parameter]
    return [
        name
        for name in names
        if re.search(rf"(?<![a-z_]){re.escape(name).replace('_', '[_ -]?')}(?![a-z_])", text, re.I)
    ]


def _is_moderated(response: Mapping[str, Any]) -> bool:
    fields = error_fields(response)
    kind = f"{fields.get('code')} {fields.get('type')} {error_text(response)}"
    return bool(_MODERATED.search(kind) or as_object(fields.get("metadata")).get("reasons"))


def read_failure(status: int, response: Mapping[str, Any], said: str) -> Answer:
    detail, fields = f"HTTP {status}: {said}" if status else said, error_fields(response)
    if status < 500 and status != 429 and _is_moderated(response):
        return Answer(Status.REFUSED, detail=detail)
    kind = f"{fields.get('code')} {fields.get('type')} {detail}"
    too_long = status == 413 or (status in (400, 422) and _TOO_LONG.search(kind))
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
