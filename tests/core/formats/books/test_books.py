"""EPUB and DOCX. Set SLOW_TOOLS=1 to run the tests with epubcheck and LibreOffice too."""

import os
import shutil
import subprocess
import zipfile

import docx
import pymupdf
import pytest
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from cuemark import CuemarkError, mark, read_documents, scan, unmark
from cuemark.characters import INVISIBLE
from cuemark.formats.books import archive
from tests.prose import prose

KEPT = "This sentence is not body prose and must stay just as it is in every way. " * 3
slow_tool = pytest.mark.skipif("SLOW_TOOLS" not in os.environ, reason="set SLOW_TOOLS=1")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


def entries(path):
    with zipfile.ZipFile(path) as file:
        return [
            (each.filename, each.date_time, each.compress_type, each.external_attr, file.read(each))
            for each in file.infolist()
        ]


def with_entry(path, output, name, content):
    with zipfile.ZipFile(shutil.copy(path, output), "a", zipfile.ZIP_DEFLATED) as file:
        file.writestr(name, content)
    return output


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("epub") / "book.epub"
    chapters = (
        f"# {KEPT[:40]}\n\n[]{{#a{n}}}{prose(200, n)}\n```\n{KEPT}\n```\n\n" for n in range(2)
    )
    run("pandoc", "-o", path, "-M", "title=Tides", "-M", "lang=en", input="".join(chapters))
    return path


