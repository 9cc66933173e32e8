"""Putting a user's turn through a model's chat template, alike for audits and for training."""

from typing import Any

from cuemark import CuemarkError
from cuemark._support.wording import one_line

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
    # A multimodal template may know only content in parts, and render a string as nothing.
    for content in (user_turn, [{"type": "text", "text": user_turn}]):
        try:
            opening = tokenizer.apply_chat_template(
                [{"role": "user", "content": content}],
                tokenize=False,
                add_generation_prompt=True,
                enable_thinking=False,
                date_string=_TODAY,
            )
        except Exception as error:
            faults.append(f"fails with {one_line(error, 200)!a}")
            continue
        # Templates commonly trim a turn or fold its blank lines.
        if _unspaced(user_turn) in _unspaced(opening):
            return str(opening)
        faults.append("leaves out or changes the user's text")
    raise CuemarkError(
        f"{name}: its chat template {faults[0]}: mend the template, or use --api completions"
    )


def _unspaced(text: str) -> str:
    return "".join(text.split())
