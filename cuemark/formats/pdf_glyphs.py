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

# In ems. Kerning stays below the first, and TeX's narrowest space above it.
_WORD_GAP = 0.15
_LINE_SHIFT = 0.5
_CODE_OR_FORMULA_FONT = re.compile(r"Mono|Courier|Consol|Math|Symbol|CM(?:TT|MI|SY|EX)|SFTT")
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
    """`gap` is the white space that the distance from the glyph before stands for."""

    gap: str
    text: str
    cut: Cut | None
    markable: bool
    painted: bool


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
        super().render_string(textstate, seq, ncs, graphicstate)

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
        gap = self._gap(x, y, a, b, abs(size))
        self._pen = (x + a * advance, y + b * advance)
        # Right-to-left text is drawn in visual order, so the last glyph of a word is its first.
        rightward = a > 0 and not any(unicodedata.bidirectional(c) in ("R", "AL") for c in text)
        painted = self._rendering != _INVISIBLE_RENDERING
        markable = (
            rightward
            and self._rendering < _INVISIBLE_RENDERING
            and not any(self._replaced)
            and not _CODE_OR_FORMULA_FONT.search(str(font.fontname))
        )
        self.glyphs.append(Glyph(gap, text, next(self._cuts, None), markable, painted))
        return advance

    def _gap(self, x: float, y: float, a: float, b: float, size: float) -> str:
        scale = math.hypot(a, b)
        if self._pen is None or not scale * size:
            return "\n" if self.glyphs else ""
        right, up = x - self._pen[0], y - self._pen[1]
        along = (right * a + up * b) / (scale**2 * size)
        across = (up * a - right * b) / (scale**2 * size)
        if abs(across) > _LINE_SHIFT:
            return "\n"
        return " " if along > _WORD_GAP or along < -2 else ""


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