@pytest.fixture(scope="module")
def manuscript(tmp_path_factory):
    document = docx.Document()
    document.add_heading(KEPT)
    document.styles.add_style("Sample", WD_STYLE_TYPE.PARAGRAPH).font.name = "Courier New"
    document.styles.add_style("Mine", WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles[
        "Sample"
    ]
    document.add_paragraph(KEPT, "Mine")
    document.add_paragraph().add_run(KEPT).font.name = "Consolas"
    document.add_paragraph().add_run(KEPT).font.hidden = True
    document.add_table(1, 1).cell(0, 0).text = KEPT
    text, who = f'<w:r><w:t xml:space="preserve">{KEPT}</w:t></w:r>', 'w:id="1" w:author="Ann"'
    field = '<w:r><w:fldChar w:fldCharType="{}"/></w:r>'.format
    for inside in (
        f"<w:ins {who}>{text}</w:ins>",
        f"<w:del {who}>{text.replace('w:t', 'w:delText')}</w:del>",
        text.replace("<w:r>", f"<w:r><w:rPr><w:rPrChange {who}><w:rPr/></w:rPrChange></w:rPr>"),
        f'<w:fldSimple w:instr="TITLE">{text}</w:fldSimple>',
        f"{field('begin')}<w:r><w:instrText>QUOTE a</w:instrText></w:r>"
        f"{field('separate')}{text}{field('end')}",
    ):
        document.element.body.insert(0, parse_xml(f"<w:p {nsdecls('w')}>{inside}</w:p>"))
    for passage in prose(500).strip().replace(" the old ", " the <old> & ").split("\n\n"):
        paragraph = document.add_paragraph()
        for start in range(0, len(passage), 7):
            paragraph.add_run(passage[start : start + 7])
    document.save(path := tmp_path_factory.mktemp("docx") / "manuscript.docx")
    return path


@pytest.fixture(params=["book", "manuscript"])
def original(request):
    return request.getfixturevalue(request.param)


def test_only_prose_changes_and_every_entry_is_restored(watermark, original, tmp_path):
    output = tmp_path / original.name
    marked = mark(original, output, watermark).outcomes["marked"]
    assert marked == scan(output, watermark).marked == (2 if original.suffix == ".epub" else 1)
    changed = [(a, b) for a, b in zip(entries(original), entries(output), strict=True) if a != b]
    assert len(changed) == marked
    for before, after in changed:
        assert (*after[:4], INVISIBLE.sub("", after[4].decode()).encode()) == before
        assert after[4].count(KEPT.encode()) == before[4].count(KEPT.encode()) > 0
    read_by_pandoc = run("pandoc", output, "-t", "plain", "--wrap=none")
    assert watermark.scan(read_by_pandoc).challenges == scan(output, watermark).challenges
    unmark(output, output, watermark)
    assert entries(output) == entries(original)


def test_python_docx_reads_the_marks_as_if_no_run_were_split(watermark, manuscript, tmp_path):
    def body(path):
        return "\n\n".join(p.text for p in docx.Document(path).paragraphs if len(p.runs) > 9)

    mark(manuscript, tmp_path / "a.docx", watermark)
    assert watermark.scan(body(tmp_path / "a.docx")) == watermark.scan(
        next(read_documents(tmp_path / "a.docx")).text
    )
    assert watermark.scan(body(tmp_path / "a.docx")).challenges > 0
    assert watermark.unmark(body(tmp_path / "a.docx")) == body(manuscript)


def test_robustness_and_audit_take_them(cli, key_files, original, tmp_path):
    result = cli(
        "robustness", original, "--mark", key_files.mark, "-o", tmp_path / "r", "--only", "channels"
    )
    assert (result.status != 2, (tmp_path / "r" / "report.json").exists()) == (True, True)
    mark(original, output := tmp_path / original.name, key_files.mark)
    endpoint = ["--endpoint", "http://127.0.0.1:9/v1", "--model", "m", "--dry-run"]
    result = cli("audit", output, "--key", key_files.key, "-o", tmp_path / "e", *endpoint)
    assert result.status == 0, result.err


ENCRYPTION = (
    '<encryption><EncryptedData><EncryptionMethod Algorithm="{}"/></EncryptedData></encryption>'
)


def test_drm_is_refused_and_a_scrambled_font_is_none(key, book, tmp_path):
    def encrypted(algorithm):
        return with_entry(
            book, tmp_path / "a.epub", "META-INF/encryption.xml", ENCRYPTION.format(algorithm)
        )

    with pytest.raises(CuemarkError, match=r"a\.epub: is protected by DRM"):
        mark(
            encrypted("http://www.w3.org/2001/04/xmlenc#aes128-cbc"),
            tmp_path / "b.epub",
            key.watermark,
        )
    assert scan(encrypted("http://www.idpf.org/2008/embedding"), key.watermark).documents > 1


@pytest.mark.parametrize(
    ("limit", "cause"), [("MAX_ENTRIES", "entries"), ("MAX_UNPACKED", "unpacks")]
)
def test_the_limits_hold(key, original, monkeypatch, limit, cause):
    monkeypatch.setattr(archive, limit, 5)
    with pytest.raises(CuemarkError, match=f"{original.name}: .*{cause}.*the limit"):
        scan(original, key.watermark)


def test_a_signed_a_locked_and_a_cut_file_are_refused(key, manuscript, tmp_path):
    with_entry(manuscript, tmp_path / "signed.docx", "_xmlsignatures/sig1.xml", "")
    (tmp_path / "password.docx").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(508))
    (tmp_path / "whole.docx").write_bytes(manuscript.read_bytes()[:-99])
    for cause in ("signed", "password", "whole"):
        with pytest.raises(CuemarkError, match=rf"{cause}\.docx: is .*{cause}"):
            mark(tmp_path / f"{cause}.docx", tmp_path / "out.docx", key.watermark)
    assert len(list(tmp_path.iterdir())) == 3


@slow_tool
def test_epubcheck_passes(watermark, book, tmp_path):
    mark(book, tmp_path / "a.epub", watermark)
    assert "0 errors / 0 warnings" in run(
        "java", "-jar", shutil.which("epubcheck"), tmp_path / "a.epub"
    )


@slow_tool
def test_libreoffice_sets_every_word_in_its_place(key, dense_key, manuscript, tmp_path):
    def words(name):
        found = (
            (page.number, word)
            for page in pymupdf.open(tmp_path / f"{name}.pdf")
            for word in page.get_text("words")
        )
        return [
            (text, page, word[1], word[0])
            for page, word in found
            if (text := INVISIBLE.sub("", word[4]))
        ]

    for name, each in {"default": key, "dense": dense_key}.items():
        mark(manuscript, tmp_path / f"{name}.docx", each.watermark)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    run(
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "pdf",
        manuscript,
        *tmp_path.glob("*.docx"),
        cwd=tmp_path,
    )
    expected = [(*word[:3], pytest.approx(word[3], abs=1)) for word in words("manuscript")]
    assert len(expected) > 500
    assert words("default") == expected
    assert words("dense") == expected
