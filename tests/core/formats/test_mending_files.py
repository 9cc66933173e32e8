import csv
import json
import zipfile
from html import escape

import docx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reportlab.pdfgen.canvas import Canvas

from cuemark import ReadOptions, Watermark, mark, read_documents, scan, unmark
from tests.prose import prose, write_jsonl

TEXT = prose()
PARAGRAPHS = TEXT.strip().split("\n\n")
PAGE = "".join(f"<p>{each}</p>" for each in PARAGRAPHS)
ITEM = f"<item><description>{escape(PAGE)}</description></item>"


def write(content):
    return lambda path: path.write_text(content, encoding="ascii")


def write_csv(path):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("id", "text"), (1, TEXT)])


def write_docx(path):
    document = docx.Document()
    for paragraph in PARAGRAPHS:
        document.add_paragraph(paragraph)
    document.save(path)


def write_epub(path):
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/epub+zip")
        book.writestr(
            "META-INF/container.xml", '<container><rootfile full-path="a.opf"/></container>'
        )
        book.writestr(
            "a.opf",
            '<package><item id="a" href="a.xhtml" media-type="application/xhtml+xml"/>'
            '<itemref idref="a"/></package>',
        )
        book.writestr("a.xhtml", f"<html><body>{PAGE}</body></html>")


def write_pdf(path):
    canvas = Canvas(str(path))
    for number, sentence in enumerate(" ".join(PARAGRAPHS).split(". ")):
        canvas.drawString(20, 800 - 16 * number, f"{sentence}.")
    canvas.save()


WRITERS = {
    "a.txt": write(TEXT),
    "a.md": write(f"# A post\n\n{TEXT}"),
    "a.html": write(f'<meta charset="windows-1252">{PAGE}'),
    "a.rss": write(f"<rss><channel>{ITEM}</channel></rss>"),
    "a.epub": write_epub,
    "a.docx": write_docx,
    "a.pdf": write_pdf,
    "a.jsonl": lambda path: write_jsonl(path, [TEXT]),
    "chat.json": write(json.dumps([{"messages": [{"role": "user", "content": TEXT}]}])),
    "a.csv": write_csv,
    "a.parquet": lambda path: pq.write_table(pa.table({"text": [TEXT]}), path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_mark_out_of_order_is_mended_or_taken_out(key, tmp_path, name):
    watermark = key.watermark
    options = ReadOptions(text_field="messages[].content" if "chat" in name else "text")
    plain, fresh, edited, bare = (tmp_path / f"{stage}-{name}" for stage in "1234")
    WRITERS[name](plain)

    def texts(path):
        return [document.text for document in read_documents(path, options)]

    assert mark(plain, fresh, watermark, options).outcomes == {"marked": 1}
    mark(plain, edited, Watermark(key.scheme, reversed(watermark.syllables)), options)
    assert unmark(edited, bare, watermark, options).outcomes == {"unmarked": 1}
    assert texts(bare) == texts(plain)
    assert scan(edited, watermark, options).to_mend == {edited.name: 1}
    assert mark(edited, edited, watermark, options).outcomes == {"mended": 1}
    assert texts(edited) == texts(fresh)
    assert mark(edited, edited, watermark, options).outcomes == {"already_marked": 1}
