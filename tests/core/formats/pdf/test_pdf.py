import io
import subprocess

import pikepdf
import pymupdf
import pypdf
import pypdfium2
import pytest
from cuemark.robustness.pdf_checks import register_font, typeset
from pdfminer.high_level import extract_text
from reportlab.pdfgen.canvas import Canvas

from cuemark import CuemarkError, mark, read_documents, scan, unmark
from cuemark.characters import INVISIBLE
from cuemark.decoding.syllables import alphabet_runs
from cuemark.files.read import read_fields
from cuemark.formats.reasons import why_unmarked
from tests.browser import open_page
from tests.paths import FIXTURES
from tests.prose import prose


def poppler(*command):
    return subprocess.run(command, capture_output=True, check=True).stdout


EXTRACTORS = {
    "PyMuPDF": lambda path: "".join(page.get_text() for page in pymupdf.open(path)),
    "pypdf": lambda path: "\n".join(page.extract_text() for page in pypdf.PdfReader(path).pages),
    "pdfminer": extract_text,
    "PDFium": lambda path: "\n".join(
        p.get_textpage().get_text_range() for p in pypdfium2.PdfDocument(path)
    ),
    "poppler": lambda path: poppler("pdftotext", path, "-").decode(),
}
RENDERERS = {
    "MuPDF": lambda path: [page.get_pixmap(dpi=96).samples for page in pymupdf.open(path)],
    "PDFium": lambda path: [
        bytes(p.render(scale=4 / 3).buffer) for p in pypdfium2.PdfDocument(path)
    ],
    "poppler": lambda path: poppler("pdftoppm", "-r", "96", path),
}


def from_chromium():
    with open_page() as page:
        style = "columns:2;text-align:justify;font:15px 'Liberation Serif'"
        page.set_content(f'<body style="{style}"><p>' + prose(900).replace("\n\n", "<p>"))
        return page.pdf()


def with_every_operator():
    pdf = pikepdf.open(io.BytesIO(typeset("a", "Helvetica")))
    lines = [" ".join(prose(20, seed).split()[:11]) for seed in range(16)]
    forms = ["({}) '", '1 0.2 ({}) "', "T* [({}) -20] TJ", "T* ({}) Tj"]
    shown = "\n".join(forms[number % 4].format(line) for number, line in enumerate(lines))
    pdf.pages[0].Contents = pdf.make_stream(f"BT /F1 10 Tf 14 TL 40 700 Td {shown} ET".encode())
    pdf.save(output := io.BytesIO())
    return output.getvalue()


def kerned(spacing, between):
    """Words pulled back towards the one before, and lines cut in the middle of a word."""
    pdf = pikepdf.open(io.BytesIO(typeset("a", "Helvetica")))
    lines = []
    for seed in range(14):
        *words, last = prose(20, seed).split()[:11]
        pieces = between.join(f"( {word})" for word in [*words, last[:2]])
        lines.append(f"T* [{pieces}] TJ [({last[2:]} )] TJ")
    shown = f"BT /F1 10 Tf {spacing} Tc 14 TL 40 700 Td {' '.join(lines)} ET"
    pdf.pages[0].Contents = pdf.make_stream(shown.encode())
    pdf.save(output := io.BytesIO())
    return output.getvalue()


MAKERS = {
    "ReportLab": lambda: typeset(prose(900), "Helvetica", alignment=4),
    "ReportLab TrueType": lambda: typeset(prose(900), register_font("DejaVuSans")),
    "Chromium": from_chromium,
    "TeX": (FIXTURES / "typeset.pdf").read_bytes,
    "every operator": with_every_operator,
}


