"""A real model on loopback, answering as each server's own documents say that it does."""

import copy
import threading
from contextlib import contextmanager

import torch
from cuemark.audit.local import LocalModel
from cuemark.audit.models.generation import decode
from transformers.convert_slow_tokenizer import bytes_to_unicode

from tests.audit.scripted_server import failure, scripted_server

_BYTE_OF = {letter: value for value, letter in bytes_to_unicode().items()}


class Engine:
    """Byte-level tokenizers only."""

    def __init__(self, folder):
        self.model, self.lock = LocalModel(folder), threading.Lock()

    def bytes_of(self, token):
        piece = self.model.tokenizer.convert_ids_to_tokens(token)
        is_plain = all(letter in _BYTE_OF for letter in piece)
        return bytes(map(_BYTE_OF.get, piece)) if is_plain else piece.encode()

    def prompts(self, body, continues):
        if "prompt" in body:
            given = body["prompt"]
            given = [given] if type(given) is str else given
            return [self.model.encode(p, False) if type(p) is str else p for p in given]
        user, *begun = (message["content"] for message in body["messages"])
        if begun and not continues:
            return [self.model.encode(f"{user}\nassistant: {begun[0]}\nuser: ", True)]
        return [self.model.encode(begun[0], True, user) if begun else self.model.encode(user, True)]

    @torch.inference_mode()
    def echo(self, rows):
        """For each token after the first: its own log-probability, and the likeliest token's."""
        width = max(map(len, rows))
        tokens = torch.tensor([row + [0] * (width - len(row)) for row in rows])
        logarithms = self.model.network(input_ids=tokens).logits[:, :-1].log_softmax(-1)
        own = logarithms.gather(-1, tokens[:, 1:, None])[..., 0].tolist()
        return [[None, *each[: len(row) - 1]] for each, row in zip(own, rows, strict=True)]

    @torch.inference_mode()
    def generate(self, row, body, count):
        """For each of `count` samples, its tokens with the log-probabilities before each."""
        source = torch.Generator().manual_seed(body.get("seed", 0))
        output = self.model.network(input_ids=torch.tensor([row]), use_cache=True, logits_to_keep=1)
        cache, logits, steps = copy.copy(output.cache), output.logits[:, -1].expand(count, -1), []
        cache.batch_repeat_interleave(count)
        for number in range(min(body.get("max_tokens") or body["max_completion_tokens"], 8)):
            if number:
                logits = self.model.network(input_ids=steps[-1][0], cache=cache).logits[:, -1]
            shares, order = (
                (logits / (body.get("temperature", 1) or 1e-4)).softmax(-1).sort(-1, True)
            )
            shares[shares.cumsum(-1) - shares >= body.get("top_p", 1)] = 0
            drawn = order.gather(-1, torch.multinomial(shares, 1, generator=source))
            steps.append((drawn, logits.log_softmax(-1)))
        return [[(int(token[n]), logs[n]) for token, logs in steps] for n in range(count)]

    def text(self, sample):
        return decode(self.model.tokenizer, [token for token, _ in sample])

    @torch.inference_mode()
    def chosen(self, row, tokens):
        """The log-probabilities of `tokens` after the row, and of the likeliest one."""
        logits = self.model.network(input_ids=torch.tensor([row]), logits_to_keep=1).logits
        scores = logits[0, -1].log_softmax(-1)
        return {f"token_id:{each}": float(scores[each]) for each in (int(scores.argmax()), *tokens)}

    def entry(self, token, logarithms, ids):
        spelled = self.bytes_of(token)
        entry = {"token": spelled.decode(errors="ignore"), "bytes": list(spelled)}
        return entry | {"logprob": float(logarithms[token])} | ({"id": token} if ids else {})

    def top_entries(self, sample, k, whole_characters):
        """llama.cpp has an entry only where a character ends, with all of its bytes."""
        entries, pending = [], b""
        for token, logarithms in sample:
            top = [
                self.entry(t, logarithms, whole_characters) for t in logarithms.topk(k)[1].tolist()
            ]
            entry = self.entry(token, logarithms, whole_characters) | {"top_logprobs": top}
            pending += bytes(entry["bytes"])
            if not whole_characters or pending.decode(errors="ignore").encode() == pending:
                entries.append(entry | {"bytes": list(pending)})
                pending = b""
        return entries


