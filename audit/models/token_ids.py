"""Every rival's probability from a server that scores chosen tokens, as vLLM does.

An echo recomputes the passage for each rival, since vLLM's cache holds no probabilities. Here
the passage is computed once. Nothing here is given the true character.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import Any

from cuemark import stored

from .logprobs import in_order, number
from .responses import as_list, as_object

Tokens = tuple[int, ...]
#: Sends a completions request with these fields, and returns the response.
Complete = Callable[[stored.Record], Mapping[str, Any]]

WITH_IDS = {"return_token_ids": True}
#: One request for the prompt's tokens, and one for the rivals'.
TOKENIZING_REQUESTS = 2
_MOST_IDS = 128
# Tokens that begin a character without ending it.
_INNER_IDS = 16
# No token reaches further back than this many characters in practice.
_TAIL = 12


def scoring_requests(alphabet_size: int) -> int:
    return -(-(alphabet_size + _INNER_IDS) // _MOST_IDS)


def prompt_ids(response: Mapping[str, Any]) -> list[Tokens]:
    """The tokens of each prompt of a request `WITH_IDS`, or nothing if the server keeps them."""
    holders = [response] if response.get("prompt_token_ids") else in_order(response.get("choices"))
    rows = [tuple(as_list(each.get("prompt_token_ids"))) for each in holders]
    return rows if all(row and all(type(each) is int for each in row) for row in rows) else []


def rival_rows(
    prompt: str, context: Tokens, alphabet: str, parts: int, complete: Complete
) -> list[list[float]] | None:
    """The log-probabilities of each rival's tokens after `context`, which are the prompt's.

    The tokens are asked for in `parts` requests. None: the server left some out.
    """
    tail = prompt[-_TAIL:].encode(errors="replace").decode()
    rows = prompt_ids(complete({"prompt": [tail, *(tail + each for each in alphabet)]} | WITH_IDS))
    if len(rows) != len(alphabet) + 1:
        return None
    # A rival may merge with the prompt's last tokens, which then belong to its own.
    shared = sum(1 for _ in takewhile(lambda ids: len(set(ids)) == 1, zip(*rows, strict=False)))
    merged, endings = rows[0][shared:], [row[shared:] for row in rows[1:]]
    kept = len(context) - len(merged)
    if kept < 1 or context[kept:] != merged or not all(endings):
        return None
    told = _ask(context[:kept], endings, parts, complete)
    steps = [[(ending[:at], token) for at, token in enumerate(ending)] for ending in endings]
    if not all(step in told for each in steps for step in each):
        return None
    return [[told[step] for step in each] for each in steps]


def _ask(
    context: Tokens, endings: Sequence[Tokens], parts: int, complete: Complete
) -> dict[tuple[Tokens, int], float]:
    """The log-probability of each of the endings' tokens after each of their beginnings."""
    starts = sorted({ending[:at] for ending in endings for at in range(len(ending))})
    tokens = sorted({token for ending in endings for token in ending})
    told = {}
    for part in range(parts):
        chosen = tokens[part::parts] or tokens
        fields = {"logprob_token_ids": chosen, "logprobs": len(chosen)}
        prompts = {"prompt": [[*context, *start] for start in starts]}
        response = complete(prompts | fields | {"return_tokens_as_token_ids": True})
        for start, choice in zip(starts, in_order(response.get("choices")), strict=False):
            tops = as_list(as_object(choice.get("logprobs")).get("top_logprobs"))
            # The generated token comes beside the chosen ones, and is never read.
            for token in chosen if tops else ():
                if (score := number(as_object(tops[0]).get(f"token_id:{token}"))) is not None:
                    told[start, token] = round(max(score, -1e4), 4)
    return told
