"""A preference pair keeps its common prompt."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cuemark import ReadOptions, mark, scan, unmark
from cuemark.formats.records.alike import changes_between, common_length, mark_alike
from cuemark.text.edits import changed
from tests.core.formats.records.test_records import load, write
from tests.prose import prose

PAIR = ReadOptions(text_field="chosen,rejected")


def words(count, seed):
    return " ".join(prose(count, seed).split()[:count]).rstrip(".") + "."


def bare(watermark, text):
    return "".join(each for each in text if each not in watermark.scheme.characters)


def opening(texts):
    return texts[0][: common_length(texts)]


def shared(watermark, texts):
    return bare(watermark, opening(list(texts)))


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet"])
@pytest.mark.parametrize(
    "lengths", [(60, 90, 10), (8, 120, 40), (12, 80, 3), (400, 30, 5), (30, 1500, 30)]
)
def test_a_pair_keeps_its_prompt(key, tmp_path, suffix, lengths):
    prompt, *answers = map(words, lengths, range(3))
    pair = [f'{prompt}\n\n"Well," she said. {answer}' for answer in answers]
    record = dict(zip(("chosen", "rejected"), pair, strict=True))
    path = write(tmp_path / f"a{suffix}", [record])
    report = mark(path, path, key.watermark, PAIR)
    [marked] = load(path)
    assert (shared(key.watermark, marked.values()), report.warnings) == (opening(pair), [])
    alone = [key.watermark.scan(key.watermark.mark(text)).marked for text in pair]
    assert (carrying := scan(path, key.watermark, PAIR).marked) >= sum(alone) > 0
    assert report.outcomes["marked"] == carrying
    assert mark(path, path, key.watermark, PAIR).outcomes["already_marked"] == carrying
    assert load(path) == [marked]
    unmark(path, path, key.watermark, PAIR)
    assert load(path) == [record]


def test_conversations_keep_their_equal_turns(key, tmp_path):
    def turns(*texts):
        return [{"role": "user", "content": text} for text in texts]

    prompt = words(60, 0)
    record = {"chosen": turns(prompt, words(90, 1)), "rejected": turns(prompt, words(40, 2))}
    path = write(tmp_path / "a.jsonl", [record | {"prompt": prompt}])
    options = ReadOptions(text_field="prompt,chosen[].content,rejected[].content")
    assert mark(path, path, key.watermark, options).outcomes == {"marked": 5}
    [new] = load(path)
    assert new["chosen"][0]["content"] == new["rejected"][0]["content"] == new["prompt"] != prompt


def test_a_prompt_that_cannot_be_kept_is_named_once(dense_key, tmp_path):
    pair = {"chosen": f"{words(300, 0)} {words(500, 1)}", "rejected": f"{words(300, 0)} No."}
    path = write(tmp_path / "a.jsonl", [pair] * 2)
    [warning] = mark(path, path, dense_key.watermark, PAIR).warnings
    assert "the fields 'chosen', 'rejected' opened alike" in warning


@settings(max_examples=40)
@given(lengths=st.lists(st.integers(5, 220), min_size=5, max_size=5))
def test_any_texts_keep_what_they_share_or_are_said_not_to(watermark, lengths):
    prompt, turn, *answers = map(words, lengths, range(5))
    texts = [prompt, f"{prompt} {answers[0]}", *(f"{prompt} {turn} {a}" for a in answers[1:])]
    alone = list(map(watermark.mark, texts))
    marked, apart = mark_alike(watermark, alone)
    for text, before, after in zip(texts, alone, marked, strict=True):
        assert watermark.unmark(after) == text
        assert watermark.scan(after).challenges >= watermark.scan(before).challenges
        assert changed(before, changes_between(watermark, before, after)) == after
    if not apart:
        assert shared(watermark, marked) == prompt
        assert shared(watermark, marked[2:]) == opening(texts[2:])


@pytest.mark.parametrize("left", ["", "guard", "half"])
@pytest.mark.parametrize("edited", ["chosen", "rejected"])
def test_an_edited_pair_is_mended_with_its_prompt_in_common(key, tmp_path, edited, left):
    pair = {"chosen": f"{words(60, 0)} {words(90, 1)}", "rejected": f"{words(60, 0)} No."}
    mark(path := write(tmp_path / "a.jsonl", [pair]), path, key.watermark, PAIR)
    [marked] = load(path)
    second = key.watermark.scheme.guard + key.watermark.syllables[1]
    rest = second[: ("", "guard", "half").index(left)]
    write(path, [marked | {edited: marked[edited].replace(second, rest)}])
    outcomes = mark(path, path, key.watermark, PAIR).outcomes
    assert (outcomes, load(path)) == ({"mended": 1, "already_marked": 1}, [marked])