def _respond(engine, server, request):
    body, is_chat = request.body, "messages" in request.body
    if server == "openai" and (not is_chat or "continue_final_message" in body):
        return failure(400 if is_chat else 404, message="Unrecognized request argument supplied")
    if server == "together" and isinstance(body.get("prompt"), list):
        return failure(400, message="Input validation error", param="prompt")
    if server in ("llama.cpp", "openai") and (body.get("echo") or "prompt_logprobs" in body):
        return failure(400, message="Only no echo is supported")
    if len(body.get("logprob_token_ids", ())) > 128:
        return failure(400, message="Requested logprob_token_ids of more than 128")
    continues = body.get("continue_final_message") or server in ("llama.cpp", "openai")
    rows = engine.prompts(body, continues)
    response = {"model": body["model"], "usage": {"prompt_tokens": sum(map(len, rows))}}
    if server == "vllm" and (body.get("return_token_ids") or "logprob_token_ids" in body):
        return 200, response | _by_ids(engine, body, rows), {}
    is_echoed = body.get("echo") and not is_chat and server != "text"
    if is_echoed or ("prompt_logprobs" in body and server in ("vllm", "older vllm")):
        return 200, response | _echoed(engine, server, rows, is_chat), {}
    choices = []
    for sample in engine.generate(rows[0], body, body.get("n", 1)):
        text = engine.text(sample)
        choice = {"message": {"content": text}} if is_chat else {"text": text}
        if body.get("logprobs") and server in ("llama.cpp", "openai"):
            k = body.get("top_logprobs") or body["logprobs"]
            choice["logprobs"] = {"content": engine.top_entries(sample, k, server == "llama.cpp")}
        if body.get("top_logprobs") and server == "sglang":
            entries = engine.top_entries(sample, body["top_logprobs"], False)
            choice["logprobs"] = {"content": list(map(_as_displayed, entries))}
        ending = "length" if text else "stop"
        choices.append(choice | {"index": len(choices), "finish_reason": ending})
    return 200, response | {"choices": choices}, {}


def _as_displayed(entry):
    """With SentencePiece, SGLang's chat gives the bytes of a token's display text."""
    text = bytes(entry["bytes"]).decode(errors="replace")
    top = list(map(_as_displayed, entry.get("top_logprobs", ())))
    return entry | {"token": text, "bytes": list(text.encode()), "top_logprobs": top}


def _by_ids(engine, body, rows):
    if "messages" in body:
        return {"choices": [{"message": {"content": "a"}}], "prompt_token_ids": rows[0]}
    choices = [{"index": index, "text": "a"} for index in range(len(rows))]
    for choice, row in zip(choices, rows, strict=True):
        if body.get("return_token_ids"):
            choice["prompt_token_ids"] = row
        if tokens := body.get("logprob_token_ids"):
            choice["logprobs"] = {"top_logprobs": [engine.chosen(row, tokens)]}
    return {"choices": choices[::-1]}


def _echoed(engine, server, rows, is_chat):
    told = engine.echo(rows)
    if is_chat:
        entries = [
            each and {str(t): {"logprob": each}} for t, each in zip(rows[0], told[0], strict=True)
        ]
        return {"choices": [{"message": {"content": "a"}}], "prompt_logprobs": entries}
    if server == "together":
        logprobs = {"token_ids": rows[0], "tokens": [""] * len(rows[0]), "token_logprobs": told[0]}
        own = {"text": "a", "logprobs": {"tokens": ["a"], "token_logprobs": [-1.0]}}
        return {"choices": [own], "prompt": [{"text": "", "logprobs": logprobs}]}
    # vLLM spells an unfinished piece as "", and SGLang each byte as a Latin-1 letter.
    codec = "latin-1" if server == "sglang" else "utf-8"
    choices = []
    for index, (row, own) in enumerate(zip(rows, told, strict=True)):
        tokens = [engine.bytes_of(token).decode(codec, "ignore") for token in row] + ["a"]
        beside = [
            {token: each, " the": -0.1} for token, each in zip(tokens, [*own, -0.05], strict=True)
        ]
        logprobs = {"tokens": tokens, "token_logprobs": [*own, -0.05], "top_logprobs": beside}
        choices.append({"index": index, "text": "a", "logprobs": logprobs})
    return {"choices": choices[::-1]}


@contextmanager
def model_server(folder, server, change=lambda request, response: response):
    """`server` is vllm, older vllm, sglang, together, llama.cpp, openai (with prefill) or text.

    `change` may put another response in the place of the server's.
    """
    engine = Engine(folder)

    def script(request):
        with engine.lock:
            return change(request, _respond(engine, server, request))

    with scripted_server(script) as running:
        yield running
