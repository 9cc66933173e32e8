"""Whatever proposes a place, the rule for prose has the last word."""

import re

from hypothesis import example, given
from hypothesis import strategies as st

from cuemark import Outcome
from cuemark.prose.lines import prose_lines
from cuemark.prose.rule import RunningProse

COMMAND = (
    "echo the nightly backup has now finished and the old files will be removed from the disk "
    "> backup.log && sync the disk."
)
CLAUSE = "the old boats came back with the tide that day and were tied up"
OPENINGS = ["The", "echo", "Then,", "- Now", "note:", "Key:", "x =", "12", "#", "“So", "print("]
JOINTS = ["and", ", so", "&&", ">>", "->", "<-", "#", "= ", "; ", ". Then", "\t", "   ", "--all"]
ENDINGS = [".", ".", "!", '."', ",", ":", ";", "", " {", "(x);", " \\"]

lines = st.builds(
    lambda opening, joints, ending: " ".join([opening, CLAUSE, *joints]) + ending,
    st.sampled_from(OPENINGS),
    st.lists(st.sampled_from([f"{joint} {CLAUSE}" for joint in JOINTS]), max_size=2),
    st.sampled_from(ENDINGS),
)
blocks = st.lists(lines, min_size=1, max_size=3).map("\n".join)


def test_a_command_that_ends_like_a_sentence_takes_no_mark(watermark):
    for gap in ("\n", "\n\n"):
        assert watermark.apply(gap.join([COMMAND] * 9)).outcome == Outcome.NO_SAFE_PLACE


@given(blocks=st.lists(blocks, min_size=2, max_size=9))
@example(blocks=[COMMAND, f"The {CLAUSE}, and {CLAUSE}."] * 5)
def test_every_place_that_is_used_lies_in_a_line_of_prose(watermark, blocks):
    text = "\n\n".join(blocks)
    verdicts = [each for block in blocks for each in prose_lines(block.split("\n"))]
    lines = zip(re.finditer(".+", text), verdicts, strict=True)
    prose = [line.span() for line, is_prose in lines if is_prose]
    for offset in watermark.insertions(text).offsets:
        assert RunningProse(text).allows(offset)
        assert any(start < offset <= end for start, end in prose)
