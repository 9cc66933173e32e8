"""From the log-probabilities in a server's response to forks, by positions and bytes alone.

Servers spell a token that holds part of a character in many ways, and most spellings lose it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .forks import Fork, branch, flat_fork
from .responses import as_list, as_object, choices_of, completion_tokens

# A rival's own tokens are among the last of its prompt, before a chat template's closing ones.
_LAST_TOKENS = 12
# llama.cpp and Ollama report nothing of the tokens before the one that ends a character.
_UNREPORTED_CHOICE = 0.7


def number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and not math.isnan(value) else None


def in_order(value: object) -> list[dict[str, Any]]:
    """The parts of a response, in the order of the prompts that they answer."""
    parts = list(map(as_object, as_list(value)))
    is_numbered = all(type(each.get("index")) is int for each in parts)
    return sorted(parts, key=lambda each: each["index"]) if is_numbered else parts


def echoed(response: Mapping[str, Any]) -> list[list[float | None]]:
    """For each prompt of the request, the log-probability of each of its own tokens.

    The alternatives that come beside them are never read: they would favour the true character.
    """
    if told := as_list(response.get("prompt_logprobs")):
        own = (next(iter(as_object(each).values()), None) for each in told)
        return [[number(as_object(each).get("logprob")) for each in own]]
    holders = in_order(response.get("prompt")) or in_order(response.get("choices"))
    return [
        list(map(number, as_list(as_object(each.get("logprobs")).get("token_logprobs"))))
        for each in holders
    ]


def is_aligned(response: Mapping[str, Any]) -> bool:
    """A greedy token must be the likeliest. llama-cpp-python is one token off without a BOS."""
    told = as_object(next(iter(choices_of(response)), {}).get("logprobs"))
    own = number(next(reversed(as_list(told.get("token_logprobs"))), None))
    top = as_object(next(reversed(as_list(told.get("top_logprobs"))), None))
    best = max(filter(None, map(number, top.values())), default=own)
    return own is None or best is None or completion_tokens(response) == 0 or own > best - 0.5


def endings(rows: Sequence[Sequence[float | None]]) -> list[list[float]] | None:
    """Each rival's log-probabilities from a position before which all have the same tokens."""
    start = max(min(map(len, rows)) - _LAST_TOKENS, 1)
    kept = [[round(max(each, -1e4), 4) for each in row[start:] if each is not None] for row in rows]
    if not all(kept):
        return None
    shared = 0
    while all(len(row) > shared + 1 and row[shared] == kept[0][shared] for row in kept):
        shared += 1
    return [row[shared:] for row in kept]


def echo_fork(rows: Sequence[Sequence[float]], alphabet: str) -> Fork:
    return flat_fork(dict(zip(alphabet, map(math.fsum, rows), strict=True)))


class Choice(NamedTuple):
    """The bytes of unreported tokens, of the generated one after them, and the top k there."""

    skipped: bytes
    taken: bytes
    top: list[tuple[bytes, float]]

    def to_record(self) -> list[Any]:
        return [self.skipped.hex(), self.taken.hex(), [[b.hex(), p] for b, p in self.top]]


def _bytes_of(entry: Mapping[str, Any]) -> bytes:
    values = as_list(entry.get("bytes"))
    if values and all(type(value) is int and 0 <= value < 256 for value in values):
        return bytes(values)
    text = str(entry.get("token", ""))
    if not text.startswith("bytes:"):
        return text.encode(errors="replace")
    spelled = re.sub(r"\\x([0-9a-fA-F]{2})", lambda match: chr(int(match[1], 16)), text[6:])
    return spelled.encode("latin-1", errors="replace")


def generated(response: Mapping[str, Any]) -> list[Choice]:
    told = as_object(next(iter(choices_of(response)), {}).get("logprobs"))
    entries = list(map(as_object, as_list(told.get("content")))) or [
        {
            "token": token,
            "top_logprobs": [{"token": t, "logprob": p} for t, p in as_object(top).items()],
        }
        for token, top in zip(
            as_list(told.get("tokens")), as_list(told.get("top_logprobs")), strict=False
        )
    ]
    choices = []
    for entry in entries:
        whole, top = _bytes_of(entry), list(map(as_object, as_list(entry.get("top_logprobs"))))
        same = (_bytes_of(each) for each in top if "id" in entry and each.get("id") == entry["id"])
        own = next((each for each in same if each and whole.endswith(each)), whole)
        scored = [(_bytes_of(each), number(each.get("logprob"))) for each in top]
        known = [(token, max(min(p, 0.0), -700.0)) for token, p in scored if p is not None]
        choices.append(Choice(whole.removesuffix(own), own, known))
    return choices


def loses_fragments(choices: Sequence[Choice]) -> bool:
    """Whether tokens that hold part of a character come as nothing, or as U+FFFD."""

    def is_lost(token: bytes) -> bool:
        return not token or "\ufffd".encode() in token

    tokens = [token for each in choices for token in (each.taken, *dict(each.top))]
    if any(token.decode(errors="ignore").encode() != token for token in tokens):
        return False
    # A single empty token may be the one that ends a text.
    return any(
        (each.taken and is_lost(each.taken)) or sum(is_lost(token) for token, _ in each.top) > 1
        for each in choices
    )


def written_fork(text: str, alphabet: str) -> Fork | None:
    """From a greedy answer's text alone, which stays whole where its tokens do not."""
    return top_fork([Choice(text[:1].encode(errors="replace"), b"", [])], alphabet)


def top_fork(choices: Sequence[Choice], alphabet: str) -> Fork | None:
    """Follow the generated tokens into a character, sharing probability out by each top k.

    Returns None if none of them told one character from another.
    """
    shares = dict.fromkeys(alphabet, 1 / len(alphabet))
    left, begun = list(alphabet), b""

    def matching(token: bytes) -> list[str]:
        path = begun + token
        return [c for c in left if token and path[: len(c.encode())] == c.encode()[: len(path)]]

    def share_out(top: Sequence[tuple[bytes, float]], rest: float) -> None:
        weights = dict.fromkeys(left, rest / len(left))
        for token, logarithm in top:
            for character in (found := matching(token)):
                weights[character] += math.exp(logarithm) / len(found)
        scale = math.fsum(shares[each] for each in left) / math.fsum(weights.values())
        shares.update({character: weight * scale for character, weight in weights.items()})

    for choice in choices:
        for token, top in ((choice.skipped, []), (choice.taken, choice.top)):
            if not token or len(left) < 2:
                continue
            if any(matching(each) for each, _ in top):
                share_out(top, math.exp(min(logarithm for _, logarithm in top)))
            elif matching(token):
                share_out([(token, math.log(_UNREPORTED_CHOICE))], 1 - _UNREPORTED_CHOICE)
            left, begun = matching(token), begun + token
    groups: dict[float, str] = defaultdict(str)
    for character, share in shares.items():
        groups[round(math.log(max(share, 1e-300)), 6)] += character
    fork = tuple(branch(each, score + math.log(len(each))) for score, each in groups.items())
    return fork if len(fork) > 1 else None
