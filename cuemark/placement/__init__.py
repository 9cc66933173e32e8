"""Where in a text's prose the syllables of a mark go.

A placement sees the text and the scheme, and never the watermark. To add one, write a function of
the type `Placement` and enter it in `PLACEMENTS`.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..text.roles import with_plain_spaces
from .chunks import after_any_word, after_letters
from .gap import in_gaps
from .words import Allowed as Allowed
from .words import Slot

if TYPE_CHECKING:
    from ..scheme import Scheme

#: Returns slots in the order of the text, or none if the text cannot take a mark. A test of
#: offsets, if one is given, takes the place of the rule for plain text.
Placement = Callable[[str, "Scheme", Allowed | None], list[Slot]]

PLACEMENTS: dict[str, Placement] = {
    "gap": in_gaps,
    "letter": after_letters,
    "paper": after_any_word,
}


def place(
    text: str, scheme: "Scheme", syllables: Sequence[str], allowed: Allowed | None = None
) -> tuple[list[int], list[str]]:
    """Return rising offsets, and the string that goes at each."""
    slots = PLACEMENTS[scheme.placement](with_plain_spaces(text), scheme, allowed)
    guarded = [scheme.guard + syllable for syllable in syllables]
    return [offset for offset, _ in slots], [guarded[position] for _, position in slots]
