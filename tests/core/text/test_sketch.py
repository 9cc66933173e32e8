"""The one-byte copy of a text in which protected stretches and guarded places are found."""

from hypothesis import example, given
from hypothesis import strategies as st

from cuemark.characters import INVISIBLE
from cuemark.text.roles import gap_role
from cuemark.text.sketch import gap_shape_of, holds_invisible, sketch_of

ODD = "%c?\0é’”。、中あกًÿ\xa0\x80\x85\u2009\u200c\u2060\ufe0f\U000e0100\ud800"
texts = st.lists(st.text(st.sampled_from(ODD)) | st.text() | st.just("plain " * 30)).map("".join)


@given(text=texts)
@example(text="100%c of ÿ " + "plain " * 30)
@example(text="«Прилив», сказал\u200c он\0…")
def test_ascii_stays_and_every_character_keeps_its_offset_and_role(text):
    sketch = sketch_of(text)
    assert [each if each.isascii() else "" for each in sketch] == [
        each if each.isascii() else "" for each in text
    ]
    assert gap_shape_of(sketch).decode() == "".join(map(gap_role, text))
    assert list(map(str.isspace, sketch)) == list(map(str.isspace, text))


@given(text=texts)
def test_invisible_characters_are_told_apart(text):
    assert holds_invisible(sketch_of(text)) == bool(INVISIBLE.search(text))
