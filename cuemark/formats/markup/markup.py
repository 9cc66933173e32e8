"""Marking a string of plain text, Markdown or HTML by splicing into its source."""

import re
from html import unescape

from ...decoding.syllables import alphabet_runs
from ...decoding.traces import Traces
from ...errors import CuemarkError
from ...mending import Outcome, Plan, plan_mending
from ...prose.turns import with_turns_apart
from ...text.edits import Restore, changed, shortened
from ...watermark import Marked, Watermark
from ..base import Field, check_markup, nowhere
from ..source_map import as_references
from .extracted import Prose
from .html import is_hydrated, read_html

#: Markdown and HTML are parsed in Python, at about a megabyte a second.
MAX_MARKUP = 20_000_000
_EMPTY_PARAGRAPH = re.compile(r"<p>\s*</p>")
_WORD_OR_TAG = re.compile(r"<[^>]*+>|[^<\s]++")
# &#x2060; or &#8288;. Editors that save a word joiner by its name write &NoBreak;.
_REFERENCE = re.compile(r"&(?:#[xX][0-9a-fA-F]{1,8}|#[0-9]{1,8}|[A-Za-z]{2,21});")
_BEYOND_ASCII = re.compile(r"[^\0-\x7f]")


def read_markup(source: str, markup: str) -> Prose:
    check_markup(markup)
    if len(source) > MAX_MARKUP:
        raise CuemarkError(f"{markup} over {MAX_MARKUP // 10**6} million characters is refused")
    if markup in ("html", "xhtml"):
        return read_html(source, is_xml=markup == "xhtml")
    from .markdown import read_markdown

    return read_markdown(source)


def extract_text(source: str, markup: str) -> str:
    """Return the text as an extractor would see it."""
    return source if markup == "text" else read_markup(source, markup).text


def mark_source(
    watermark: Watermark, source: str, markup: str = "text", *, references: bool = False
) -> Marked:
    """Mark the prose in a string of plain text, Markdown or HTML, or mend the mark that it has.

    Args:
        watermark: The mark to insert.
        source: The text with its markup, of which nothing but the mark changes.
        markup: `text`, `markdown` or `html`.
        references: Write the mark in Markdown or HTML as character references.

    Returns:
        The pair of the new source and the `Outcome`.

    Raises:
        CuemarkError: If `markup` is unknown, or the source is markup of over 20 million characters.

    Example:
        >>> from cuemark import Watermark, mark_source
        >>> page = "<p>" + "The ferry crosses the river twice a day. " * 9 + "</p>"
        >>> print(mark_source(Watermark.load("owner.mark"), page, "html").outcome)
        marked
    """
    outcome, changes = plan_marking(watermark, Field("", source, markup, references=references))
    return Marked(changed(source, changes), outcome)


def plan_marking(watermark: Watermark, field: Field) -> Plan:
    if field.markup == "text":
        return watermark.plan(field.text, field.allowed)
    plan = plan_mending(
        field.text,
        lambda source: traces_in(watermark, field._replace(text=source)),
        lambda bare, _: _plan_afresh(watermark, field._replace(text=bare)),
        lambda source: extract_text(source, field.markup),
    )
    if plan.changes and field.markup == "markdown":
        before, after = (
            _rendered(source, watermark)
            for source in (field.text, changed(field.text, plan.changes))
        )
        if before != after:
            return Plan(Outcome.CLASH if plan.outcome == Outcome.MENDED else Outcome.NO_SAFE_PLACE)
    return plan


def _plan_afresh(watermark: Watermark, field: Field) -> Plan:
    """If the source as it stands has no room, look for prose that its spelling hides."""
    plan = _plan_in_prose(watermark, field)
    if plan.changes:
        return plan
    plainer, in_source = _with_references_decoded(field.text)
    # In an ordinary page, `<s>` and `### Answer:` are markup. So they count as turns only now.
    if field.markup == "markdown":
        plainer = with_turns_apart(plainer)
    if plainer == field.text:
        return plan
    outcome, changes = _plan_in_prose(watermark, field._replace(text=plainer))
    return Plan(outcome, [(in_source(at), in_source(at), new) for at, _, new in changes])


def _plan_in_prose(watermark: Watermark, field: Field) -> Plan:
    prose = read_markup(field.text, field.markup)
    allowed = nowhere if field.markup == "html" and is_hydrated(field.text) else prose.allows
    outcome, changes = watermark.plan_afresh(prose.text, allowed)
    spell = as_references if field.references else str
    placed = ((prose.source_offset(offset) or 0, spell(new)) for offset, _, new in changes)
    return Plan(outcome, [(place, place, new) for place, new in placed])


def _rendered(source: str, watermark: Watermark) -> list[str]:
    """The words and tags of the page, without the white space that a stray syllable held open."""
    from .markdown import render

    page = alphabet_runs(watermark.scheme.characters).sub("", render(source))
    return _WORD_OR_TAG.findall(_EMPTY_PARAGRAPH.sub("", page))


def unmark_source(watermark: Watermark, source: str, markup: str = "text") -> str:
    """Take a mark out of a string of plain text, Markdown or HTML, however it was edited.

    Args:
        watermark: The mark to take out. Other marks stay.
        source: The text with its markup.
        markup: `text`, `markdown` or `html`. In the last two, character references count too.

    Returns:
        The source without the mark.

    Raises:
        CuemarkError: If `markup` is unknown.

    Example:
        >>> from cuemark import Watermark, mark_source, unmark_source
        >>> watermark = Watermark.load("owner.mark")
        >>> page = "<p>" + "The ferry crosses the river twice a day. " * 9 + "</p>"
        >>> unmark_source(watermark, mark_source(watermark, page, "html").text, "html") == page
        True
    """
    check_markup(markup)
    return changed(source, traces_in(watermark, Field("", source, markup)).changes)


def traces_in(watermark: Watermark, field: Field) -> Traces:
    """What a field's source holds of the mark, raw or as the markup's character references."""
    if field.markup == "text":
        return watermark.traces(field.text)
    decoded, in_source = _with_references_decoded(field.text)
    traces = watermark.traces(decoded)
    deletions = [(in_source(start), in_source(end), "") for start, end, _ in traces.changes]
    return traces._replace(changes=deletions)


def _with_references_decoded(source: str) -> tuple[str, Restore]:
    """Only those beyond ASCII, which no markup gives a meaning."""
    found = ((*each.span(), unescape(each[0])) for each in _REFERENCE.finditer(source))
    return shortened(source, [each for each in found if _BEYOND_ASCII.fullmatch(each[2])])
