"""The one way in which a text comes to carry a mark, whether or not it has carried it before.

Whatever is left of the mark is taken out, and the mark is laid down afresh. If the old one was
intact and has passes enough, the text stays as it is.
"""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from .characters import INVISIBLE
from .decoding.traces import Traces
from .text.edits import Changes, Restore, changed, shortened


class Outcome(StrEnum):
    """What marking did with a document. Only `MARKED` and `MENDED` change it.

    Example:
        >>> from cuemark import Outcome
        >>> Outcome("mended") is Outcome.MENDED
        True
    """

    MARKED = "marked"
    MENDED = "mended"
    ALREADY_MARKED = "already_marked"
    TOO_SHORT = "too_short"
    NO_SAFE_PLACE = "no_safe_place"
    CLASH = "clash"

    @property
    def reason(self) -> str:
        """The outcome in a few words, for a summary."""
        return _REASONS[self]


_REASONS = {
    Outcome.MARKED: "the mark was inserted",
    Outcome.MENDED: "the mark was damaged, or the text has grown, so it was laid down again",
    Outcome.ALREADY_MARKED: "the text carries this mark already",
    Outcome.TOO_SHORT: "too few words to hold the mark",
    Outcome.NO_SAFE_PLACE: "too few places where a mark is sure to stay unseen: the text is "
    "mostly code, markup, lists or numbers, or in a script that marks would reshape",
    Outcome.CLASH: "the text holds part of this mark, which another owner's mark may share or "
    "the markup around it depends on: see 'cuemark scan --show', and delete it by hand",
}


class Plan(NamedTuple):
    """An outcome, and the deletions and insertions that bring it about."""

    outcome: Outcome
    changes: Changes = ()


#: Plans a fresh mark for a text without one.
Lay = Callable[[str, Restore], Plan]


def plan_mending(
    source: str, trace: Callable[[str], Traces], lay: Lay, extract: Callable[[str], str] = str
) -> Plan:
    """Plan the marking of any source. `extract` gives the text that a reader of it would get."""
    old = trace(source)
    if not old.changes and not old.doubtful:
        return lay(source, int)
    bare, restore = shortened(source, old.changes)
    fresh = lay(bare, restore)
    # A copy in a page's attributes or scripts is no damage to its mark, and no mark either.
    text = extract(source)
    seen = old if text == source else trace(text)
    if not fresh.changes:
        return Plan(Outcome.ALREADY_MARKED if seen.passes else fresh.outcome)
    marked = changed(bare, fresh.changes)
    new = trace(marked)
    is_sound = seen.is_intact and (
        seen.passes >= new.passes or seen.passes >= _passes_due(bare, restore, trace, lay)
    )
    if is_sound or marked == source:
        return Plan(Outcome.ALREADY_MARKED)
    if changed(marked, new.changes) != bare:
        return Plan(Outcome.ALREADY_MARKED if seen.passes else Outcome.CLASH)
    insertions = [(restore(at), restore(at), string) for at, _, string in fresh.changes]
    changes = sorted([*insertions, *old.changes], key=lambda change: change[:2])
    return Plan(Outcome.MENDED if old.changes else Outcome.MARKED, changes)


def _passes_due(bare: str, restore: Restore, trace: Callable[[str], Traces], lay: Lay) -> int:
    """The passes that the visible text calls for: another owner's mark has not made it grow."""
    deletions = [(*run.span(), "") for run in INVISIBLE.finditer(bare)]
    visible, back = shortened(bare, deletions)
    return trace(changed(visible, lay(visible, lambda at: restore(back(at))).changes)).passes
