"""Keeping the common opening of a record's texts common, once they are marked.

A trainer finds the prompt of a preference pair as the start that both texts share. Where a mark
goes depends on all of a text, so marking each on its own would part them at the first syllable.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from ...characters import character_class
from ...prose.protected import Span
from ...text.edits import Change, changed
from ...watermark import Watermark

#: Texts that share fewer characters than this merely begin with the same words.
_SHORTEST_OPENING = 16
_ENOUGH_TO_HOLD_IT = 100

#: Each syllable of a text, and its offset in that text without them.
_Syllables = list[tuple[int, str]]


def mark_alike(watermark: Watermark, marked: Sequence[str]) -> tuple[list[str], bool]:
    """Move the syllables of texts that were marked one by one, so that they open alike again.

    No syllable is lost or changes its turn, and each goes to a place that marking has chosen. A
    text that took no mark alone gets one if a whole pass stands in what it shares. Also return
    whether some of the texts could not keep their common opening.
    """
    texts = list(dict.fromkeys(marked))
    openings = (_split(watermark, t[:_ENOUGH_TO_HOLD_IT])[0][:_SHORTEST_OPENING] for t in texts)
    groups = _equal(zip(openings, texts, strict=True))
    bare: dict[str, str] = {}
    syllables: dict[str, _Syllables] = {}
    for text in (text for group in groups for text in group):
        bare[text], syllables[text] = _split(watermark, text)
    apart = False
    # What a whole group shares is settled first, and then what some of it share beyond that.
    while groups:
        group = groups.pop()
        end = common_length([bare[text] for text in group])
        if agreed := _agree([syllables[text] for text in group], end, watermark.scheme.syllables):
            syllables.update(zip(group, agreed, strict=True))
        apart = apart or not agreed
        groups += _equal((bare[text][end], text) for text in group if len(bare[text]) > end)
    new = {t: changed(bare[t], ((at, at, each) for at, each in syllables[t])) for t in bare}
    return [new.get(text, text) for text in marked], apart


def common_length(texts: Sequence[str]) -> int:
    """How many characters all the texts open with alike."""
    first, last = min(texts), max(texts)
    return next((at for at, each in enumerate(first) if each != last[at]), len(first))


def apart_warning(names: Iterable[str]) -> str:
    return (
        f"the fields {', '.join(map(ascii, names))} opened alike, and the mark parts them: if a "
        "trainer finds the prompt by that, give the prompt a field of its own before you mark"
    )


def changes_between(watermark: Watermark, old: str, new: str) -> list[Change]:
    """From one text to another that differs only in the scheme's characters, whole marks or not."""
    # Markup may spell them as character references.
    runs = re.compile(rf"(?:{character_class(watermark.scheme.characters)}|&#\w{{1,9}};)++")
    going, coming = (
        dict(_taken_out(text, map(re.Match.span, runs.finditer(text)))) for text in (old, new)
    )
    changes, shift = [], 0
    for at in sorted(going | coming):
        was, will_be, start = going.get(at, ""), coming.get(at, ""), at + shift
        if was != will_be:
            changes += [(start, start, will_be), (start, start + len(was), "")]
        shift += len(was)
    return [change for change in changes if change[2] or change[0] < change[1]]


def _taken_out(text: str, spans: Iterable[Span]) -> Iterator[tuple[int, str]]:
    """What stands in each span, with its offset in the text without any of them."""
    shift = 0
    for start, end in spans:
        yield start - shift, text[start:end]
        shift += end - start


def _split(watermark: Watermark, text: str) -> tuple[str, _Syllables]:
    spans = [(each.start, each.end) for each in watermark.find(text)]
    return changed(text, [(*span, "") for span in spans]), list(_taken_out(text, spans))


def _equal(keyed: Iterable[tuple[str, str]]) -> list[list[str]]:
    groups = defaultdict(list)
    for key, text in keyed:
        groups[key].append(text)
    return [group for group in groups.values() if len(group) > 1]


def _agree(texts: list[_Syllables], end: int, in_a_pass: int) -> list[_Syllables] | None:
    """Give all the syllables that one of them has before `end`: as many as all can go on from."""
    openings = [[each for each in own if each[0] < end] for own in texts]
    for shared in sorted([*openings, []], key=len, reverse=True):
        agreed = [_going_on(shared, own, end, in_a_pass) for own in texts]
        if None not in agreed:
            return [each or [] for each in agreed]
    return None


def _going_on(shared: _Syllables, own: _Syllables, end: int, in_a_pass: int) -> _Syllables | None:
    """The shared syllables, then the rest of a text's own, of which none may be before `end`."""
    if any(one[1] != other[1] for one, other in zip(shared, own, strict=False)):
        return None
    if len(own) < len(shared):
        return shared if len(shared) % in_a_pass == 0 else None
    rest = own[len(shared) :]
    early = sum(at < end for at, _ in rest)
    if early and early >= min(len(rest), in_a_pass):
        return None
    return shared + [(max(at, rest[early][0]), each) for at, each in rest]
