"""Putting a user's turn through a model's chat template, alike for audits and for training."""

from collections.abc import Iterator
from typing import Any

from cuemark import CuemarkError

# Llama's templates print today's date, which would give a replay other prompts than the audit had.
_TODAY = "26 Jul 2024"


def chat_opening(tokenizer: Any, user_turn: str) -> str:
    """Return a conversation's text up to where the assistant's answer to `user_turn` begins.

    The text spells its own special tokens, so tokenize it without adding any.
    """
    name = tokenizer.name_or_path or "the model"
    if not tokenizer.chat_template:
        raise CuemarkError(f"{name}: has no chat template, so it cannot be used as a chat model")
    faults = []
    for messages in _conversations(user_turn):
        try:
            opening = tokenizer.apply_chat_template(
                messages,
                tokenize=False,
                add_generation_prompt=True,
                enable_thinking=False,
                date_string=_TODAY,
            )
        except Exception as error:
            faults.append(f"fails with {' '.join(str(error).split())[:200]!a}")
            continue
        # Templates commonly trim a turn or fold its blank lines.
        if _unspaced(user_turn) in _unspaced(opening):
            return str(opening)
        faults.append("leaves out or changes the user's text")
    raise CuemarkError(
        f"{name}: its chat template {faults[0]}: mend the template, or use --api completions"
    )


def _conversations(user_turn: str) -> Iterator[list[dict[str, Any]]]:
    """The plainest first. Some templates insist on a system turn, and some on content in parts."""
    for turns in ({"user": user_turn}, {"system": "", "user": user_turn}):
        yield [{"role": role, "content": text} for role, text in turns.items()]
        yield [
            {"role": role, "content": [{"type": "text", "text": text}]}
            for role, text in turns.items()
        ]


def _unspaced(text: str) -> str:
    return "".join(text.split())
