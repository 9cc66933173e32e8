"""Word files and books as other programs write them, put together from their parts."""

import re
import zipfile

import pytest

from cuemark import CuemarkError, mark, read_documents, scan, unmark
from cuemark.files.read import read_fields
from cuemark.formats.reasons import why_unmarked
from tests.prose import prose

WORD = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
PASSAGES = prose(200).strip().split("\n\n")
KEPT = "There is room for two rows, and the soil is warm enough to dig by noon."
STYLES = (
    '<w:style w:styleId="Typed"><w:name w:val="Typed"/><w:rPr><w:rFonts w:ascii="Menlo"/></w:rPr>'
    '</w:style><w:style w:styleId="A"><w:name w:val="Plain Text"/><w:basedOn w:val="Typed"/>'
    '</w:style><w:style w:styleId="B"><w:name w:val="Source Code"/></w:style>'
)
RUN = "<w:r><w:t>{}</w:t></w:r>"


def zipped(path, entries):
    with zipfile.ZipFile(path, "w") as file:
        for name, text in entries.items():
            file.writestr(name, text)
    return path


def relation(kind, target):
    return f'<Relationships><Relationship Type="a/{kind}" Target="{target}"/></Relationships>'


def word_file(folder, body, target="word/document.xml", attributes=""):
    document = f"<w:document {WORD} {attributes}><w:body>{body}</w:body></w:document>"
    entries = {
        "_rels/.rels": relation("officeDocument", target),
        "word/document.xml": document,
        "word/_rels/document.xml.rels": relation("styles", "styles.xml"),
        "word/styles.xml": f"<w:styles {WORD}>{STYLES}</w:styles>",
    }
    return zipped(folder / "a.docx", entries)


def in_font(name):
    return f'<w:p><w:r><w:rPr><w:rFonts w:ascii="{name}"/></w:rPr><w:t>{{}}</w:t></w:r></w:p>'


def in_style(name):
    return f'<w:p><w:pPr><w:pStyle w:val="{name}"/></w:pPr>{RUN}</w:p>'


def in_control(properties, content):
    return f"<w:sdt><w:sdtPr>{properties}</w:sdtPr><w:sdtContent>{content}</w:sdtContent></w:sdt>"


def body_of(form):
    return "".join(map(form.format, PASSAGES))


def text_of(path):
    return next(read_documents(path)).text


BODIES = {
    "Courier": in_font("Courier New"),
    "another typewriter": in_font("American Typewriter"),
    "a style with such a font": in_style("Typed"),
    "pasted from mail": in_style("A"),
    "Google Docs": "<w:p>" + in_control('<w:tag w:val="goog_rdk_0"/>', RUN) + "</w:p>",
    "controls around paragraphs": in_control("", in_control("<w:text/>", f"<w:p>{RUN}</w:p>")),
    "custom XML": f"<w:customXml><w:p><w:customXml>{RUN}</w:customXml></w:p></w:customXml>",
}


@pytest.mark.parametrize("form", BODIES.values(), ids=BODIES)
def test_a_body_is_marked_however_it_is_set_and_its_code_is_not(dense_key, tmp_path, form):
    code = in_font("Consolas").format(KEPT) + in_style("B").format(KEPT)
    path = word_file(tmp_path, code + body_of(form))
    assert mark(path, path, dense_key.watermark).outcomes == {"marked": 1}
    assert scan(path, dense_key.watermark).marked == 1
    assert text_of(path).count(KEPT) == 2


@pytest.mark.parametrize(
    ("form", "reason"),
    [
        (f"<w:p><w:ins>{RUN}</w:ins></w:p>", "tracked changes (accept them"),
        (f"<w:tbl><w:tr><w:tc>{in_font('Courier')}</w:tc></w:tr></w:tbl>", "in tables"),
        (in_control("<w:dataBinding/>", f"<w:p>{RUN}</w:p>"), "content controls"),
        (in_control('<w:lock w:val="sdtContentLocked"/>', f"<w:p>{RUN}</w:p>"), "content controls"),
        (in_style("B"), "the style 'Source Code'"),
        (in_font("Courier").replace("{}", "tide = moon(night);"), "font 'Courier'"),
    ],
    ids=range(6),
)
def test_a_body_that_takes_no_mark_names_the_cause(key, tmp_path, form, reason):
    path = word_file(tmp_path, body_of(form))
    assert "marked" not in mark(path, path, key.watermark).outcomes
    ((_, field),) = read_fields(path)
    assert reason in why_unmarked(field)


