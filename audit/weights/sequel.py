"""What training left of a character as the input for the token after it, its sequel.

Each rival is fed to the base. The gradient of the odds that another mark character follows says how
far any nudge would raise them, so it is measured once for all suspects.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch.nn.functional import normalize

from ..models.forks import Fork, branch
from ..models.loading import on_device_or_cpu
from ..models.scoring import encode
from ..models.side_tokens import ReadRow
from ..models.token_scores import Question, Tokens
from .gradients import LayerCall, layer_calls
from .layers import Group, UnreadableError, blocks, layers_of
from .nudge import Nudges, move


def layers_for(base: Any, nudges: Nudges) -> dict[str, Any]:
    """The lower half of the nudged group, where a token's own identity still shows."""
    for group in Group:
        layers = {
            name: layer
            for name, layer in layers_of(base, group).items()
            if 2 * int(name.partition(".")[0]) < len(blocks(base))
        }
        if not layers.keys().isdisjoint(nudges):
            return layers
    raise UnreadableError("the lower half of the layers is unchanged")


def onward_tokens(tokenizer: Any, alphabet: str) -> Tokens:
    """The tokens with which a mark goes on after a whole character."""
    start = "a" + alphabet[0]
    first, *longer = encode(tokenizer, [start, *(start + each for each in alphabet)], chat=True)
    # Where two characters merge into one token, that token stands for going on.
    return tuple(sorted({row[min(len(first), len(row) - 1)] for row in longer}))


def names_characters(question: Question) -> bool:
    """Whether most of a fork's branches are single characters, and all of them have a token."""
    single = sum(len(characters) == 1 for characters, _ in question.branches)
    return 2 * single > len(question.branches) and all(tokens for _, tokens in question.branches)


@contextmanager
def _on_matrix_units() -> Iterator[None]:
    """Let a device that has bfloat16 multiply float32 with it, which halves the time."""
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)


def measure(
    base: Any, layers: dict[str, Any], onward: Tokens, row: ReadRow, question: Question
) -> list[LayerCall]:
    """With a row for each branch. In 16 bits a gradient is exact enough, unlike a difference."""
    tried = [(*question.before, tokens[0]) for _, tokens in question.branches]

    def log_odds() -> torch.Tensor:
        logits = row.logits_after(tried, base.dtype)
        tokens = torch.tensor(onward, device=logits.device)
        others = logits.index_fill(-1, tokens, -torch.inf)
        return (logits[:, tokens].logsumexp(-1) - others.logsumexp(-1)).sum()

    with _on_matrix_units():
        calls = on_device_or_cpu(base.device, partial(layer_calls, base, layers, log_odds))
    # An expert gets only some tokens, and does not say which.
    return [_levelled(each) for each in calls if len(each.inputs) == len(tried)]


def _levelled(call: LayerCall) -> LayerCall:
    """Give every rival's gradient the median length. A few are ten times as long, and all noise."""
    # One that overflowed in float16 is no opinion.
    gradients = call.gradients.float().nan_to_num(0, 0, 0)
    levelled = normalize(gradients) * gradients.norm(dim=1).median()
    return call._replace(gradients=levelled.bfloat16())


@torch.inference_mode()
def fork(question: Question, calls: list[LayerCall], nudges: Nudges) -> Fork:
    gains = torch.zeros(len(question.branches))
    for name, inputs, gradients in calls:
        if name in nudges:
            gains += (move(nudges[name], inputs) * gradients).sum(-1)
    return tuple(map(branch, (characters for characters, _ in question.branches), gains.tolist()))
