"""Running a network for the log-probabilities of the token after each of many prefixes.

A row always runs alone. Padding would use up a sliding window, and move ALiBi's positions.
"""

import copy
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from .token_scores import Tokens

Logarithms = Iterator[tuple[Tokens, torch.Tensor]]

_HALF = (torch.bfloat16, torch.float16)
_WITH_WEIGHTS = {"linear", "addmm", "matmul", "bmm", "einsum", "conv1d", "layer_norm", "rms_norm"}
# Batching a mixture's experts in another order moves a float32 logit by about 1e-6.
_ROUNDING = 1e-4


@torch.inference_mode()
def _run(network: Any, tokens: Tokens, at: Sequence[int], **more: Any) -> tuple[torch.Tensor, Any]:
    """`at` counts from the row's end, since prompt tuning puts tokens before its start."""
    row = torch.tensor([tokens], device=network.device)
    output = network(input_ids=row, logits_to_keep=torch.tensor(at), **more)
    logits = output.logits[0]
    # Some architectures give every position's logits, whatever is asked.
    kept = logits if len(logits) == len(at) else logits[list(at)]
    return kept.float().log_softmax(-1).cpu(), output


def rows_serving(prefixes: Collection[Tokens]) -> Iterator[tuple[Tokens, list[Tokens]]]:
    """The prefixes that begin no other, each with all those that it begins with."""
    waiting = set(prefixes)
    by_length = sorted(waiting, key=len)
    for row in reversed(by_length):
        if row in waiting:
            yield row, (served := [each for each in by_length if row[: len(each)] == each])
            waiting.difference_update(served)


def in_one_pass(network: Any, prefixes: Collection[Tokens]) -> Logarithms:
    """One forward pass serves a prefix and all that it begins with. See `looks_ahead`."""
    for row, served in rows_serving(prefixes):
        at = [len(each) - len(row) - 1 for each in served]
        yield from zip(served, _run(network, row, at, use_cache=False)[0], strict=True)


def one_by_one(network: Any, prefixes: Collection[Tokens]) -> Logarithms:
    for prefix in set(prefixes):
        yield from in_one_pass(network, [prefix])


def looks_ahead(network: Any, start: Tokens, endings: tuple[Tokens, Tokens]) -> bool:
    """Whether what follows `start` changes the logits within it."""
    length = min(map(len, endings))
    at = range(-len(start) - length, -length)
    one, other = (_run(network, start + e[:length], at, use_cache=False)[0] for e in endings)
    return not torch.allclose(one, other, rtol=0, atol=_ROUNDING)


class GrowingPrompt:
    """A prompt that grows from bet to bet, and its KV cache. No rival's token stays in that."""

    def __init__(self) -> None:
        self.fed: Tokens = ()
        self._cache: Any = None

    def after(self, network: Any, context: Tokens, prefixes: Collection[Tokens]) -> Logarithms:
        """`context` begins with `fed`, and each of `prefixes` begins with `context`."""
        # The last token of the context is held back: its logits are the first fork's.
        if new := context[len(self.fed) : -1]:
            _, output = _run(network, new, [-1], cache=self._cache, use_cache=True)
            self.fed, self._cache = context[:-1], output.cache
        for prefix in prefixes:
            rest, cache = prefix[len(self.fed) :], copy.deepcopy(self._cache)
            yield prefix, _run(network, rest, [-1], cache=cache, use_cache=True)[0][0]


def resumes_from_cache(network: Any) -> bool:
    """Only attention resumes exactly from a cache. Prompt tuning adds tokens at every call."""
    config = network.config.get_text_config()
    adapters = getattr(network, "peft_config", {}).values()
    kinds = set(getattr(config, "layer_types", None) or ())
    return (
        hasattr(config, "num_attention_heads")
        and kinds <= {"full_attention", "sliding_attention"}
        and not any(each.is_prompt_learning for each in adapters)
    )


class _Widening(TorchFunctionMode):
    """Other operations widen a 16-bit operand by themselves, once the other one is float32."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if function is functional.embedding:
            return _widened(function(*args, **kwargs))
        if getattr(function, "__name__", "") not in _WITH_WEIGHTS:
            return function(*args, **kwargs)
        return function(*map(_widened, args), **{k: _widened(v) for k, v in kwargs.items()})


def _widened(value: Any) -> Any:
    return value.float() if isinstance(value, torch.Tensor) and value.dtype in _HALF else value


def is_quantised(network: Any) -> bool:
    """Whether it computes with kernels of its own. A GGUF file is dequantised as it loads."""
    method = getattr(getattr(network, "hf_quantizer", None), "quantization_config", None)
    return method is not None and method.quant_method != "gguf"


def in_float32(network: Any) -> AbstractContextManager[Any]:
    """Compute in float32 with weights that are stored in 16 bits, widening one at a time.

    A faint trace moves a logit by less than bfloat16 can hold.
    """
    return _Widening() if network.dtype in _HALF and not is_quantised(network) else nullcontext()
