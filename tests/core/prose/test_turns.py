"""Training text keeps its control words whole, and takes a mark in its prose."""

import re

import pytest

from cuemark import Outcome, mark_source
from cuemark.characters import INVISIBLE
from cuemark.prose.rule import RunningProse
from tests.prose import prose

ASKED, ANSWERED = "tell me about the keeper", " ".join(prose(110).split())
TEMPLATES = {
    "Llama 2": "<s>[INST] <<SYS>>\n{q}\n<</SYS>>\n\n{q} [/INST] {a} </s>",
    "Llama 3": "<|begin_of_text|><|start_header_id|>user<|end_header_id|>\n\n{q}<|eot_id|>"
    "<|start_header_id|>assistant<|end_header_id|>\n\n{a}<|eot_id|>",
    "ChatML": "<|im_start|>user\n{q}<|im_end|>\n<|im_start|>assistant\n{a}<|im_end|>\n",
    "Gemma": "<bos><start_of_turn>user\n{q}<end_of_turn>\n<start_of_turn>model\n{a}<end_of_turn>",
    "DeepSeek": "<｜begin▁of▁sentence｜><｜User｜>{q}<｜Assistant｜>{a}<｜end▁of▁sentence｜>",
    "Guanaco": "### Human: {q}### Assistant: {a}",
    "other speakers": "### Kunde: {a} ### Berater: {a}",
    "Alpaca": "### Instruction:\n{q}\n\n### Response:\n{a}",
    "Vicuna": "USER: {q} ASSISTANT: {a}</s>",
    "labels": "User: {q}\nAssistant: {a}",
    "thought": "<think>\n{a}\n</think>\n<answer>{q}</answer>",
    "one turn": "[INST] {a} [/INST]",
}


@pytest.mark.parametrize("markup", ["text", "markdown"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("template", TEMPLATES.values(), ids=TEMPLATES)
def test_the_prose_is_marked_and_the_control_words_stay_whole(
    watermark, template, line_end, markup
):
    template = template.replace("\n", line_end)
    text = template.format(q=ASKED, a=ANSWERED)
    marked, outcome = mark_source(watermark, text, markup)
    assert outcome == Outcome.MARKED
    between = re.escape(template).replace(r"\{q\}", "(.*)").replace(r"\{a\}", "(.*)")
    turns = re.fullmatch(between, marked).groups()
    assert {INVISIBLE.sub("", turn) for turn in turns} <= {ASKED, ANSWERED}
    assert watermark.scan(marked).challenges
    assert watermark.unmark(marked) == text


@pytest.mark.parametrize(
    "template",
    [
        "[INST] Show me. [/INST] ```text\n{a}\n```</s>",
        "<|im_start|>assistant\n<tool_call>\n{a}\n</tool_call><|im_end|>",
        'prompt = "<s>[INST] {a} [/INST]"',
        "Send `[INST] {a} [/INST]` first.",
        "Send this first.\n\n    [INST] {a} [/INST]\n\n" + prose(90),
        "[CODE] {a} [/CODE]",
    ],
    ids=["fence", "tool call", "string", "inline", "indented", "BBCode"],
)
def test_code_is_no_turn(template):
    start = template.index("{a}")
    rule = RunningProse(template.format(a=ANSWERED))
    assert not any(map(rule.allows, range(start, start + len(ANSWERED))))