@pytest.fixture(scope="module", params=MAKERS)
def original(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("pdf") / "original.pdf"
    path.write_bytes(MAKERS[request.param]())
    return path


def marked_words(text, alphabet):
    return sorted(word for word in text.split() if alphabet_runs(alphabet).search(word))


def test_every_syllable_comes_out_at_its_word_with_the_same_pixels(watermark, original, tmp_path):
    path, alphabet = tmp_path / "marked.pdf", watermark.scheme.alphabet
    assert mark(original, path, watermark).outcomes == {"marked": 1}
    (document,) = read_documents(path)
    expected = marked_words(document.text, alphabet)
    assert len(expected) >= watermark.scheme.syllables
    assert scan(path, watermark).challenges > 0
    # Extractors differ on joining a hyphenated word, so only the letter at the mark is compared.
    size = watermark.scheme.syllable_length + 1
    part = slice(size + 1) if watermark.scheme.guard else slice(-size, None)
    for name, extract in EXTRACTORS.items():
        found = [word[part] for word in marked_words(extract(path), alphabet)]
        assert sorted(found) == sorted(word[part] for word in expected), name
    for name, render in RENDERERS.items():
        assert render(path) == render(original), name


@pytest.mark.parametrize(
    ("spacing", "between"), [(0, " 15 "), (0.2, " 9 "), (-0.4, "] TJ [")], ids=range(3)
)
def test_no_extractor_splits_a_word_at_a_mark(watermark, tmp_path, spacing, between):
    plain, path = tmp_path / "plain.pdf", tmp_path / "marked.pdf"
    plain.write_bytes(kerned(spacing, between))
    assert mark(plain, path, watermark).outcomes == {"marked": 1}
    for name, extract in EXTRACTORS.items():
        assert INVISIBLE.sub("", extract(path)).split() == extract(plain).split(), name
    assert RENDERERS["poppler"](path) == RENDERERS["poppler"](plain)
    unmark(path, path, watermark)
    assert EXTRACTORS["PDFium"](path).split() == EXTRACTORS["PDFium"](plain).split()


def test_marking_is_repeatable_and_can_be_undone(watermark, original, tmp_path):
    first, second, restored = (tmp_path / f"{name}.pdf" for name in "abc")
    mark(original, first, watermark)
    mark(original, second, watermark)
    assert first.read_bytes() == second.read_bytes()
    assert mark(first, second, watermark).outcomes == {"already_marked": 1}
    assert unmark(first, restored, watermark).outcomes == {"unmarked": 1}
    assert [d.text for d in read_documents(restored)] == [d.text for d in read_documents(original)]
    assert RENDERERS["MuPDF"](restored) == RENDERERS["MuPDF"](original)
    with pikepdf.open(restored) as pdf:
        assert "Cuemark" not in str([list(page.resources.Font) for page in pdf.pages])


def test_code_in_a_typewriter_font_is_left_alone(watermark, tmp_path):
    mark(FIXTURES / "typeset.pdf", tmp_path / "a.pdf", watermark)
    (document,) = read_documents(tmp_path / "a.pdf")
    assert " ".join(document.text.split()).count("print the daily sheet ") == 13


def test_a_manuscript_in_a_typewriter_font_is_marked(key, tmp_path):
    (path := tmp_path / "a.pdf").write_bytes(typeset(prose(200), "Courier"))
    pixels = RENDERERS["MuPDF"](path)
    assert mark(path, path, key.watermark).outcomes == {"marked": 1}
    assert key.watermark.scan(EXTRACTORS["pypdf"](path)).marked
    assert RENDERERS["MuPDF"](path) == pixels


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: typeset("tide = moon(night, quay);\n\n" * 30, "Courier"), "font 'Courier'"),
        (lambda: kerned(2, " "), "letter-spaced"),
    ],
)
def test_a_pdf_that_takes_no_mark_names_the_cause(key, tmp_path, make, reason):
    (path := tmp_path / "a.pdf").write_bytes(make())
    assert mark(path, path, key.watermark).outcomes == {"no_safe_place": 1}
    ((_, field),) = read_fields(path)
    assert reason in why_unmarked(field)


def test_a_pdf_that_has_lost_part_of_its_mark_is_mended(watermark, tmp_path):
    plain, path = tmp_path / "plain.pdf", tmp_path / "a.pdf"
    plain.write_bytes(typeset(prose(200), "Helvetica"))
    mark(plain, path, watermark)
    whole = [each.text for each in read_documents(path)]
    with pikepdf.open(path, allow_overwriting_input=True) as pdf:
        instructions = pikepdf.parse_content_stream(pdf.pages[0])
        hiding = [n for n, each in enumerate(instructions) if str(each.operator) == "Tr"][2]
        del instructions[hiding - 2 : hiding + 5]
        pdf.pages[0].Contents = pdf.make_stream(pikepdf.unparse_content_stream(instructions))
        pdf.save(path)
    assert mark(path, path, watermark).outcomes == {"mended": 1}
    assert [each.text.split() for each in read_documents(path)] == [text.split() for text in whole]
    assert RENDERERS["MuPDF"](path) == RENDERERS["MuPDF"](plain)


def encrypted(path, user=""):
    with pikepdf.open(FIXTURES / "typeset.pdf") as pdf:
        pdf.save(path, encryption=pikepdf.Encryption(owner="owner", user=user))


def signed(path):
    with pikepdf.open(FIXTURES / "typeset.pdf") as pdf:
        value = pikepdf.Dictionary(Type=pikepdf.Name.Sig, ByteRange=[0, 1, 2, 3], Contents=b"0")
        field = pdf.make_indirect(pikepdf.Dictionary(FT=pikepdf.Name.Sig, T="a", V=value))
        pdf.Root.AcroForm = pikepdf.Dictionary(Fields=[field], SigFlags=3)
        pdf.save(path)


def scanned(path):
    canvas = Canvas(str(path))
    canvas.drawInlineImage(
        pypdfium2.PdfDocument(FIXTURES / "typeset.pdf")[0].render().to_pil(), 0, 0
    )
    canvas.drawString(40, 700, prose(40), mode=3)
    canvas.save()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (encrypted, "is encrypted"),
        (lambda path: encrypted(path, "password"), "is encrypted"),
        (signed, "is signed"),
        (scanned, "is scanned"),
        (
            lambda path: path.write_bytes(MAKERS["ReportLab"]()[:-300]),
            "truncated|cannot be processed",
        ),
        (lambda path: path.write_text("no PDF"), "cannot be processed"),
    ],
)
def test_a_pdf_that_cannot_be_marked_is_refused_with_the_reason(key, tmp_path, make, reason):
    make(tmp_path / "a.pdf")
    with pytest.raises(CuemarkError, match=rf"a\.pdf: .*({reason})"):
        mark(tmp_path / "a.pdf", tmp_path / "b.pdf", key.watermark)
    assert [path.name for path in tmp_path.iterdir()] == ["a.pdf"]
