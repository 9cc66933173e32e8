"""The `paper` scheme against a plain transcription of the paper."""

import math
from dataclasses import replace

from hypothesis import example, given
from hypothesis import strategies as st

from cuemark import Key, Outcome
from cuemark.scheme import PAPER


def chunk_mark(words, syllables, step):
    """Algorithm 1's subroutine, counting from 1 as the paper does."""
    marked = [words[0] + syllables[0]]
    x, y = 2, 1 % len(syllables) + 1
    while x + step <= len(words):
        marked += words[x - 1 : x + step - 1]
        marked[-1] += syllables[y - 1]
        x, y = x + step, y % len(syllables) + 1
    marked += words[x - 1 :]
    while y != 1:
        marked[-1] += syllables[y - 1]
        y = y % len(syllables) + 1
    return marked


def algorithm_1(words, watermark):
    scheme, total = watermark.scheme, len(words)
    delta = math.ceil(total / 2) if total <= 2 * scheme.chunk_words else scheme.chunk_words
    split = scheme.cue_syllables - scheme.tail_syllables
    marked, x = [], 1
    while x + delta < total:
        marked += chunk_mark(words[x - 1 : x + delta - 1], watermark.syllables[:split], scheme.step)
        x += delta
        y = min(x + delta - 1, total)
        marked += chunk_mark(words[x - 1 : y], watermark.syllables[split:], scheme.step)
        x += delta
    return marked + words[x - 1 :]


def sub_repetitions(words, syllables, step):
    return math.ceil((1 + (words - 2) // step) / syllables)


variants = st.builds(
    lambda step, chunk, tail: (
        Key.for_experiment(
            "variant", replace(PAPER, step=step, chunk_words=chunk, tail_syllables=tail), 2
        ).watermark
    ),
    st.integers(1, 6),
    st.integers(30, 60),
    st.integers(1, 4),
)


@given(total=st.integers(0, 1300), gap=st.sampled_from([" ", "\n", " \r\n\t", "\u3000"]))
@example(total=401, gap=" ")
@example(total=601, gap=" ")
@example(total=602, gap=" ")
@example(total=3, gap=" ")
@example(total=4, gap=" ")
def test_marks_as_algorithm_1_does(paper_key, total, gap):
    words = [f"w{number}," for number in range(total)]
    assert paper_key.watermark.mark(gap.join(words)) == gap.join(
        algorithm_1(words, paper_key.watermark)
    )


@given(watermark=variants, words=st.lists(st.text("aé中.?/", min_size=1, max_size=4), max_size=260))
def test_other_parameters_follow_algorithm_1_too(watermark, words):
    expected = algorithm_1(words, watermark)
    assert watermark.mark(" ".join(words)) == " ".join(expected)
    everywhere = watermark.insertions(" ".join(words), lambda offset: True)
    assert everywhere == watermark.insertions(" ".join(words))


@given(pairs=st.integers(2, 5), last=st.integers(2, 200))
def test_repetitions_follow_the_formula(paper_key, pairs, last):
    watermark = paper_key.watermark
    marked, outcome = watermark.apply("word " * (200 * (2 * pairs - 1) + last))
    full = sub_repetitions(200, 4, 4)
    # The paper's last formula counts one full reply chunk too many; its list of chunks is right.
    expected = [pairs * full] * 4 + [(pairs - 1) * full + sub_repetitions(last, 4, 4)] * 4
    assert outcome == Outcome.MARKED
    assert [marked.count(syllable) for syllable in watermark.syllables] == expected
    assert len(watermark.challenges(marked)) == pairs
