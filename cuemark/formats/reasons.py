"""Why a document of some format took no mark, in words that its owner can act on."""

from collections import Counter

from .base import FREE, Field
from .markup.html import is_hydrated
from .markup.markup import read_markup

_HYDRATED = "drawn again by a script, which would drop the marks (mark the site's source instead)"


def _obstacles(field: Field) -> Counter[str]:
    if field.markup == "text":
        return field.obstacles() if field.obstacles else Counter()
    if field.markup == "html" and is_hydrated(field.text):
        return Counter({_HYDRATED: 1})
    return read_markup(field.text, field.markup).obstacles()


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
