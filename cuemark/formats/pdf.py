"""Marking an existing PDF without changing what it shows."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count, groupby
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import CuemarkError, needs_extra
from ..watermark import Outcome, Watermark
from .document import MAX_DOCUMENT, BadFileError
from .prose import is_word_end

with needs_extra("pdf", "PDF"):
    import pikepdf

    from .pdf_font import FONT_NAME, carrier_font
    from .pdf_glyphs import Cut, Glyph, read_glyphs
    from .pdf_streams import text_operators, with_carriers, without_carriers

MAX_PAGES = 2000


class _Opened:
    """A PDF with its text, and for each offset at the end of a glyph, that glyph's index."""

    def __init__(self, data: bytes, pdf: pikepdf.Pdf) -> None:
        self.data = data
        self.pdf = pdf
        self.glyphs, self._operators = read_glyphs(data)
        self.ending_at: dict[int, int] = {}
        self._starting_at: dict[int, int] = {}
        pieces, length, after_space = [], 0, True
        for index, glyph in enumerate(self.glyphs):
            is_spaced = glyph.gap == " " and (after_space or glyph.text.isspace())
            pieces.append(glyph.text if is_spaced else glyph.gap + glyph.text)
            length += len(pieces[-1])
            self.ending_at[length] = index
            self._starting_at[length - len(glyph.text)] = index
            after_space = glyph.text[-1:].isspace()
        self.text = "".join(pieces)

    def glyph_before(self, offset: int) -> Glyph | None:
        return self.glyphs[self.ending_at[offset]] if offset in self.ending_at else None

    def _opens_a_word(self, offset: int) -> bool:
        return self.text[offset - 1] == " "

    def cut_at(self, offset: int) -> Cut | None:
        """A carrier goes with its word: after the last glyph, or after a space before the first."""
        opening = self._opens_a_word(offset)
        index = (self._starting_at if opening else self.ending_at).get(offset)
        if index is None or not (self.glyphs[index].markable and (cut := self.glyphs[index].cut)):
            return None
        return cut.before_its_glyph() if opening else cut

    def allows(self, offset: int) -> bool:
        return self.cut_at(offset) is not None and is_word_end(self.text, offset)

    def needs_space(self, offset: int) -> bool:
        """Where no space glyph follows, PyMuPDF would fuse the marked word with the next."""
        if self._opens_a_word(offset):
            return False
        index = self.ending_at[offset] + 1
        following = self.glyphs[index : index + 1]
        return not following or (bool(following[0].gap) and not following[0].text.isspace())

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
        codes: dict[Cut, int] = {}
        for offset, string in inserted.items():
            if cut := opened.cut_at(offset):
                spaced = string + " " * opened.needs_space(offset)
                codes[cut] = numbers.setdefault(spaced, len(numbers) + 1)
        _insert(opened, codes, carrier_font(opened.pdf, list(numbers)))
        opened.save(output)
        return outcome


def _insert(opened: _Opened, codes: dict[Cut, int], font: pikepdf.Object) -> None:
    pages = opened.pdf.pages
    taken = {name for page in pages for name in page.resources.get("/Font", pikepdf.Dictionary())}
    name = pikepdf.Name(next(n for i in count() if (n := f"/{FONT_NAME}{i}") not in taken))
    for page, cuts in groupby(codes, lambda cut: cut.page):
        on_page = {cut: codes[cut] for cut in cuts}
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
