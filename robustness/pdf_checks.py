"""Marks and PDF: typesetting marked text as the paper did, and marking a finished PDF."""

import io
import random
import tempfile
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from cuemark import CuemarkError, Scheme, Watermark, mark, read_documents
from cuemark.characters import P130, USABLE
from cuemark.errors import needs_extra

from .check import FAILED, PROBE_PARAGRAPHS, Check, status_of, tested_characters
from .packaged import packaged_file
from .sample import Sample, paragraphs
from .shares import survival

with needs_extra("robustness", "the PDF checks"):
    import pymupdf
    from reportlab.lib.styles import ParagraphStyle
    from reportlab.pdfbase import pdfmetrics
    from reportlab.pdfbase.ttfonts import TTFError, TTFont
    from reportlab.pdfgen.canvas import Canvas
    from reportlab.platypus import Paragraph, SimpleDocTemplate

_DOCUMENTS = 3
_DPI = 96


def register_font(font: str) -> str:
    """Make a standard font's name, `DejaVuSans` or a TrueType file usable, and return its name."""
    if font in pdfmetrics.standardFonts:
        return font
    path = Path(font)
    if font == "DejaVuSans":
        path = packaged_file("ziafont", "ziafont/fonts/DejaVuSans.ttf")
    try:
        pdfmetrics.registerFont(TTFont(path.stem, io.BytesIO(path.read_bytes())))
    except (TTFError, OSError) as error:
        raise CuemarkError(f"{font}: cannot be loaded as a TrueType font: {error}") from None
    return path.stem


def typeset(text: str, font: str, alignment: int = 0) -> bytes:
    style = ParagraphStyle(
        "body", fontName=font, fontSize=10, leading=14, spaceAfter=8, alignment=alignment
    )
    blocks = [Paragraph("<br/>".join(map(escape, block)), style) for block in paragraphs(text)]
    output = io.BytesIO()
    SimpleDocTemplate(output, invariant=True).build(blocks)
    return output.getvalue()


def read_pages(pdf: bytes) -> tuple[list[str], list[bytes]]:
    """Return each page's text and pixels, by PyMuPDF."""
    with pymupdf.open(stream=pdf) as pages:
        return [page.get_text() for page in pages], [
            page.get_pixmap(dpi=_DPI).samples for page in pages
        ]


def typeset_characters(font: str, characters: str) -> tuple[str, str]:
    """The paper's experiment. Returns the recovered characters and the invisible ones."""
    output = io.BytesIO()
    canvas = Canvas(output, pagesize=(80, 30), invariant=True)
    for character in ("", *characters):
        canvas.setFont(font, 12)
        canvas.drawString(5, 10, f"A{character} B")
        canvas.showPage()
    canvas.save()
    (_, *texts), (plain, *pictures) = read_pages(output.getvalue())
    recovered = (c for c, text in zip(characters, texts, strict=True) if c in text)
    unseen = (c for c, picture in zip(characters, pictures, strict=True) if picture == plain)
    return "".join(recovered), "".join(unseen)


def check_pdf(sample: Sample, watermark: Watermark, fonts: Sequence[str]) -> Iterator[Check]:
    for font in fonts or ("DejaVuSans", "Helvetica"):
        yield _check_typesetting(register_font(font), sample, watermark)
    yield _check_marking_in_place(sample, watermark)


def _check_typesetting(font: str, sample: Sample, watermark: Watermark) -> Check:
    alphabet, tested = watermark.scheme.alphabet, tested_characters(watermark)
    recovered, unseen = typeset_characters(font, tested)
    lost = "".join(each for each in tested if each not in recovered or each not in unseen)
    texts = sample.marked_texts[:_DOCUMENTS]
    kept = survival(watermark, texts, ["".join(read_pages(typeset(t, font))[0]) for t in texts])
    details = {
        "recovered": len(set(recovered) & set(alphabet)),
        "invisible": len(set(unseen) & set(alphabet)),
    }
    note = (
        f"typeset by ReportLab: {details['recovered']} recovered, {details['invisible']} "
        f"invisible; of the paper's 130, {len(set(P130) - set(lost))} are both"
    )
    status = status_of(lost, alphabet, kept.challenges)
    return Check(f"pdf-{font}", "pdf", status, lost, kept, False, note, details)


def _marked_in_place(pdf: bytes, watermark: Watermark) -> tuple[bytes, str]:
    """Return the marked PDF, and its text as cuemark itself reads it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sample.pdf")
        path.write_bytes(pdf)
        mark(path, path, watermark)
        return path.read_bytes(), next(read_documents(path)).text


def _lost_in_place(characters: str, font: str) -> str:
    """Mark one PDF with a watermark made to hold all the characters. Bidi controls cannot be."""
    usable = "".join(each for each in characters if each in USABLE)
    scheme = Scheme("probe", usable, 13, 32, 17, 1, 2, 200, "letter")
    shuffled = random.Random(0).sample(usable, len(usable))
    filled = shuffled + random.Random(1).choices(usable, k=13 * 32 - len(usable))
    probe = Watermark(
        scheme, ("".join(filled[start : start + 13]) for start in range(0, 13 * 32, 13))
    )
    marked, _ = _marked_in_place(typeset("\n".join(PROBE_PARAGRAPHS), font), probe)
    text = "".join(read_pages(marked)[0])
    return "".join(each for each in characters if each not in text)


def _check_marking_in_place(sample: Sample, watermark: Watermark) -> Check:
    font = register_font("DejaVuSans")
    written, extracted, same_pixels = [], [], True
    for pair in sample.pairs[:_DOCUMENTS]:
        unmarked = typeset(pair.control.text, font)
        marked, own_reading = _marked_in_place(unmarked, watermark)
        texts, pictures = read_pages(marked)
        written.append(own_reading)
        extracted.append("".join(texts))
        same_pixels &= pictures == read_pages(unmarked)[1]
    lost = _lost_in_place(tested_characters(watermark), font)
    kept = survival(watermark, written, extracted)
    status = status_of(lost, watermark.scheme.alphabet, kept.challenges) if same_pixels else FAILED
    note = f"a finished PDF marked by cuemark: {'the same' if same_pixels else 'DIFFERENT'} pixels"
    # With no measure, say for a script that the font lacks, it must not decide the verdict.
    required = kept.challenges is not None
    return Check(
        "pdf-in-place", "pdf", status, lost, kept, required, note, {"same_pixels": same_pixels}
    )