def test_the_main_part_is_found_in_any_case_and_must_be_there(key, tmp_path):
    body = body_of(f"<w:p>{RUN}</w:p>")
    path = word_file(tmp_path, body, "/Word/Document.xml")
    assert mark(path, path, key.watermark).outcomes == {"marked": 1}
    with pytest.raises(CuemarkError, match=r"a\.docx: is not a whole DOCX: it has no word/b\.xml"):
        mark(word_file(tmp_path, body, "word/b.xml"), path, key.watermark)


def test_text_that_word_has_yet_to_import_gets_a_warning(key, tmp_path):
    path = word_file(tmp_path, "<w:altChunk/>")
    assert "save it in Word" in mark(path, path, key.watermark).warnings[0]


def test_spaces_are_kept_by_inheritance(key, tmp_path):
    runs = "".join(RUN.format(f"{word} ") for word in PASSAGES[0].split())
    path = word_file(tmp_path, f"<w:p>{runs}</w:p>", attributes='xml:space="preserve"')
    assert text_of(path).strip() == PASSAGES[0]
    assert mark(path, path, key.watermark).outcomes == {"marked": 1}


@pytest.mark.parametrize("change", [mark, unmark])
def test_a_space_that_a_mark_enclosed_is_still_shown_without_it(key, tmp_path, change):
    """Word saves a run that ends in a mark without `xml:space`. The last syllable is lost too."""
    marked = key.watermark.mark(" ".join(PASSAGES[:2]))
    marked = marked.replace(key.scheme.guard + key.watermark.syllables[-1], "")
    pieces = re.findall(r"[ -~]++[^ -~]*+", marked)
    path = word_file(tmp_path, f"<w:p>{''.join(RUN.format(f' {each}') for each in pieces)}</w:p>")
    assert text_of(path).strip() == marked
    change(path, path, key.watermark)
    assert key.watermark.scan(text_of(path)).marked == (change is mark)
    assert text_of(path).encode("ascii", "ignore").decode().strip() == " ".join(PASSAGES[:2])


def book(folder, link="text.xhtml#p2", more=""):
    entries = {
        "META-INF/container.xml": '<container><rootfile full-path="book.opf"/></container>',
        "book.opf": '<package><item id="a" href="Text.xhtml" media-type="application/xhtml+xml"/>'
        f'<itemref idref="a"/>{more}</package>',
        "text.xhtml": f"<html><body><p>{prose(60)}</p></body></html>",
        "nav.xhtml": f'<html><a href="{link}">2</a></html>',
    }
    return zipped(folder / "a.epub", entries)


@pytest.mark.parametrize(
    ("link", "shifts"),
    [
        ("book.opf#epubcfi(/6/2!/4/4/1:160)", True),
        ("book.opf#epubcfi%28/6/2%5Ba%5D!/4/4,/1%3A0,/1%3A12%29", True),
        ("text.xhtml#point(/1/2/1:160)", True),
        ("book.opf#epubcfi(/6/2[a:1]!/4/4/1:0)", False),
        ("text.xhtml#p2", False),
    ],
)
def test_offsets_into_a_book_are_named(key, tmp_path, link, shifts):
    report = mark(book(tmp_path, link), tmp_path / "b.epub", key.watermark)
    assert report.outcomes == {"marked": 1}
    assert ["nav.xhtml" in w and "offsets" in w for w in report.warnings] == [True] * shifts


def test_a_chapter_that_is_not_read_is_named(key, tmp_path):
    more = '<item id="b" href="lost.xhtml" media-type="application/xhtml+xml"/><itemref idref="b"/>'
    (warning,) = mark(book(tmp_path, more=more), tmp_path / "b.epub", key.watermark).warnings
    assert "lost.xhtml was not read" in warning
