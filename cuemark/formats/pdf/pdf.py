"""Marking an existing PDF without changing what it shows."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count, groupby
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import CuemarkError, needs_extra
from ...watermark import Outcome, Watermark
from ..base import MAX_DOCUMENT, BadFileError

with needs_extra("pdf", "PDF"):
    import pikepdf

    from .pdf_font import FONT_NAME, carrier_font
    from .pdf_glyphs import Cut, read_glyphs
    from .pdf_streams import Carrier, text_operators, with_carriers, without_carriers
    from .pdf_text import PdfText

MAX_PAGES = 2000


class _Opened(PdfText):
    def __init__(self, data: bytes, pdf: pikepdf.Pdf) -> None:
        self.data = data
        self.pdf = pdf
        glyphs, self._operators = read_glyphs(data)
        super().__init__(glyphs)

    def instructions(self, page: int) -> Sequence[Any]:
        instructions = pikepdf.parse_content_stream(self.pdf.pages[page])
        same_pages = len(self.pdf.pages) == len(self._operators)
        if not same_pages or len(text_operators(instructions)) != self._operators[page]:
            raise ValueError(f"the text of page {page + 1} is malformed")
        return instructions

    def replace(self, page: int, instructions: Sequence[Any]) -> None:
        stream = self.pdf.make_stream(pikepdf.unparse_content_stream(instructions))
        self.pdf.pages[page].obj.Contents = stream

    def save(self, output: BinaryIO) -> None:
        self.pdf.save(output, deterministic_id=True, fix_metadata_version=False)


@contextmanager
def _opened(path: Path, changing: bool) -> Iterator[_Opened]:
    if path.stat().st_size > MAX_DOCUMENT:
        raise BadFileError(f"{path}: is over {MAX_DOCUMENT // 10**6} MB, the limit for a PDF")
    data = path.read_bytes()
    encrypted = BadFileError(f"{path}: is encrypted: decrypt it first")
    try:
        with pikepdf.open(io.BytesIO(data)) as pdf:
            if pdf.is_encrypted:
                raise encrypted
            if len(pdf.pages) > MAX_PAGES:
                raise BadFileError(f"{path}: has over {MAX_PAGES:,} pages, the limit for a PDF")
            if changing and _is_signed(pdf):
                raise BadFileError(
                    f"{path}: is signed, and a change would void the signature: mark it first"
                )
            if changing and b"%%EOF" not in data[-2048:]:
                raise BadFileError(f"{path}: is truncated: it does not end as a PDF does")
            yield _Opened(data, pdf)
    except pikepdf.PasswordError:
        raise encrypted from None
    except (CuemarkError, OSError):
        raise
    # pdfminer meets a damaged file with whatever built-in exception the damage leads to.
    except Exception as error:
        cause = str(error).rpartition(">: ")[2][:200] or type(error).__name__
        raise BadFileError(f"{path}: cannot be processed as a PDF: {cause}") from None


def _is_signed(pdf: pikepdf.Pdf) -> bool:
    def is_signature(value: object) -> bool:
        return isinstance(value, pikepdf.Dictionary) and "/ByteRange" in value

    dictionaries = (each for each in pdf.objects if isinstance(each, pikepdf.Dictionary))
    return "/Perms" in pdf.Root or any(
        is_signature(each) or (each.get("/FT") == "/Sig" and "/V" in each) for each in dictionaries
    )


def pdf_text(path: Path) -> str:
    with _opened(path, changing=False) as opened:
        return opened.text


def mark_pdf(watermark: Watermark, path: Path, output: BinaryIO) -> Outcome:
    """Write the PDF with a carrier glyph at each marked word, or unchanged if it takes none."""
    with _opened(path, changing=True) as opened:
        if not any(glyph.painted for glyph in opened.glyphs):
            raise BadFileError(
                f"{path}: is scanned or drawn: its pages show no text that could carry a mark"
            )
        outcome, offsets, strings = watermark.insertions(opened.text, opened.allows)
        if outcome != Outcome.MARKED:
            output.write(opened.data)
            return outcome
        inserted: dict[int, str] = defaultdict(str)
        for offset, string in zip(offsets, strings, strict=True):
            inserted[offset] += string
        numbers: dict[str, int] = {}
        carriers: dict[Cut, Carrier] = {}
        for offset, string in inserted.items():
            if cut := opened.cut_at(offset):
                code = numbers.setdefault(opened.spelled(offset, string), len(numbers) + 1)
                carriers[cut] = Carrier(code, opened.setback(offset))
        _insert(opened, carriers, carrier_font(opened.pdf, list(numbers)))
        opened.save(output)
        return outcome


def _insert(opened: _Opened, carriers: dict[Cut, Carrier], font: pikepdf.Object) -> None:
    pages = opened.pdf.pages
    taken = {name for page in pages for name in page.resources.get("/Font", pikepdf.Dictionary())}
    name = pikepdf.Name(next(n for i in count() if (n := f"/{FONT_NAME}{i}") not in taken))
    for page, cuts in groupby(carriers, lambda cut: cut.page):
        on_page = {cut: carriers[cut] for cut in cuts}
        opened.replace(page, with_carriers(opened.instructions(page), on_page, name))
        pages[page].resources.Font[name] = font


def unmark_pdf(watermark: Watermark, path: Path, output: BinaryIO) -> bool:
    """Write the PDF without the mark, and tell whether it had it. Text and pixels are restored."""
    with _opened(path, changing=True) as opened:
        syllables = watermark.removals(opened.text)
        if not syllables:
            output.write(opened.data)
            return False
        # A carrier ends with a syllable, or with the space after one.
        ends = (opened.glyph_before(s.end) or opened.glyph_before(s.end + 1) for s in syllables)
        cuts = sorted({glyph.cut for glyph in ends if glyph and glyph.cut})
        if not cuts:
            raise ValueError("its marks were put there or rearranged by another program")
        for page, on_page in groupby(cuts, lambda cut: cut.page):
            operators = [cut.operator for cut in on_page]
            opened.replace(page, without_carriers(opened.instructions(page), operators))
        opened.pdf.remove_unreferenced_resources()
        opened.save(output)
        return True
