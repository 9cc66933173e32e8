"""Where a guarded mark goes, and how it is read back."""

import json
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark import CuemarkError, Key, Outcome, Scheme, Watermark, mark_source, show, unmark_source
from cuemark.decoding.index import MarkIndex
from tests.paths import FIXTURES
from tests.prose import prose

GUARD = "\u2060"
SENTENCES = json.loads((FIXTURES / "scripts.json").read_bytes())


def positions(watermark, text):
    return [each.position for each in watermark.find(text)]


def test_a_syllable_goes_after_the_space_and_before_a_short_word(key):
    marked = key.watermark.mark(prose(900))
    before, after = zip(*re.findall(f"(..){GUARD}..([a-zA-Z]*)", marked), strict=True)
    assert all(re.fullmatch("[a-z] ", each) for each in before)
    assert {len(each) for each in after} <= {1, 2, 3, 4}


def test_the_shortest_words_take_a_mark_only_before_punctuation(key):
    marked = key.watermark.mark("It is as if we go to sea or to bed as we do. " * 90)
    assert set(re.findall(f"{GUARD}..(\\S+)", marked)) <= {"sea", "bed", "do."}


@pytest.mark.parametrize("chunk_words", [32, 128])
def test_the_mark_comes_again_after_about_eight_chunks(key, chunk_words):
    mark = Watermark(replace(key.scheme, chunk_words=chunk_words), key.watermark.syllables)
    passes = mark.scan(mark.mark(prose(20_000))).challenges
    assert 0.7 < passes * 8 * chunk_words / 20_000 < 1.1


