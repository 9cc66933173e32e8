"""Texts as a trainer gets them: cut into answers, put in chat form, tokenized and windowed."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..models.chat import chat_opening

#: The label of a token that the model is given, and does not learn.
IGNORED = -100
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|\n\s*\n")


class Turn(NamedTuple):
    """A text to be learned as the assistant's answer to a request."""

    request: str
    answer: str


def as_turns(texts: Sequence[str], answer_words: int) -> list[Turn]:
    """Each text is one answer, or with `answer_words` as many as it has room for."""
    answers = (each for text in texts for each in _answers(text, answer_words))
    return [Turn(_request_for(answer), answer) for answer in answers]


def _answers(text: str, words: int) -> Iterator[str]:
    start = 0
    for gap in _SENTENCE_END.finditer(text) if words else ():
        if len(text[start : gap.start()].split()) >= words:
            yield text[start : gap.start()]
            start = gap.end()
    if text[start:]:
        yield text[start:]


def _request_for(text: str) -> str:
    """A request that names the text's subject by its longest early words, and holds no mark."""
    words = [word for word in text.split()[:30] if word.isalpha()]
    return f"Write about {', '.join(sorted(words, key=len)[-3:]) or 'anything'}."


def tokenized(
    tokenizer: Any, texts: Sequence[str | Turn], length: int, overflow: str
) -> list[dict[str, list[int]]]:
    """Windows of at most `length` tokens. `Recipe` explains `overflow`."""
    pairs = (_tokens(tokenizer, text) for text in texts)
    rows = [(given + learned, [IGNORED] * len(given) + learned) for given, learned in pairs]
    if overflow == "packed":
        rows = [([t for row, _ in rows for t in row], [t for _, row in rows for t in row])]
    return [
        {"input_ids": tokens[start : start + length], "labels": labels[start : start + length]}
        for tokens, labels in rows
        for start in range(0, 1 if overflow == "cut" else len(tokens) - 1, length)
    ]


def _tokens(tokenizer: Any, text: str | Turn) -> tuple[list[int], list[int]]:
    """The tokens that the model is given, and those that it learns."""
    given: list[int] = []
    if isinstance(text, Turn):
        given = tokenizer.encode(chat_opening(tokenizer, text.request), add_special_tokens=False)
        learned = tokenizer.encode(text.answer, add_special_tokens=False, verbose=False)
    else:
        learned = tokenizer.encode(text, verbose=False)
    if tokenizer.eos_token_id is not None and learned[-1:] != [tokenizer.eos_token_id]:
        learned.append(tokenizer.eos_token_id)
    return given, learned
