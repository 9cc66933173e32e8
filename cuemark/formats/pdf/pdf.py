"""Marking an existing PDF without changing what it shows."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count, groupby
from typing import IO, Any

from ...errors import CuemarkError, needs_extra
from ...text.edits import Changes
from ..base import MAX_DOCUMENT, SIGNED, Edit, Field, Note, Source

with needs_extra("pdf", "PDF"):
    import pikepdf

    from .pdf_font import FONT_NAME, carrier_font
    from .pdf_glyphs import Cut, read_glyphs
    from .pdf_streams import REARRANGED, Carrier, text_operators, with_carriers, without_carriers
    from .pdf_text import PdfText

MAX_PAGES = 2000
# Readers look no further back than this for the end of a file.
_TAIL = 2048
_SCANNED = "is scanned or drawn: its pages show no text that could carry a mark"


class _Opened(PdfText):
    def __init__(self, data: bytes, pdf: pikepdf.Pdf) -> None:
        self.pdf = pdf
        glyphs, self._operators = read_glyphs(data)
        super().__init__(glyphs)

    def field(self, again: bool = False) -> Field:
        return Field(
            "", self.text, "text", allowed=self.allows, obstacles=self.obstacles, again=again
        )

    def instructions(self, page: int) -> Sequence[Any]:
        instructions = pikepdf.parse_content_stream(self.pdf.pages[page])
        same_pages = len(self.pdf.pages) == len(self._operators)
        if not same_pages or len(text_operators(instructions)) != self._operators[page]:
            raise ValueError(f"the text of page {page + 1} is malformed")
        return instructions

    def replace(self, page: int, instructions: Sequence[Any]) -> None:
        stream = self.pdf.make_stream(pikepdf.unparse_content_stream(instructions))
        self.pdf.pages[page].obj.Contents = stream

    def saved(self) -> bytes:
        self.pdf.save(output := io.BytesIO(), deterministic_id=True, fix_metadata_version=False)
        return output.getvalue()


def _data(source: Source) -> bytes:
    if source.path.stat().st_size > MAX_DOCUMENT:
        raise source.fault(f"is over {MAX_DOCUMENT // 10**6} MB, the limit for a PDF")
    return source.path.read_bytes()


@contextmanager
def _opened(source: Source, data: bytes, changing: bool) -> Iterator[_Opened]:
    encrypted = source.fault("is encrypted: decrypt it first")
    try:
        with pikepdf.open(io.BytesIO(data)) as pdf:
            if pdf.is_encrypted:
                raise encrypted
            if len(pdf.pages) > MAX_PAGES:
                raise source.fault(f"has over {MAX_PAGES:,} pages, the limit for a PDF")
            if changing and _is_signed(pdf):
                raise source.fault(SIGNED)
            if changing and b"%%EOF" not in data[-_TAIL:]:
                raise source.fault("is truncated: it does not end as a PDF does")
            yield _Opened(data, pdf)
    except pikepdf.PasswordError:
        raise encrypted from None
    except (CuemarkError, OSError):
        raise
    # pdfminer meets a damaged file with whatever built-in exception the damage leads to.
    except Exception as error:
        cause = str(error).rpartition(">: ")[2][:200] or type(error).__name__
        raise source.fault(f"cannot be processed as a PDF: {cause}") from None


def _is_signed(pdf: pikepdf.Pdf) -> bool:
    def is_signature(value: object) -> bool:
        return isinstance(value, pikepdf.Dictionary) and "/ByteRange" in value

    dictionaries = (each for each in pdf.objects if isinstance(each, pikepdf.Dictionary))
    return "/Perms" in pdf.Root or any(
        is_signature(each) or (each.get("/FT") == "/Sig" and "/V" in each) for each in dictionaries
    )


def read(source: Source) -> Iterator[Field]:
    with _opened(source, _data(source), changing=False) as opened:
        field = opened.field()
    yield field


def rewrite(source: Source, output: IO[bytes], edit: Edit) -> None:
    """Write the PDF with a carrier glyph for each insertion, and none for each deletion."""
    output.write(_edited(source, _data(source), edit))


def _edited(source: Source, data: bytes, edit: Edit, again: bool = False) -> bytes:
    with _opened(source, data, changing=True) as opened:
        if not any(glyph.painted for glyph in opened.glyphs):
            edit(Note(_SCANNED, about_marking=True, refuses=True))
        changes = edit(opened.field(again))
        if not changes:
            return data
        if not (ends := [end for start, end, _ in changes if start < end]):
            _insert(opened, changes)
            return opened.saved()
        _remove(opened, ends)
        data = opened.saved()
    # Carriers bring spaces of their own, so the new ones are planned in the text without the old.
    is_mending = any(string for _, _, string in changes) and not again
    return _edited(source, data, edit, again=True) if is_mending else data


def _insert(opened: _Opened, changes: Changes) -> None:
    inserted: dict[int, str] = defaultdict(str)
    for offset, _, string in changes:
        inserted[offset] += string
    codes: dict[str, int] = {}
    carriers: dict[Cut, Carrier] = {}
    for offset, string in inserted.items():
        if cut := opened.cut_at(offset):
            code = codes.setdefault(opened.spelled(offset, string), len(codes) + 1)
            carriers[cut] = Carrier(code, opened.setback(offset))
    font, pages = carrier_font(opened.pdf, list(codes)), opened.pdf.pages
    taken = {name for page in pages for name in page.resources.get("/Font", pikepdf.Dictionary())}
    name = pikepdf.Name(next(n for i in count() if (n := f"/{FONT_NAME}{i}") not in taken))
    for page, cuts in groupby(carriers, lambda cut: cut.page):
        on_page = {cut: carriers[cut] for cut in cuts}
        opened.replace(page, with_carriers(opened.instructions(page), on_page, name))
        pages[page].resources.Font[name] = font


def _remove(opened: _Opened, ends: list[int]) -> None:
    """Take out the carriers of the syllables that end there. Text and pixels are restored."""
    # A carrier ends with a syllable, or with the space after one.
    glyphs = (opened.glyph_before(end) or opened.glyph_before(end + 1) for end in ends)
    cuts = sorted({glyph.cut for glyph in glyphs if glyph and glyph.cut})
    if not cuts:
        raise ValueError(REARRANGED)
    for page, on_page in groupby(cuts, lambda cut: cut.page):
        operators = [cut.operator for cut in on_page]
        opened.replace(page, without_carriers(opened.instructions(page), operators))
    opened.pdf.remove_unreferenced_resources()
