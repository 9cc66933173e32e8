"""Marked text reduced to its visible text and numbered slots, which hold nothing of the mark."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from cuemark import Document, Scheme, Watermark, stored
from cuemark.decoding.escapes import unescape
from cuemark.decoding.other_marks import without_other_marks
from cuemark.decoding.syllables import (
    Found,
    alphabet_runs,
    blocks,
    chance_of_sharing,
    guarded_runs,
    in_whole_cycles,
)
from cuemark.placement import place
from cuemark.text.edits import splice

# How much of the text before its first slot a passage keeps, in characters.
_LONGEST_OPENING = 600
# Choosing a document because another owner's syllables in it equal ours would tell a model that
# knows those something of ours. The chance of that must be well below any audit's level.
_NO_COINCIDENCE = 1e-7
# A lot that starts so sorts after those of the passes that stand whole.
_AFTER_WHOLE_PASSES = b"\2"


class Passage(NamedTuple):
    """`slots` are offsets into `text`, each with the number of its syllable, from 0.

    Every syllable has a slot, first occurrences in order, and the last slot ends the text.
    """

    document: str
    text: str
    slots: tuple[tuple[int, int], ...]

    def prompt(self, revealed: str, scheme: Scheme, guard: str) -> str:
        """The text up to where the character after `revealed` is first due."""
        size = scheme.syllable_length
        due = len(revealed) // size
        pieces, start = [], 0
        for offset, number in self.slots:
            pieces += [self.text[start:offset], guard, revealed[number * size :][:size]]
            start = offset
            if number >= due:
                break
        return "".join(pieces)

    def to_record(self) -> stored.Record:
        return self._asdict() | {"slots": list(map(list, self.slots))}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Passage":
        slots = tuple((int(a), int(b)) for a, b in stored.field(record, "slots", list))
        return cls(stored.field(record, "document", str), stored.field(record, "text", str), slots)

    def fault(self, scheme: Scheme) -> str | None:
        """Say why a stored passage could not have been cut by `cut_passages`, if so."""
        if alphabet_runs(scheme.alphabet).search(unescape(self.text, scheme.alphabet)):
            return "holds mark characters outside its slots"
        offsets = [0, *(offset for offset, _ in self.slots), len(self.text)]
        firsts = list(dict.fromkeys(number for _, number in self.slots))
        if offsets != sorted(offsets) or firsts != list(range(scheme.syllables)):
            return "has its slots out of order"
        return None


def cut_passages(
    document: Document, watermark: Watermark, seed: int, afresh: bool = False
) -> Iterator[tuple[bytes, Passage]]:
    """Yield a lot and a passage for each pair of chunks that has every syllable, in order.

    With `afresh`, a document that was marked but has no such pair left gets the slots that marking
    would give its visible text now. A change of placement therefore changes those passages.
    """
    text = unescape(document.text, watermark.scheme.characters)
    whole = list(_whole_passes(document.id, text, watermark, seed))
    yield from whole
    if afresh and not whole and _was_marked(text, watermark):
        for lot, passage in _whole_passes(
            document.id, _marked_afresh(text, watermark), watermark, seed
        ):
            yield _AFTER_WHOLE_PASSES + lot, passage


def _was_marked(text: str, watermark: Watermark) -> bool:
    present = {block for _, block in blocks(text, watermark.scheme)}
    ours = present.intersection(watermark.syllables)
    return chance_of_sharing(len(ours), len(present), watermark.scheme) < _NO_COINCIDENCE


def _marked_afresh(text: str, watermark: Watermark) -> str:
    scheme, syllables = watermark.scheme, watermark.syllables
    visible = guarded_runs(scheme).sub("", without_other_marks(text, scheme))
    offsets, strings = place(visible, scheme, syllables)
    if not offsets:
        # Its format may have shown prose where the extracted text alone shows none.
        offsets, strings = place(visible, scheme, syllables, lambda offset: True)
    return splice(visible, offsets, strings)


def _whole_passes(
    name: str, text: str, watermark: Watermark, seed: int
) -> Iterator[tuple[bytes, Passage]]:
    """A document's first pair has the lowest lots: training met it with nothing else before it."""
    scheme = watermark.scheme
    found = watermark.find(text)
    if found and len(found) < sum(1 for _ in blocks(text, scheme)):
        # A syllable of somebody else's mark may equal one of ours, and a slot there would say so.
        found = in_whole_cycles(found, scheme)
    end = 0
    for pair in _pairs(found, scheme):
        firsts = list(dict.fromkeys(each.position for each in pair))
        if firsts == list(range(scheme.syllables)):
            last = [each.position for each in pair].index(firsts[-1])
            start = _opening(text, end, pair[0].start)
            passage = _reduced(name, text, start, pair[: last + 1], scheme)
            visible = f"{seed} {passage.text}".encode(errors="surrogatepass")
            yield bytes([end > 0]) + hashlib.sha256(visible).digest(), passage
        end = pair[-1].end


def _pairs(found: list[Found], scheme: Scheme) -> Iterator[list[Found]]:
    start = 0
    for index in range(1, len(found)):
        if found[index].position < scheme.head_syllables <= found[index - 1].position:
            yield found[start:index]
            start = index
    if found:
        yield found[start:]


def _opening(text: str, earliest: int, first: int) -> int:
    if not earliest and first <= _LONGEST_OPENING:
        return 0
    start = max(earliest, first - _LONGEST_OPENING // 3)
    return text.find(" ", start, max(first - 2, 0)) + 1 or start


def _reduced(name: str, text: str, start: int, found: list[Found], scheme: Scheme) -> Passage:
    visible, slots = "", []
    for each in found:
        visible += guarded_runs(scheme).sub("", text[start : each.start])
        slots.append((len(visible), each.position))
        start = each.end
    return Passage(name, visible, tuple(slots))
