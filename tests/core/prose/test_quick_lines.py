"""The lines that a light mark tries first."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark.prose.quick_lines import PARAGRAPHS, WRAPPED, layouts_for
from cuemark.prose.rule import RunningProse
from tests.core.prose.test_rule import NOT_PROSE, PROSE, SAID

LONG = f"{SAID} {SAID}"
LAYOUTS = pytest.mark.parametrize("layout", [PARAGRAPHS, WRAPPED], ids=["paragraphs", "wrapped"])
# With long sentences, which both layouts would take if nothing set them off.
TEMPTING = {name: block.replace(SAID, LONG) for name, block in NOT_PROSE.items()}
blocks = st.lists(st.sampled_from([*TEMPTING.values(), *PROSE.values(), LONG]), max_size=8)


def plain_words(layout, text):
    sketch = RunningProse(text).unprotected_sketch()
    doubtful = layout.passed_over(sketch, 0, len(sketch))
    ends = [word.end() for word in re.finditer(r"\b[a-zà-å]{2,}+(?= \w)", sketch)]
    return [end for end in ends if not any(first < end <= last for first, last in doubtful)]


@LAYOUTS
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("block", TEMPTING.values(), ids=TEMPTING)
def test_what_is_not_prose_is_not_plain(layout, block, line_end):
    text = f"{LONG}\n\n{block}\n\n{LONG}\n".replace("\n", line_end)
    margin = len(LONG + line_end)
    words = plain_words(layout, text)
    assert words[0] < margin
    assert not [end for end in words if margin < end < len(text) - margin]


@pytest.mark.parametrize(
    ("line", "is_plain"),
    [(LONG, True), (f"{LONG} ", True), (f'"{LONG}"', True), (f"- {LONG}", True),
     (LONG.lower(), True), (f"Ann: {LONG}", True), ("Прилив начинается в полдень.", True),
     (SAID, False), (LONG[:-1], False), (f"{LONG}..", False), (f"“{LONG}”", False),
     (f"{LONG[:-1]}:", False), (f"{SAID}   {SAID}", False)],
)  # fmt: skip
def test_a_plain_paragraph_is_one_that_cleaners_keep(line, is_plain):
    assert bool(plain_words(PARAGRAPHS, f"Tides\n\n{line}\n\nMoons")) == is_plain


@pytest.mark.parametrize("name", ["wrapped", "verse"])
def test_wrapped_text_is_known_by_its_opening(name):
    text = "\n\n".join([PROSE[name]] * 3)
    assert layouts_for(f"Tides\n{text}")[0] is WRAPPED
    assert len(plain_words(WRAPPED, text)) == len(re.findall(r"\b[a-z]{2,}+(?= \w)", text))
    assert layouts_for(f"Tides\n\n{LONG}\n{LONG}")[0] is PARAGRAPHS


@given(blocks=blocks, start=st.integers(0, 600), length=st.integers(0, 600))
def test_a_part_is_judged_as_it_is_within_the_whole(blocks, start, length):
    sketch = RunningProse("\n\n".join(blocks)).unprotected_sketch()
    start, end = PARAGRAPHS.around(sketch, start, start + length, 0)
    whole = PARAGRAPHS.passed_over(sketch, 0, len(sketch))
    within = {(first, last) for first, last in whole if start <= first < last <= end}
    assert {
        span for span in PARAGRAPHS.passed_over(sketch, start, end) if span[0] < span[1]
    } == within
