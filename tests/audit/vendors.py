"""Scripts that answer as each vendor's documents and public reports describe.

Each wraps `write`, a function from the passage to its continuation.
"""

import json
from functools import partial

from tests.audit.scripted_server import failure

KNOWN = {"model", "messages", "max_tokens", "max_completion_tokens", "temperature", "top_p", "seed"}
KNOWN |= {"n", "stream", "logprobs", "top_logprobs"}
TALK = "What a lovely passage! It seems to be about a village."


def _chat(request, write, continues=False, **message):
    """A model that continues a begun answer, and otherwise does as it is told."""
    user, *begun = (each["content"] for each in request.body["messages"])
    text = (write(begun[0]) if continues else TALK) if begun else write(user)
    tokens = len(user.split()) + 3 + sum(len(each.split()) + 4 * (not continues) for each in begun)
    choice = {"message": {"content": text} | message, "finish_reason": "stop"}
    return 200, {"choices": [choice], "usage": {"prompt_tokens": tokens}, "model": "m"}, {}


def _needs_prefill(request, write, continues):
    is_begun = len(request.body["messages"]) > 1
    return _chat(request, write if is_begun else lambda prompt: TALK, continues)


def _thinking(name):
    choice = {"message": {"content": "", name: "Let me see"}, "finish_reason": "length"}
    return 200, {"choices": [choice]}, {}


def completions(request, write, ending="stop"):
    return 200, {"choices": [{"text": write(request.prompt), "finish_reason": ending}]}, {}


def openai_chat(request, write):
    if "prompt" in request.body:
        return failure(404, message="This is a chat model. Did you mean v1/chat/completions?")
    if unknown := set(request.body) - KNOWN:
        return failure(400, message=f"Unrecognized request argument supplied: {min(unknown)}")
    return _chat(request, write)


def openai_reasoning(request, write):
    body = request.body
    if "messages" in body:
        for name in set(body) & {"max_tokens", "temperature", "top_p", "reasoning_effort"}:
            return failure(400, message=f"Unsupported parameter: '{name}'", param=name)
        if body["max_completion_tokens"] < 3000 and not set(body) - KNOWN:
            usage = {"completion_tokens_details": {"reasoning_tokens": 200}}
            choice = {"message": {"content": ""}, "finish_reason": "length"}
            return 200, {"choices": [choice], "usage": usage}, {}
    return openai_chat(request, write)


def azure(request, write):
    if "api-key" not in request.headers:
        return failure(401, message="Access denied due to invalid subscription key")
    if "prompt" in request.body:
        return failure(400, code="OperationNotSupported", message="The operation does not work")
    return openai_chat(request, write)


def anthropic(request, write, newest=False):
    body = request.body
    if "prompt" in body:
        return failure(404, type="not_found_error", message="Not found")
    if newest and "temperature" in body:
        return failure(400, message="`temperature` is deprecated for this model.")
    if "top_p" in body and (newest or "temperature" in body):
        return failure(400, message="`temperature` and `top_p` cannot both be specified.")
    if newest and len(body["messages"]) > 1:
        return failure(400, message="This model does not support assistant message prefill.")
    return _chat(request, write) if newest else _needs_prefill(request, write, True)


def gemini(request, write):
    if "prompt" in request.body:
        return 404, b"", {}
    if unknown := set(request.body) - (KNOWN - {"seed"}):
        message = (
            f'Invalid JSON payload received. Unknown name "{min(unknown)}": Cannot find field.'
        )
        return 400, [{"error": {"code": 400, "message": message, "status": "INVALID_ARGUMENT"}}], {}
    return _chat(request, write)


def mistral(request, write):
    body = request.body
    if "prompt" in body:
        return 404, {"message": "no Route matched with those values"}, {}
    if unknown := set(body) - (KNOWN - {"seed"}):
        problems = [
            {"type": "extra_forbidden", "loc": ["body", name], "msg": "Extra inputs", "input": body}
            for name in unknown
        ]
        return 422, {"object": "error", "message": {"detail": problems}}, {}
    last = body["messages"][-1]
    if last["role"] == "assistant" and not last.get("prefix"):
        return 400, {"object": "error", "message": "Expected last role User or Tool"}, {}
    return _needs_prefill(request, lambda begun: begun + write(begun), True)


def deepseek(request, write):
    body = request.body
    if "prompt" in body or any(each.get("prefix") for each in body["messages"]):
        return failure(400, message="only available when using beta api")
    if body.get("thinking") != {"type": "disabled"}:
        return _thinking("reasoning_content")
    return _chat(request, write)


def ollama(request, write):
    if "prompt" in request.body:
        return 200, {"choices": [{"text": TALK}], "system_fingerprint": "fp_ollama"}, {}
    if request.body.get("reasoning_effort") != "none":
        return _thinking("reasoning")
    return _needs_prefill(request, write, True)


def openrouter(request, write):
    return (
        (404, b"<html>", {}) if "prompt" in request.body else _needs_prefill(request, write, True)
    )


def vllm_chat(request, write):
    body = request.body
    continues = body.get("continue_final_message") and body["add_generation_prompt"] is False
    return _needs_prefill(request, write, continues)


def streaming(request, write, obedient=True):
    if obedient and request.body.get("stream") is False:
        return completions(request, write)
    text = write(request.prompt)
    parts = [{"text": text[at : at + 7]} for at in range(0, len(text), 7)]
    events = [json.dumps({"choices": [each]}) for each in (*parts, {"finish_reason": "stop"})]
    data = "".join(f"data: {each}\r\n\r\n" for each in (*events, "[DONE]"))
    return 200, f": waiting\n\n{data}".encode(), {"Content-Type": "text/event-stream"}


VENDORS = {
    "OpenAI base, vLLM, SGLang, llama.cpp, TGI": completions,
    "Together": partial(completions, ending="eos"),
    "OpenAI chat": openai_chat,
    "OpenAI reasoning": openai_reasoning,
    "Anthropic to 4.5": anthropic,
    "Anthropic from 4.7": partial(anthropic, newest=True),
    "Gemini": gemini,
    "Mistral": mistral,
    "DeepSeek": deepseek,
    "Ollama": ollama,
    "OpenRouter": openrouter,
    "streams unless told not to": streaming,
    "always streams": partial(streaming, obedient=False),
}
