import random

import pytest

from cuemark import Key, Outcome, Watermark, mark_source, unmark_source
from tests.edits import EDITS
from tests.prose import prose

OWN = "My 👩\u200d👧 ❤\ufe0f walked 10\u2060km to see 葛\U000e0100 and می\u200cخواهم there.\n\n"
WRAPPERS = {
    "text": str,
    "markdown": lambda text: f"---\ntitle: A post\n---\n\n# A post\n\n{text}",
    "html": lambda text: "".join(f"<p>{each}</p>\n" for each in text.split("\n\n")),
}


def visible(text, watermark):
    return text.translate(dict.fromkeys(map(ord, watermark.scheme.characters)))


def another(watermark):
    return Key.for_experiment("another owner", watermark.scheme, 2).watermark


@pytest.mark.parametrize("markup", WRAPPERS)
def test_after_any_edits_one_marking_makes_the_mark_whole(watermark, markup):
    page = watermark.mark(prose(200, seed=99))
    for seed in range(40):
        rng = random.Random(seed)
        text = watermark.mark(prose(rng.choice([300, 300, 1300]), seed))
        for edit in rng.choices(list(EDITS.values()), k=rng.randint(1, 3)):
            text = edit(text, page, rng)
        source = WRAPPERS[markup](text)
        bare = unmark_source(watermark, source, markup)
        mended, outcome = mark_source(watermark, source, markup)
        assert watermark.find(bare) == []
        assert visible(bare, watermark) == visible(source, watermark) == visible(mended, watermark)
        assert bare == visible(bare, watermark) or watermark.traces(bare).doubt
        assert watermark.traces(mended).is_intact
        assert (mended == source) == (outcome == Outcome.ALREADY_MARKED)
        assert mark_source(watermark, mended, markup) == (mended, Outcome.ALREADY_MARKED)
        assert unmark_source(watermark, mended, markup) == bare


def test_edits_and_mending_leave_another_owners_mark_and_the_texts_own_characters(watermark):
    other = another(watermark)
    for seed in range(60):
        rng = random.Random(seed)
        text = watermark.mark(other.mark(prose(300, seed)))
        text = OWN + rng.choice(list(EDITS.values()))(text, other.mark(prose(200, 99)), rng)
        theirs = [each.position for each in other.find(text)]
        for result in (watermark.unmark(text), watermark.mark(text)):
            assert [each.position for each in other.find(result)] == theirs
            assert other.traces(result).passes == other.traces(text).passes
            assert watermark.unmark(result).startswith(OWN)
        assert watermark.find(watermark.unmark(text)) == []
        assert watermark.scan(watermark.mark(text)).challenges


def test_every_cut_through_a_syllable_is_cleaned_up(watermark):
    marked = watermark.mark(prose(100))
    found = watermark.find(marked)
    first, second = found[1], found[3]
    for start in range(first.start, first.end + 1):
        for end in [*range(start + 1, first.end + 1), *range(second.start, second.end + 1)]:
            edited = marked[:start] + marked[end:]
            assert watermark.unmark(edited).isascii()
            assert watermark.mark(edited) == watermark.mark(visible(edited, watermark))


def test_typing_within_a_syllable_is_cleaned_up(watermark):
    marked = watermark.mark(prose(100))
    start, end, _ = watermark.find(marked)[2]
    for offset in range(start + 1, end):
        edited = f"{marked[:offset]}new {marked[offset:]}"
        assert watermark.unmark(edited).isascii()
        assert watermark.apply(edited).outcome == Outcome.MENDED


def test_a_last_syllable_is_taken_out(watermark):
    text = f"Only {watermark.scheme.guard}{watermark.reply[0]} this is left."
    assert watermark.unmark(text) == "Only  this is left."


def test_what_is_too_short_to_mend_stays_as_it_is(key):
    excerpt = key.watermark.mark(prose(30))[:100]
    assert key.watermark.find(excerpt)
    assert key.watermark.apply(excerpt) == (excerpt, Outcome.TOO_SHORT)


def test_a_grown_text_gets_the_passes_of_its_length(watermark):
    more = prose(2500, seed=1)
    marked = watermark.mark(prose())
    for grown in (f"{marked}\n{more}", f"{more}\n{marked}"):
        assert watermark.apply(grown) == (watermark.mark(watermark.unmark(grown)), Outcome.MENDED)


