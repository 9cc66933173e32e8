import json
import pickle
import re
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark import Key, Outcome, Watermark, show
from cuemark.characters import IDLE_SELECTORS, P121
from cuemark.decoding.escapes import unescape
from cuemark.decoding.index import MarkIndex
from cuemark.prose.rule import RunningProse
from tests.prose import prose

ODD_WORDS = [
    *("café", "naïve,", "don't", "x1", "https://a.example/b", "...", "中文。", "می\u200cخواهم"),
    *("👩\u200d👧", "❤\ufe0f", "end\u200b", "葛\U000e0100", "own\ufe05", "\ufeff", "\ud800", "\0"),
]
texts = st.lists(
    st.tuples(
        st.sampled_from(["the", "river", "Ran"] * 8 + ODD_WORDS),
        st.sampled_from([" "] * 8 + ["\n", "\r\n", "  ", "\t", "\xa0", "\u2028", ""]),
    ).map("".join),
    min_size=25,
    max_size=120,
).map("".join)


def is_subsequence(short, long):
    remaining = iter(long)
    return all(character in remaining for character in short)


@given(text=texts | st.text())
def test_marking_only_inserts_and_is_undone_exactly(watermark, text):
    marked = watermark.mark(text)
    without = dict.fromkeys(map(ord, watermark.scheme.characters))
    assert is_subsequence(text, marked)
    assert marked.translate(without) == text.translate(without)
    assert watermark.unmark(marked) == text
    assert watermark.mark(marked) == marked


@given(text=texts, other_scheme=st.sampled_from(["default", "dense", "paper"]))
def test_two_owners_can_each_take_their_own_mark_out(watermark, text, other_scheme):
    other = Key.for_experiment("other", other_scheme, 2).watermark
    both = watermark.mark(other.mark(text))
    assert watermark.unmark(both) == other.mark(text)
    assert watermark.unmark(other.unmark(both)) == text


def test_outcomes(key):
    mark = key.watermark
    assert mark.apply("Far too short.") == ("Far too short.", Outcome.TOO_SHORT)
    assert mark.apply("").outcome == Outcome.TOO_SHORT
    assert mark.apply("1.5 " * 300).outcome == Outcome.NO_SAFE_PLACE
    assert mark.apply(mark.mark(prose())).outcome == Outcome.ALREADY_MARKED


def test_dense_goes_after_every_eighth_word_or_the_next_that_ends_in_a_letter(dense_key):
    key = dense_key
    text = "a b c d e f g h i. j k l m n o p q r s t u v w x y z and so on"
    assert show(key.watermark.mark(text), key.watermark) == (
        "a⟦cue 1⟧ b c d e f g h i. j⟦cue 2⟧⟦cue 3⟧⟦cue 4⟧ k l m n o p q r⟦cue 5⟧ s t u v w x y "
        "z⟦reply 1⟧⟦reply 2⟧⟦reply 3⟧ and so on"
    )


@given(words=st.integers(40, 3000))
def test_dense_chunks_are_even_in_number_and_near_equal(dense_key, words):
    key = dense_key
    marked = key.watermark.mark("word " * words)
    hosts = [key.watermark.find(word) for word in marked.split() if not word.isascii()]
    sizes = [len(list(group)) for _, group in groupby(hosts, lambda found: found[0].position < 4)]
    assert len(sizes) % 2 == 0
    assert max(sizes) - min(sizes) <= 1
    assert max(sizes) * 8 <= 200
    assert key.watermark.scan(marked).challenges == len(sizes) // 2


@given(text=texts)
def test_placement_is_the_same_for_every_watermark_and_on_both_paths(key, text):
    plan = key.candidates[0].insertions(text)
    assert key.candidates[1].insertions(text).offsets == plan.offsets
    if "中" not in text and "葛" not in text:
        assert key.candidates[0].insertions(text, RunningProse(text).allows) == plan


@pytest.mark.parametrize("scheme", ["default", "dense"])
@pytest.mark.parametrize(
    "token",
    ["https://a.example/page", "www.example.org", "me@example.org", "/usr/bin", r"C:\dir", "a_b",
     "notes.txt", "#tag", "@name", "--flag", "`code`", "$x", "&amp", "https://例え.jp/日本語"],
)  # fmt: skip
def test_no_locator_or_identifier_is_touched(scheme, token):
    marked = Key.for_experiment("tests", scheme, 2).watermark.mark(f"see {token} and " * 120)
    assert not marked.isascii()
    assert marked.split().count(token) == 120


def test_an_emoji_or_a_joiner_is_no_mark(watermark):
    flag = "🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f"
    assert watermark.scan(f"{flag} 👩\u200d👧 ❤\ufe0f می\u200cخواهم " * 50) == (False, 0, 0)


SPELLINGS = {
    "json": lambda c: json.dumps(c)[1:-1],
    "json twice": lambda c: json.dumps(c)[1:-1].replace("\\", "\\\\"),
    "python": lambda c: f"\\U{ord(c):08X}",
    "braces": lambda c: f"\\u{{{ord(c):x}}}",
    "hexadecimal": lambda c: f"&#x{ord(c):x};",
    "decimal twice": lambda c: f"&amp;#{ord(c)};",
    "percent": lambda c: "".join(f"%{byte:02X}" for byte in c.encode()),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_escaped_marks_are_read(watermark, spell):
    marked = watermark.mark(prose(900))
    escaped = re.sub("[^\0-\x7f]", lambda match: spell(match[0]), marked)
    assert escaped.isascii()
    assert watermark.scan(escaped) == watermark.scan(marked)
    assert watermark.challenges(escaped) == watermark.challenges(marked)


def test_other_escapes_are_left_alone():
    text = r"\u0041 &lt; &#x110000; %E9 %F4%90%80%80 \ud800 \UFFFFFFFF &zwj;"
    assert unescape(text, IDLE_SELECTORS) == text
    assert unescape(text, P121) == text.replace("&zwj;", "\u200d")


def test_an_index_finds_what_each_scan_would(key, paper_key):
    marks = {f"m{n}": mark for n, mark in enumerate([*key.candidates, *paper_key.candidates])}
    text = marks["m3"].mark(marks["m150"].mark(prose(900)))
    expected = {name: marks[name].scan(text).challenges for name in ("m3", "m150")}
    assert MarkIndex(marks).search(text) == expected
    assert all(expected.values())


def test_a_watermark_prints_nothing_of_itself_and_travels_between_processes(key):
    assert (repr(key), repr(key.watermark)) == ("<Key>", "<Watermark>")
    copy = pickle.loads(pickle.dumps(key.watermark))
    assert isinstance(copy, Watermark)
    assert copy == key.watermark
