"""A PDF's text in the order it is drawn, with the place of each glyph in its page's stream."""

import io
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from pdfminer.pdfdevice import PDFTextDevice
from pdfminer.pdffont import PDFUnicodeNotDefined
from pdfminer.pdfinterp import PDFPageInterpreter, PDFResourceManager
from pdfminer.pdfpage import PDFPage

from ..base import FREE

# In ems. Kerning stays below the first, and TeX's narrowest space above it.
_WORD_GAP = 0.15
_LINE_SHIFT = 0.5
_CLEAR_GAP = 0.2
# Some writers make the gap between two words out of the spacing between letters.
_WIDE_SPACING = 0.1
# A jump back by more than this starts another piece of text on the same line.
_JUMP_BACK = 2
_TYPEWRITER_FONT = re.compile(r"Mono|Courier|Consol|CMTT|SFTT")
_FORMULA_FONT = re.compile(r"Math|Symbol|CM(?:MI|SY|EX)")
_INVISIBLE_RENDERING = 3

logging.getLogger("pdfminer").addHandler(logging.NullHandler())


class Cut(NamedTuple):
    """Just after a glyph: which text operator of the page, which of its items, after which byte."""

    page: int
    operator: int
    item: int
    byte: int
    width: int = 1

    def before_its_glyph(self) -> "Cut":
        return self._replace(byte=self.byte - self.width)


class Glyph(NamedTuple):
    """`gap` is the white space that the distance from the glyph before stands for.

    `obstacle` says why it takes no mark, and `typewriter` names its font if that is one for code.
    `is_clear` says that every extractor will see that gap. `overlap` is how far kerning has pulled
    it back from the end of that glyph, and `spacing` is the letter spacing, both in ems.
    """

    gap: str
    text: str
    cut: Cut | None
    obstacle: str
    typewriter: str
    painted: bool
    is_clear: bool
    overlap: float
    spacing: float


def _advance(textstate: Any, distance: float) -> None:
    if textstate.font is not None and not textstate.font.is_vertical():
        x, y = textstate.linematrix
        textstate.linematrix = (x + distance, y)


