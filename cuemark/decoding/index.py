"""Looking for many marks in one pass over a text."""

from collections import defaultdict
from collections.abc import Mapping

from ..scheme import Scheme
from ..text.roles import beyond_ascii
from ..watermark import Watermark
from .escapes import unescape
from .syllables import alphabet_runs, blocks, count_intact, holds_whole_cycle

_Owners = dict[str, list[tuple[str, int]]]


class MarkIndex:
    """The cost of a search follows the number of alphabets, and not the number of marks."""

    def __init__(self, marks: Mapping[str, Watermark]) -> None:
        self._schemes = {name: mark.scheme for name, mark in marks.items()}
        self._shapes: dict[tuple[str, str, int], tuple[Scheme, _Owners]] = {}
        for name, mark in marks.items():
            shape = (mark.scheme.alphabet, mark.scheme.guard, mark.scheme.syllable_length)
            _, owners = self._shapes.setdefault(shape, (mark.scheme, {}))
            for position, syllable in enumerate(mark.syllables):
                owners.setdefault(syllable, []).append((name, position))

    def __repr__(self) -> str:
        return f"<MarkIndex of {len(self._schemes)}>"

    def search(self, text: str) -> dict[str, int]:
        """Return the intact challenges of each mark that the text carries, escaped or not."""
        positions: dict[str, list[int]] = defaultdict(list)
        for scheme, owners in self._shapes.values():
            decoded = unescape(text, scheme.alphabet)
            if alphabet_runs(scheme.alphabet).search(beyond_ascii(decoded)):
                for _, block in blocks(decoded, scheme):
                    for name, position in owners.get(block, ()):
                        positions[name].append(position)
        found = {}
        for name, sequence in positions.items():
            if holds_whole_cycle(sequence, self._schemes[name]):
                found[name] = count_intact(sequence, self._schemes[name])
        return found