def test_an_intact_mark_stays_wherever_it_stands(watermark):
    moved = "A few words were put in front later. " + watermark.mark(prose())
    assert watermark.mark(watermark.unmark(moved)) != moved
    assert watermark.apply(moved) == (moved, Outcome.ALREADY_MARKED)


def test_another_owners_mark_does_not_make_a_text_grow(key, paper_key):
    both = paper_key.watermark.mark(key.watermark.mark(prose(1000)))
    afresh = key.watermark.mark(key.watermark.unmark(both))
    assert key.watermark.scan(afresh).challenges > key.watermark.scan(both).challenges
    assert key.watermark.apply(both) == (both, Outcome.ALREADY_MARKED)


@pytest.mark.parametrize("position", range(8))
def test_a_syllable_that_another_owner_shares_stays_with_a_warning(watermark, position):
    theirs = list(another(watermark).syllables)
    theirs[3] = watermark.syllables[position]
    text = Watermark(watermark.scheme, theirs).mark(prose())
    assert watermark.unmark(text) == text
    assert "cannot be told from another owner's mark" in watermark.traces(text).doubt
    marked, outcome = watermark.apply(text)
    assert outcome in (Outcome.MARKED, Outcome.CLASH)
    assert watermark.unmark(marked) == text
    assert watermark.mark(marked) == marked


def test_a_word_joiner_where_a_syllable_is_missing_stays_with_a_warning(key):
    mark = key.watermark
    marked = mark.mark(prose())
    start, end, _ = mark.find(marked)[2]
    edited = f"{marked[:start]}10\u2060km {marked[end:]}"
    assert mark.unmark(edited).count("10\u2060km") == 1
    assert mark.traces(edited).doubtful == 1
    assert mark.traces(mark.mark(OWN + prose())).doubt is None


def test_references_are_mended_as_references(key):
    mark = key.watermark
    page = WRAPPERS["html"](prose())
    marked = mark_source(mark, page, "html", references=True).text
    edited = marked.replace(f"&#x{ord(mark.cue[1][0]):X};", "").replace("&#x2060;", "&NoBreak;")
    assert unmark_source(mark, edited, "html") == page
    assert mark_source(mark, edited, "html", references=True) == (marked, Outcome.MENDED)


def test_an_excerpt_in_a_pages_head_is_neither_damage_nor_a_mark(key):
    mark, marked = key.watermark, key.watermark.mark(prose())
    built = f'<meta name="description" content="{marked[:300]}">{WRAPPERS["html"](marked)}'
    assert mark_source(mark, built, "html") == (built, Outcome.ALREADY_MARKED)
    only_there = f'<meta name="description" content="{marked}">{WRAPPERS["html"](prose())}'
    assert mark_source(mark, only_there, "html").outcome == Outcome.MENDED


def test_markdown_that_would_render_differently_without_a_stray_syllable_stays(key):
    source = f"It was **very \u2060{key.watermark.cue[0]}** cold.\n\n{prose()}"
    assert mark_source(key.watermark, source, "markdown") == (source, Outcome.CLASH)


@pytest.mark.parametrize(
    "own", ["paused\u2060\u200a\u2060…", "on \u2060— and", "so…\u2060—and", "今日は\u2060天気"]
)
def test_a_typesetters_word_joiners_stay_after_a_damaged_mark(key, own):
    mark = key.watermark
    marked = mark.mark(prose())
    start, end, _ = mark.find(marked)[-1]
    edited = f"{marked[:start]}{marked[end:]}\n{own}"
    assert mark.unmark(edited) == f"{prose()}\n{own}"
    assert mark.mark(edited) == f"{marked}\n{own}"


def test_the_selector_of_an_ideograph_stays_when_both_are_references(key):
    mark = key.watermark
    own = f"<p>&#x845B;&#x{ord(mark.cue[0][0]):X};</p>"
    assert unmark_source(mark, f"<p>Only \u2060{mark.cue[1]}this.</p>{own}", "html") == (
        f"<p>Only this.</p>{own}"
    )
