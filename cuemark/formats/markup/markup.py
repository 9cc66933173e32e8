"""Marking a string of plain text, Markdown or HTML by splicing into its source."""

import re
from bisect import bisect_left

from ...decoding.syllables import Found, alphabet_runs, in_whole_cycles
from ...errors import CuemarkError
from ...text.edits import Changes, changed
from ...watermark import Marked, Outcome, Watermark, cut_out
from ..base import Field, check_markup, nowhere
from ..source_map import as_references
from .extracted import Prose
from .html import is_hydrated, read_html

#: Markdown and HTML are parsed in Python, at about a megabyte a second.
MAX_MARKUP = 20_000_000
_REFERENCE = re.compile(r"&#(?:[xX]([0-9a-fA-F]{1,8})|([0-9]{1,8}));")


def _read(source: str, markup: str) -> Prose:
    check_markup(markup)
    if len(source) > MAX_MARKUP:
        raise CuemarkError(f"{markup} over {MAX_MARKUP // 10**6} million characters is refused")
    if markup in ("html", "xhtml"):
        return read_html(source, is_xml=markup == "xhtml")
    from .markdown import read_markdown

    return read_markdown(source)


def extract_text(source: str, markup: str) -> str:
    """Return the text as an extractor would see it."""
    return source if markup == "text" else _read(source, markup).text


def mark_source(
    watermark: Watermark, source: str, markup: str = "text", *, references: bool = False
) -> Marked:
    """Mark the prose in `source` and nothing else, with HTML character `references` if asked."""
    if markup == "text":
        return watermark.apply(source)
    outcome, changes = plan_marking(watermark, Field("", source, markup, references=references))
    return Marked(changed(source, changes), outcome)


def plan_marking(watermark: Watermark, field: Field) -> tuple[Outcome, Changes]:
    source, markup = field.text, field.markup
    if markup == "text":
        outcome, offsets, strings = watermark.insertions(source, field.allowed)
        return outcome, list(zip(offsets, offsets, strings, strict=True))
    outcome, changes = _plan_in_markup(watermark, field)
    if outcome != Outcome.MARKED:
        return outcome, []
    marked = changed(source, changes)
    if markup == "markdown" and not _renders_alike(source, marked, watermark.scheme.characters):
        return Outcome.NO_SAFE_PLACE, []
    # The mark may already stand where no prose is, as in a marked passage quoted as code.
    decoded = _decode_references(source, watermark.scheme.characters)[0]
    if watermark.find(decoded) and _without_cycles(watermark, marked) != source:
        return Outcome.CLASH, []
    return outcome, changes


def _plan_in_markup(watermark: Watermark, field: Field) -> tuple[Outcome, Changes]:
    prose = _read(field.text, field.markup)
    allowed = nowhere if field.markup == "html" and is_hydrated(field.text) else prose.allows
    outcome, offsets, strings = watermark.insertions(prose.text, allowed)
    places = [prose.source_offset(offset) or 0 for offset in offsets]
    spelled = map(as_references if field.references else str, strings)
    return outcome, list(zip(places, places, spelled, strict=True))


def _renders_alike(source: str, marked: str, alphabet: str) -> bool:
    from .markdown import render

    marks = alphabet_runs(alphabet)
    return marks.sub("", render(source)) == marks.sub("", render(marked))


def unmark_source(watermark: Watermark, source: str, markup: str = "text") -> str:
    """Undo `mark_source`."""
    check_markup(markup)
    return changed(source, plan_unmarking(watermark, Field("", source, markup)))


def plan_unmarking(watermark: Watermark, field: Field) -> Changes:
    def remark(text: str) -> str:
        return changed(text, plan_marking(watermark, Field("", text, field.markup))[1])

    if field.markup == "text":
        found = watermark.removals(field.text, remark)
    else:
        decoded, offsets, savings = _decode_references(field.text, watermark.scheme.characters)
        found = _in_source(watermark.removals(decoded, remark), offsets, savings)
    return [(each.start, each.end, "") for each in found]


def _without_cycles(watermark: Watermark, source: str) -> str:
    decoded, offsets, savings = _decode_references(source, watermark.scheme.characters)
    whole = in_whole_cycles(watermark.find(decoded), watermark.scheme)
    return cut_out(source, _in_source(whole, offsets, savings))


def _decode_references(source: str, alphabet: str) -> tuple[str, list[int], list[int]]:
    """Decode the alphabet's references: the text, where they now are, and what each has saved."""
    offsets: list[int] = []
    savings = [0]

    def decode(reference: re.Match[str]) -> str:
        value = int(reference[1], 16) if reference[1] else int(reference[2])
        if value > 0x10FFFF or chr(value) not in alphabet:
            return reference[0]
        offsets.append(reference.start() - savings[-1])
        savings.append(savings[-1] + len(reference[0]) - 1)
        return chr(value)

    return _REFERENCE.sub(decode, source), offsets, savings


def _in_source(found: list[Found], offsets: list[int], savings: list[int]) -> list[Found]:
    def restore(offset: int) -> int:
        return offset + savings[bisect_left(offsets, offset)]

    return [Found(restore(each.start), restore(each.end), each.position) for each in found]
