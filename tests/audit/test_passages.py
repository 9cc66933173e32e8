import pytest
from cuemark.audit import Settings, audit
from cuemark.audit.detection.passages import cut_passages

from cuemark import CuemarkError, Document, Key, Watermark
from tests.prose import prose


def without_a_syllable(watermark, text, position=2):
    return watermark.mark(text).replace(watermark.scheme.guard + watermark.syllables[position], "")


def cut(text, watermark, afresh=True):
    return list(cut_passages(Document("post", text), watermark, 0, afresh))


def test_a_copy_with_no_whole_pass_gets_the_slots_of_a_fresh_marking(watermark):
    edited = without_a_syllable(watermark, prose())
    assert cut(edited, watermark, afresh=False) == []
    ((late_lot, passage),) = cut(edited, watermark)[:1]
    whole = cut(watermark.mark(prose()), watermark)
    assert passage == whole[0][1]
    assert late_lot > max(lot for lot, _ in whole)


def test_a_whole_pass_is_cut_where_it_stands(watermark):
    moved = "These words were put in front later. " + watermark.mark(prose())
    assert cut(moved, watermark) == cut(moved, watermark, afresh=False) != []


@pytest.mark.parametrize("scheme", ["default", "dense", "paper"])
def test_fresh_passages_are_the_same_whatever_the_mark(scheme):
    def passages(watermark):
        marked = without_a_syllable(watermark, prose())
        half = watermark.find(marked)[3].end - 1
        return cut(marked[600:] + marked[:half], watermark)

    first, *others = map(passages, Key.for_experiment("passages", scheme, 20).candidates)
    assert first
    assert all(passage.text.isascii() for _, passage in first)
    assert all(each == first for each in others)


def test_a_text_of_another_owner_gives_none_even_if_a_syllable_is_shared(key):
    ours = key.watermark
    theirs = Key.for_experiment("other").watermark
    sharing = Watermark(key.scheme, [*ours.syllables[:2], *theirs.syllables[2:]])
    for text in (prose(), theirs.mark(prose()), sharing.mark(prose())):
        assert cut(text, ours) == []


def test_an_audit_runs_on_such_a_copy_and_refuses_a_text_with_no_trace(key, tmp_path):
    def run(texts, name):
        settings = Settings("stepwise", stateless=True)
        return audit(texts, key, lambda prompt: "and so on", tmp_path / name, settings)

    edited = [without_a_syllable(key.watermark, prose(seed=seed)) for seed in range(3)]
    assert run(edited, "edited").p_value == 1
    with pytest.raises(CuemarkError, match="was it marked with another"):
        run([prose()], "plain")
