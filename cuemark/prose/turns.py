"""The control words of training text, such as `[INST]` and `<think>`, which part it into turns.

They look like tags or headings, but only the model reads what they enclose. So each counts as a
blank line: it stays whole, and the turns between them are judged like any paragraphs.
"""

import re
from collections.abc import Iterator

from .lines import CODE_INDENTATION, indentation
from .protected import INLINE_CODE, PROTECTED, Span, blank
from .syntax import content, is_syntax

_SPEAKER = "(?i: system | user | human | assistant | model | bot | gpt )"
# Not `tool_call` and its kind, whose body a program reads.
_PART = f"""(?i: {_SPEAKER} | instructions? | input | context | prompt | question | response
    | output | answer | final_answer | solution | think(?:ing)? | thoughts? | reasoning
    | reflection | analysis | scratchpad )"""
_TOKEN = r"(?i: s | bos | eos | pad | sep | cls | sys | inst | system_prompt | [a-z]++_of_\w++ )"

_IN_ANGLES = re.compile(
    rf"""
    < (?: [|｜] [^\s<>|｜]{{1,40}}+ [|｜]  # <|im_start|>
        | /? (?: {_TOKEN} | {_PART} )     # </s>, <think>, <start_of_turn>
        | </?SYS> | extra_id_\d++         # <<SYS>>
    ) > :? (?: [A-Za-z]++ (?=[ \r]?\n) )? # with the speaker that ends its line
    """,
    re.VERBOSE,
)
_IN_BRACKETS = re.compile(rf"\[/? (?=[A-Z_]++\]) (?:{_TOKEN}|{_PART}) \]", re.VERBOSE)  # [/INST]
_AS_A_HEADING = re.compile(
    rf"""
    \#\#\#?+ [ ]? (?: {_PART} :                     # ### Human:
                    | \w++ : (?=[ ].{{0,999}}?\.) )  # ### Kunde: and a sentence, as no heading has
    """,
    re.VERBOSE,
)
_AS_A_LABEL = re.compile(rf"^{_SPEAKER}: | \b(?:USER|ASSISTANT):", re.VERBOSE | re.MULTILINE)
#: Each with a string without which there is nothing to find.
_CONTROL_WORDS = [
    ("<", _IN_ANGLES),
    ("[", _IN_BRACKETS),
    ("#", _AS_A_HEADING),
    ("ssistant:", _AS_A_LABEL),
    ("SSISTANT:", _AS_A_LABEL),
]
_INLINE_CODE = re.compile(INLINE_CODE)


def with_turns_apart(text: str) -> str:
    """Return the text with line feeds in place of its control words and the spaces around them."""
    found = [
        word.span()
        for sign, pattern in _CONTROL_WORDS
        if sign in text
        for word in pattern.finditer(text)
    ]
    return blank(text, _outside_code(text, sorted(found)), "\n") if found else text


def _outside_code(text: str, words: list[Span]) -> Iterator[Span]:
    """A program that builds a prompt, or a sentence that quotes one, is no turn."""
    text = blank(text, map(re.Match.span, _INLINE_CODE.finditer(text)))
    done, in_code = 0, False
    for start, end in words:
        line_start = text.rfind("\n", done, start) + 1
        if line_start or not done:
            before = text[line_start:start]
            in_code = indentation(before) >= CODE_INDENTATION or is_syntax(content(before))
        if not in_code and text[start] != PROTECTED:
            yield done + len(text[done:start].rstrip(" ")), end + text.startswith(" ", end)
        done = end