@pytest.mark.parametrize(
    "rest",
    ["The tide comes in at noon,\nAnd out again too soon.\n\n",
     "so we went down to the quay and it was later than we had thought it would be\n\n"],
    ids=["verse", "speech"],
)  # fmt: skip
def test_later_passes_go_on_through_text_of_another_kind(key, rest):
    marked = key.watermark.mark(f"{prose(400)}\n\n" + rest * (40_000 // len(rest)))
    assert key.watermark.scan(marked[5000:]).challenges >= 3


def test_short_paragraphs_are_passed_over(key):
    short = "\n\nThe boats came back with the tide that day.\n\n"
    marked = key.watermark.mark(short.join(prose(30, seed).strip() for seed in range(9)))
    assert marked.count(short) == 8
    assert key.watermark.scan(marked).challenges


def test_the_first_pass_comes_sooner_in_a_text_with_many_accents(key):
    def last_place(word):
        return key.watermark.insertions(f"The {word} lies near that quay. " * 99).offsets[7]

    assert last_place("çöğüş") < 0.7 * last_place("ferry")


@given(words=st.integers(25, 2000))
def test_every_pass_is_whole_and_the_first_is_early(key, words):
    marked = key.watermark.mark("word " * words)
    count = key.scheme.syllables
    found = key.watermark.find(marked)
    assert [each.position for each in found] == list(range(count)) * (len(found) // count)
    assert found[count - 1].end < 1100
    assert key.watermark.scan(marked).challenges == len(found) // count


@given(
    language=st.sampled_from(sorted(SENTENCES)), start=st.integers(0, 60), size=st.integers(20, 400)
)
def test_whatever_is_long_enough_for_dense_is_long_enough(key, dense_key, language, start, size):
    text = (SENTENCES[language] * 20)[start : start + size]
    if dense_key.watermark.apply(text).outcome == Outcome.MARKED:
        assert key.watermark.apply(text).outcome == Outcome.MARKED


@pytest.mark.parametrize("language", SENTENCES)
def test_the_first_pass_is_early_even_if_every_byte_is_a_token(key, language):
    marked = key.watermark.mark(f"{SENTENCES[language].strip()}\n" * 60)
    opening = marked[: key.watermark.find(marked)[key.scheme.syllables - 1].end]
    ascii_characters = len(opening.encode("ascii", "ignore"))
    assert len(opening.encode()) - 0.6 * ascii_characters <= 512


@pytest.mark.parametrize("gap", ["\n", "\r\n", "\n  ", "\n- ", "\n> ", "\t", "\u2028", "\xa0"])
def test_a_guard_opens_no_line(key, gap):
    marked = key.watermark.mark(gap.join(["one of the few"] * 90))
    assert not marked.isascii()
    assert not re.search(f"(?<![a-z] ){GUARD}", marked)


@pytest.mark.parametrize("ending", ["", ".”"])
def test_lines_that_cleaners_drop_are_passed_over(key, ending):
    heading = f"A line of some length that does not end as a cleaner wants it to{ending}\n"
    marked = key.watermark.mark("".join(heading + prose(30, seed) for seed in range(9)))
    assert marked.count(heading) == 9
    assert key.watermark.scan(marked).challenges


def test_a_mark_is_read_and_removed_without_its_guards(key):
    mark, text = key.watermark, prose(900)
    bare = mark.mark(text).replace(GUARD, "")
    assert mark.scan(bare) == mark.scan(mark.mark(text))
    assert MarkIndex({"mine": mark}).search(bare) == {"mine": mark.scan(bare).challenges}
    assert mark.apply(bare).outcome == Outcome.ALREADY_MARKED
    assert mark.unmark(bare) == text


def test_a_texts_own_word_joiners_stay(key):
    text = (
        prose(400).replace("the old ", f"the {GUARD}old{GUARD} ").replace("as if", f"as{GUARD}if")
    )
    marked = key.watermark.mark(text)
    assert marked.count(GUARD) > text.count(GUARD) > 3
    assert key.watermark.unmark(marked) == text


def test_ideographic_selectors_are_the_texts_own(key):
    mark = key.watermark
    text = "葛\U000e0100飾区の辻\U000e0101さんは毎朝、古い渡し船で川を渡る。\n" * 30
    marked = mark.mark(text)
    assert marked.count("葛\U000e0100飾") == marked.count("辻\U000e0101さ") == 30
    assert set(re.findall(f"(.)(?:{GUARD}..)+", marked)) == {"。"}
    assert mark.unmark(marked) == text
    assert not mark.find("".join(f"葛{syllable}" for syllable in mark.syllables))


@pytest.mark.parametrize(("markup", "form"), [("html", "<p>{}</p>"), ("markdown", "{}\n\n")])
@pytest.mark.parametrize("language", SENTENCES)
def test_every_script_is_marked_in_markup(key, markup, form, language):
    source = form.format((SENTENCES[language] * 3).strip()) * 9
    marked, outcome = mark_source(key.watermark, source, markup, references=markup == "html")
    assert outcome == Outcome.MARKED
    assert unmark_source(key.watermark, marked, markup) == source


def test_a_single_paragraph_of_chinese_carries_the_mark_at_its_end(key):
    text = "旧渡船每天过河两次，船上的人都不着急。" * 9
    shown = show(key.watermark.mark(text), key.watermark)
    assert shown.startswith(f"{text}⟦cue 1⟧⟦cue 2⟧")
    assert positions(key.watermark, key.watermark.mark(text)) == list(range(key.scheme.syllables))


def test_only_a_guarded_scheme_has_the_field_and_the_new_version(key, dense_key):
    assert (key.to_record()["version"], dense_key.to_record()["version"]) == (2, 1)
    assert key.scheme.to_record()["guard"] == "U+2060"
    assert dense_key.scheme == Key.load(FIXTURES / "v1" / "default.key").scheme
    assert "guard" not in dense_key.scheme.to_record()


@pytest.mark.parametrize(
    ("given", "base"),
    [({}, "dense"), ({"format": "cuemark.scheme", "version": 1}, "dense"),
     ({"base": "default"}, "default"), ({"base": "paper"}, "paper")],
)  # fmt: skip
def test_a_scheme_file_is_completed_from_dense_unless_it_names_a_base(tmp_path, given, base):
    (path := tmp_path / "scheme.json").write_text(json.dumps(given | {"step": 5}))
    assert Scheme.load(path) == replace(Scheme.load(base), name="custom", step=5)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"base": "light"}, "'base' must be"), ({"guard": "U+2060"}, "go together"),
     ({"base": "default", "guard": "U+0041"}, "'guard' must be")],
)  # fmt: skip
def test_a_bad_base_or_guard_is_refused(tmp_path, change, message):
    (path := tmp_path / "scheme.json").write_text(json.dumps(change))
    with pytest.raises(CuemarkError, match=message):
        Scheme.load(path)
