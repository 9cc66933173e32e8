"""Why a document took no mark, in words that its owner can act on."""

import re
from collections import Counter

from ..watermark import Outcome, Watermark
from .advice import JSON_OPENING
from .base import FREE, Field
from .markup.extracted import Prose
from .markup.html import is_hydrated
from .markup.markup import extract_text, plan_marking, read_markup

_CLOSING_TAG = re.compile(r"</[a-zA-Z]\w*>")
_UNUSUAL_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_HYDRATED = "drawn again by a script, which would drop the marks (mark the site's source instead)"


def reason_for(watermark: Watermark, field: Field, outcome: Outcome) -> str:
    """An option or a change to the text is named only after it has been tried."""

    def takes_a_mark(text: str, markup: str) -> bool:
        return plan_marking(watermark, Field("", text, markup)).outcome == Outcome.MARKED

    if outcome == Outcome.CLASH:
        return outcome.reason
    text = extract_text(field.text, field.markup)
    if field.markup == "text" and field.allowed is None:
        if JSON_OPENING.match(text):
            return "it is JSON, inside which no text can be named: mark what is built from it"
        if _CLOSING_TAG.search(text) and takes_a_mark(text, "html"):
            return f"it is inside tags: give {'--markup' if field.record else '--format'} html"
    if obstacle := why_unmarked(field):
        return obstacle
    spaced, unusual = _UNUSUAL_SPACE.subn(" ", text)
    if unusual > text.count(" ") and takes_a_mark(spaced, "text"):
        return "its words are parted by thin, wide or no-break spaces: make them ordinary ones"
    return outcome.reason


def _obstacles(field: Field) -> Counter[str]:
    if field.obstacles:
        return field.obstacles()
    if field.markup == "html" and is_hydrated(field.text):
        return Counter({_HYDRATED: 1})
    if field.markup != "text":
        return read_markup(field.text, field.markup).obstacles()
    prose = Prose(field.text, field.markup)
    prose.add(field.text, 0)
    prose.count(FREE, len(field.text))
    return prose.obstacles()


def why_unmarked(field: Field) -> str | None:
    """Name what keeps marks out of most of the text. `None`: its words themselves are the cause."""
    causes = _obstacles(field)
    if 2 * causes[FREE] >= causes.total():
        return None
    named: list[str] = []
    covered = 0
    for cause, size in causes.most_common():
        if cause != FREE and 2 * covered <= causes.total():
            named.append(cause)
            covered += size
    return f"most of its text is {' or '.join(named)}"