class _Recorder(PDFTextDevice):
    def __init__(self, resources: PDFResourceManager) -> None:
        super().__init__(resources)
        self.glyphs: list[Glyph] = []
        self.page = -1
        self.operator = -1
        self.forms = 0
        self._cuts: Iterator[Cut | None] = iter(())
        self._replaced: list[bool] = []
        self._rendering = 0
        self._pen: tuple[float, float] | None = None
        self._spacing = self._spacing_at_pen = 0.0

    def begin_page(self, page: Any, ctm: Any) -> None:
        self.page += 1
        self.operator, self._pen, self._replaced = -1, None, []

    def begin_figure(self, name: str, bbox: Any, matrix: Any) -> None:
        self.forms += 1

    def end_figure(self, name: str) -> None:
        self.forms -= 1

    def begin_tag(self, tag: Any, props: Any = None) -> None:
        # Some extractors read a span's ActualText instead of its glyphs, and would miss a mark.
        self._replaced.append(isinstance(props, dict) and "ActualText" in props)

    def end_tag(self) -> None:
        del self._replaced[-1:]

    def render_string(self, textstate: Any, seq: Any, ncs: Any, graphicstate: Any) -> None:
        self._rendering = textstate.render
        self._cuts = self._cuts_of(seq, textstate.font)
        self._spacing = textstate.charspace * textstate.scaling / 100
        # pdfminer puts the spacing before a glyph, where a viewer puts it after. Make up for that.
        items = list(seq)
        if items and not isinstance(items[0], bytes):
            _advance(textstate, -self._spacing)
        super().render_string(textstate, items, ncs, graphicstate)
        if items:
            _advance(textstate, self._spacing)

    def _cuts_of(self, items: Any, font: Any) -> Iterator[Cut | None]:
        width = 2 if font.is_multibyte() else 1
        for index, item in enumerate(items):
            if isinstance(item, bytes):
                count = len(list(font.decode(item)))
                known = count * width == len(item) and not self.forms and not font.is_vertical()
                for number in range(1, count + 1):
                    cut = Cut(self.page, self.operator, index, number * width, width)
                    yield cut if known else None

    def render_char(
        self, matrix: Any, font: Any, size: float, scaling: float, rise: float, cid: int, *_: Any
    ) -> float:
        try:
            text = font.to_unichr(cid)
        except PDFUnicodeNotDefined:
            text = "\ufffd"
        advance = float(font.char_width(cid) * size * scaling)
        a, b, _c, _d, x, y = matrix
        gap, along, across = self._gap(x, y, a, b, abs(size))
        spacing, self._spacing_at_pen = self._spacing_at_pen, self._spacing / (abs(size) or 1)
        if gap == "\n":
            is_clear = abs(along) > 1 or abs(across) > 1
        else:
            is_clear = abs(along) >= _CLEAR_GAP and abs(across) < _WIDE_SPACING
        self._pen = (x + a * advance, y + b * advance)
        cut, overlap = next(self._cuts, None), 0 if gap else spacing - along
        name = str(font.fontname)
        obstacle = self._obstacle(text, name, cut, a > 0)
        typewriter = name if _TYPEWRITER_FONT.search(name) else ""
        painted = self._rendering != _INVISIBLE_RENDERING
        self.glyphs.append(
            Glyph(
                gap,
                text,
                cut,
                obstacle,
                typewriter,
                painted,
                is_clear,
                overlap,
                self._spacing_at_pen,
            )
        )
        return advance

    def _obstacle(self, text: str, font: str, cut: Cut | None, is_upright: bool) -> str:
        if self.forms:
            return "in pages or figures that were embedded (mark the PDF that they came from)"
        # Right-to-left text is drawn in visual order, so the last glyph of a word is its first.
        if not is_upright or any(unicodedata.bidirectional(c) in ("R", "AL") for c in text):
            return "set from right to left, or turned"
        if not cut:
            return "set vertically, or in a font whose codes differ in length"
        if self._rendering >= _INVISIBLE_RENDERING:
            return "not painted, as in a scan"
        if abs(self._spacing_at_pen) >= _WIDE_SPACING:
            return "letter-spaced"
        if any(self._replaced):
            return "under replacement text, which extractors read instead"
        return f"in the formula font {font!r}" if _FORMULA_FONT.search(font) else FREE

    def _gap(self, x: float, y: float, a: float, b: float, size: float) -> tuple[str, float, float]:
        """The white space before a glyph, and its distance along and across the line in ems."""
        scale = math.hypot(a, b)
        if self._pen is None or not scale * size:
            return "\n" if self.glyphs else "", math.inf, 0
        right, up = x - self._pen[0], y - self._pen[1]
        along = (right * a + up * b) / (scale**2 * size)
        across = (up * a - right * b) / (scale**2 * size)
        if abs(across) > _LINE_SHIFT:
            return "\n", along, across
        return " " if along > _WORD_GAP or along < -_JUMP_BACK else "", along, across


class _Interpreter(PDFPageInterpreter):
    device: _Recorder

    def do_TJ(self, seq: Any) -> None:
        """Every operator that shows text ends up here."""
        self.device.operator += not self.device.forms
        super().do_TJ(seq)

    def do__w(self, aw: Any, ac: Any, s: Any) -> None:
        """The `"` operator, whose move to the next line pdfminer leaves out."""
        self.do_Tw(aw)
        self.do_Tc(ac)
        self.do__q(s)


def read_glyphs(data: bytes) -> tuple[list[Glyph], list[int]]:
    """Return every glyph, and the number of text operators on each page."""
    resources = PDFResourceManager()
    recorder = _Recorder(resources)
    interpreter = _Interpreter(resources, recorder)
    operators = []
    for page in PDFPage.get_pages(io.BytesIO(data)):
        interpreter.process_page(page)
        operators.append(recorder.operator + 1)
    return recorder.glyphs, operators
