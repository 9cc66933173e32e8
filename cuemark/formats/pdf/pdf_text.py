"""A PDF's text, and the places in it where a carrier disturbs no extractor."""

import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from unicodedata import east_asian_width

from ...prose.protected import EXTRACTED
from ...prose.rule import RunningProse
from ...prose.syntax import content, is_syntax
from ...text.roles import script_of
from ..markup.extracted import is_word_end
from .pdf_glyphs import Cut, Glyph

_ROUNDING = 1e-6
# In ems. With more, poppler parts the letter that shares its place with a carrier from its word.
_WIDEST_SPACING = 0.025
# A typewriter font with this share of the glyphs is no sign of code, if they are mostly prose.
_SHARE_OF_A_MANUSCRIPT = 2 / 3
# How much of a line is judged, on either side of a place.
_HALF_A_LINE = 200


def _is_ideographic(character: str) -> bool:
    return east_asian_width(character) == "W" and script_of(character) != "HANGUL"


class PdfText:
    """Offsets into `text` are mapped to the glyphs that start and end there."""

    def __init__(self, glyphs: Sequence[Glyph]) -> None:
        self.glyphs = glyphs
        self._ends = array("q")
        pieces, length, after_space = [], 0, True
        for glyph in glyphs:
            is_spaced = glyph.gap == " " and (after_space or glyph.text.isspace())
            pieces.append(glyph.text if is_spaced else glyph.gap + glyph.text)
            length += len(pieces[-1])
            self._ends.append(length)
            after_space = glyph.text[-1:].isspace()
        self.text = "".join(pieces)

    def _index_after(self, offset: int) -> int:
        return bisect_right(self._ends, offset)

    def glyph_before(self, offset: int) -> Glyph | None:
        index = self._index_after(offset) - 1
        return self.glyphs[index] if index >= 0 and self._ends[index] == offset else None

    def _glyph_after(self, offset: int) -> Glyph | None:
        index = self._index_after(offset)
        starts_here = (
            index < len(self._ends) and self._ends[index] - len(self.glyphs[index].text) == offset
        )
        return self.glyphs[index] if starts_here else None

    def _opens_a_word(self, offset: int) -> bool:
        return self.text[offset - 1] == " "

    def cut_at(self, offset: int) -> Cut | None:
        """A carrier goes with its word: after the last glyph, or after a space before the first."""
        opening = self._opens_a_word(offset)
        glyph = self._glyph_after(offset) if opening else self.glyph_before(offset)
        if not (glyph and (cut := glyph.cut)) or self._obstacle(glyph):
            return None
        return cut.before_its_glyph() if opening else cut

    def _around(self, offset: int) -> tuple[Glyph, Glyph | None]:
        index = self._index_after(offset)
        return self.glyphs[index - 1], self.glyphs[index] if index < len(self.glyphs) else None

    @cached_property
    def _rule(self) -> RunningProse:
        return RunningProse(self.text, EXTRACTED)

    @cached_property
    def _font_of_a_manuscript(self) -> str:
        """The typewriter font in which the body is set, if it is."""
        font, count = Counter(each.typewriter for each in self.glyphs).most_common(1)[0]
        if not font or count < _SHARE_OF_A_MANUSCRIPT * len(self.glyphs):
            return ""
        placed = zip(self._ends, self.glyphs, strict=True)
        in_prose = sum(self._rule.allows(end) for end, each in placed if each.typewriter == font)
        return font if 2 * in_prose > count else ""

    def _obstacle(self, glyph: Glyph) -> str:
        if glyph.typewriter and glyph.typewriter != self._font_of_a_manuscript:
            return f"in the typewriter font {glyph.typewriter!r}, which is taken for code"
        return glyph.obstacle

    def obstacles(self) -> Counter[str]:
        return Counter(map(self._obstacle, self.glyphs))

    def allows(self, offset: int) -> bool:
        is_free = self.cut_at(offset) is not None and is_word_end(self.text, offset)
        return is_free and self._is_between_words(offset) and not self._is_in_a_listing(offset)

    def _is_between_words(self, offset: int) -> bool:
        """A mark would turn a doubtful gap, as before a footnote's number, into a space."""
        before, after = self._around(offset)
        if after is None:
            return True
        if self._opens_a_word(offset) and after.spacing > _WIDEST_SPACING:
            return False
        if before.text[-1:].isspace() or after.text[:1].isspace() or not after.gap:
            return True
        if after.gap == "\n":
            return after.is_clear
        # Between an ideograph and a Latin letter, a typesetter leaves a gap that is no space.
        is_mixed = any(map(_is_ideographic, before.text[-1:] + after.text[:1]))
        draws_spaces = after.cut is None or after.cut.page in self._pages_with_drawn_spaces
        return after.is_clear and not (is_mixed or draws_spaces)

    @cached_property
    def _pages_with_drawn_spaces(self) -> set[int]:
        """On these, a bare gap is more likely a glyph whose width we do not know."""
        drawn = Counter(each.cut.page for each in self.glyphs if each.cut and each.text == " ")
        bare = Counter(each.cut.page for each in self.glyphs if each.cut and each.gap == " ")
        return {page for page, count in drawn.items() if count > bare[page]}

    def _is_in_a_listing(self, offset: int) -> bool:
        """A page shows no blocks to judge, but a line of code in a text font still shows."""
        if self._font_of_a_manuscript and not self._rule.allows(offset):
            return True
        start, end = self.text.rfind("\n", 0, offset) + 1, self.text.find("\n", offset)
        start, end = max(start, offset - _HALF_A_LINE), len(self.text) if end < 0 else end
        line = content(self.text[start : min(end, start + 2 * _HALF_A_LINE)])
        return line.endswith(("] ;", ") ;")) or is_syntax(line, opening=False)

    def spelled(self, offset: int, syllables: str) -> str:
        """What the carrier reads as: its syllables, and any space that would be lost without it."""
        before, after = self._around(offset)
        if not self._opens_a_word(offset):
            # Where no space glyph follows, PyMuPDF would fuse the marked word with the next.
            return syllables + " " * (not after or (bool(after.gap) and not after.text.isspace()))
        # PDFium skips an operator that the cut leaves with nothing but a space.
        index = self._index_after(offset)
        operators = [
            each.cut and each.cut[:2] for each in self.glyphs[max(index - 2, 0) : index + 1]
        ]
        is_cut_off = before.text == " " and operators[0] != operators[-2] == operators[-1]
        return " " * is_cut_off + syllables

    def setback(self, offset: int) -> int:
        """PDFium sorts a line by where each piece starts, so the next must not start earlier."""
        after = self._around(offset)[1]
        if self._opens_a_word(offset) or not after or after.overlap < _ROUNDING:
            return 0
        return math.ceil(1000 * after.overlap) + 1
