"""Why a text took no mark. A remedy is named only after it has been tried."""

import re

from ..formats.base import Field
from ..formats.markup.markup import extract_text, plan_marking
from ..formats.reasons import why_unmarked
from ..watermark import Outcome, Watermark

_CLOSING_TAG = re.compile(r"</[a-zA-Z]\w*>")
_JSON = re.compile(r'\s*+\[?\s*+\{\s*+"')
_UNBREAKABLE_SPACE = re.compile("[\u00a0\u2007\u202f]")


def reason_for(watermark: Watermark, field: Field, outcome: Outcome) -> str:
    if outcome == Outcome.CLASH:
        return outcome.reason
    return why_unmarked(field) or _by_the_characters(watermark, field) or outcome.reason


def _by_the_characters(watermark: Watermark, field: Field) -> str | None:
    def takes_a_mark(text: str, markup: str) -> bool:
        return plan_marking(watermark, Field("", text, markup))[0] == Outcome.MARKED

    text = extract_text(field.text, field.markup)
    if field.markup == "text" and field.allowed is None:
        if _JSON.match(text):
            return "it is JSON, inside which no text can be named: mark what is built from it"
        if _CLOSING_TAG.search(text) and takes_a_mark(text, "html"):
            return f"it is HTML: give {'--markup' if field.record else '--format'} html"
    spaced, unbreakable = _UNBREAKABLE_SPACE.subn(" ", text)
    if unbreakable > text.count(" ") and takes_a_mark(spaced, "text"):
        return "its words are parted by no-break spaces: make them ordinary spaces first"
    return None
