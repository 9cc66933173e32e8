"""Why a document of some format took no mark, in words that its owner can act on."""

from .base import FREE, Field


def why_unmarked(field: Field) -> str | None:
    """Name what keeps marks out of most of the text. `None`: its words themselves are the cause."""
    causes = field.obstacles() if field.obstacles else None
    if not causes or 2 * causes[FREE] >= causes.total():
        return None
    named: list[str] = []
    covered = 0
    for cause, size in causes.most_common():
        if cause != FREE and 2 * covered <= causes.total():
            named.append(cause)
            covered += size
    return f"most of its text is {' or '.join(named)}"
