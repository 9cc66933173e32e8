"""Prose in a format that is not read gets advice, and none that would damage it."""

import json
from textwrap import indent

import pytest

from cuemark import CuemarkError, ReadOptions, mark, unmark
from cuemark.files.discover import folder_entries
from tests.prose import prose

TEXT = prose(120)
MESSAGE = f"Received: by quay\n\tat noon\nMIME-Version: 1.0\n\n{TEXT}"
MAILBOX = f"From ann@example.org Mon Mar  3 06:15:00 2031\r\nSubject: Tides\r\n\r\n{TEXT}"
SOURCES = {
    "a.tex": (TEXT, "LaTeX source.*mark the PDF"),
    "a.chapter": (f"\\section{{Tides}}\n\n{TEXT}", "LaTeX source.*mark the PDF"),
    "a.adoc": (f"= Tides\n\n----\n{TEXT}----\n", "AsciiDoc source.*built from it"),
    "a.RST": (TEXT, "reStructuredText source.*built from it"),
    "a.scrbl": (f"@title{{Tides}}\n\n{TEXT}", "among syntax.*built from it"),
    "a.xml": (f"<book>\n    <para>{TEXT}</para>\n</book>", "among syntax.*built from it"),
    "a.yaml": (f"title: Tides\nbody: >\n{indent(prose(300), '  ')}", "among syntax.*built from it"),
    "a.note": (f"Subject: Tides\n\n{TEXT}", "among syntax"),
    "a.eml": (f"Subject: Tides\n\n{TEXT}", "holds mail"),
    "a.mbox": (MAILBOX, "holds mail"),
    "a.sent": (MAILBOX, "holds mail"),
    "Inbox": (MAILBOX, "holds mail"),
    "message": (MESSAGE, "holds mail"),
    "a.pptx": ("PK", "export them as a PDF"),
    "a.rtf": (f"{{\\rtf1 {TEXT}}}", "save it as .docx"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_source_of_another_language_is_never_advised_as_text(key, tmp_path, name):
    content, advice = SOURCES[name]
    (tmp_path / name).write_text(content)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(CuemarkError, match=advice) as error:
            mark(path, path, key.watermark)
        assert "--format" not in str(error.value)


def test_plain_prose_is_advised_as_text_and_the_advice_works(key, tmp_path):
    (path := tmp_path / "a.story").write_text(f"The tides\n\n{TEXT}")
    with pytest.raises(CuemarkError, match=r"give --format text$"):
        mark(path, path, key.watermark)
    with pytest.raises(CuemarkError, match=r"--format text --include '\*\.story'"):
        mark(tmp_path, tmp_path, key.watermark)
    report = mark(tmp_path, tmp_path, key.watermark, ReadOptions("text", include="*.story"))
    assert report.outcomes == {"marked": 1}


@pytest.mark.parametrize(("name", "format"), [("a.txt", None), ("Inbox", "text")])
def test_mail_that_is_called_text_is_marked_with_a_warning(key, tmp_path, name, format):
    (path := tmp_path / name).write_text(MAILBOX)
    (warning,) = mark(path, path, key.watermark, ReadOptions(format)).warnings
    assert "holds mail" in warning
    assert unmark(path, path, key.watermark).outcomes == {"unmarked": 1}


def test_prose_that_opens_with_from_is_no_mail(key, tmp_path):
    (path := tmp_path / "a").write_text(f"From noon to 18:00 the quay is shut.\n\n{TEXT}")
    report = mark(path, path, key.watermark)
    assert (report.outcomes, report.warnings) == ({"marked": 1}, [])


def test_a_lone_json_object_is_named_only_if_it_holds_prose(key, tmp_path):
    (tmp_path / "a.txt").write_text(prose(120, seed=1))
    (tmp_path / "post.json").write_text(json.dumps({"title": "Tides", "body": TEXT}))
    (tmp_path / "package.json").write_text(json.dumps({"description": "A site about the tides."}))
    (warning,) = mark(tmp_path, tmp_path, key.watermark).warnings
    assert "post.json" in warning and "'body'" in warning


def test_a_notebook_is_named(key, tmp_path):
    (tmp_path / "a.ipynb").write_text(json.dumps({"cells": [{"source": [TEXT]}]}))
    with pytest.raises(CuemarkError, match="notebook source"):
        mark(tmp_path, tmp_path, key.watermark)


def test_a_file_without_prose_gets_no_advice(tmp_path):
    (tmp_path / "a.css").write_text("p { margin: 0 }\n" * 40)
    (tmp_path / "a.png").write_bytes(b"\x89PNG\0\0" + TEXT.encode())
    (tmp_path / ".a.tex").write_text(TEXT)
    assert [each.advice for each in folder_entries(tmp_path, ReadOptions())] == [""] * 3


@pytest.mark.parametrize(
    ("name", "opening"), [("a.tex", ""), ("a.txt", "\\documentclass{book}\n\n")]
)
def test_latex_that_is_marked_as_text_gets_a_warning(key, tmp_path, name, opening):
    (path := tmp_path / name).write_text(opening + TEXT)
    (warning,) = mark(path, path, key.watermark, ReadOptions("text")).warnings
    assert "pdflatex stops at a mark" in warning


@pytest.mark.parametrize(
    ("name", "setting", "is_latex"),
    [
        ("a.qmd", "format: html", False),
        ("a.qmd", "format:\n  html: default\n  pdf:\n    toc: true", True),
        ("a.Rmd", "output: html_document\nlinks:\n  pdf: paper.pdf", False),
        ("a.Rmd", "output: bookdown::pdf_book", True),
    ],
)
def test_quarto_and_r_markdown_are_markdown(key, tmp_path, name, setting, is_latex):
    kept = f"---\n{setting}\n---\n\n```{{r tides, echo=FALSE}}\n{TEXT}```\n\n"
    (path := tmp_path / name).write_text(kept + TEXT)
    report = mark(tmp_path, tmp_path, key.watermark)
    assert report.outcomes == {"marked": 1}
    assert path.read_text().startswith(kept)
    assert ["mark the PDF" in each for each in report.warnings] == [True] * is_latex
