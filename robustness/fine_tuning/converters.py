"""Tools that turn a page into training text, and a cleaner. Each runs where it is installed."""

import io
import logging
import subprocess
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ..channels import Channel, fold_to_ascii
from ..sample import page_of


@cache
def _clean_text() -> Any:
    # On import it logs, to the root logger, that another package would fold letters better.
    logging.disable(logging.WARNING)
    try:
        return import_module("cleantext")
    finally:
        logging.disable(logging.NOTSET)


def clean_text() -> Channel:
    note = "with its defaults it folds text to ASCII, which removes any invisible mark"
    if find_spec("cleantext") and find_spec("emoji"):
        return Channel(lambda text: str(_clean_text().clean(text)), note, required=False)
    modelled = (
        f"{note}; written from its rules, and the real one runs after: pip install clean-text"
    )
    return Channel(lambda text: fold_to_ascii(text).lower(), modelled, required=False)


def _pandoc(page: str) -> str:
    command = ["pandoc", "--sandbox", "--from=html", "--to=gfm", "--wrap=none"]
    return subprocess.run(
        command, input=page.encode(), capture_output=True, check=True
    ).stdout.decode()


def _markdownify(page: str) -> str:
    return str(import_module("markdownify").markdownify(page))


@cache
def _converter(module: str, name: str) -> Any:
    return getattr(import_module(module), name)()


def _markitdown(page: str) -> str:
    converter = _converter("markitdown", "MarkItDown")
    return str(converter.convert_stream(io.BytesIO(page.encode()), file_extension=".html").markdown)


def _docling(page: str) -> str:
    models = import_module("docling.datamodel.base_models")
    stream = models.DocumentStream(name="page.html", stream=io.BytesIO(page.encode()))
    converter = _converter("docling.document_converter", "DocumentConverter")
    return str(converter.convert(stream).document.export_to_markdown())


def _newspaper(page: str) -> str:
    return str(import_module("newspaper").fulltext(page))


def _of_pages(convert: Callable[[str], str], **needs: Any) -> Channel:
    return Channel(lambda text: convert(page_of(text)), "converts a web page", False, **needs)


CONVERTERS = {
    "pandoc": _of_pages(_pandoc, program="pandoc", install="apt install pandoc"),
    "markdownify": _of_pages(_markdownify, module="markdownify"),
    "markitdown": _of_pages(_markitdown, module="markitdown"),
    "docling": _of_pages(_docling, module="docling"),
    "newspaper": _of_pages(_newspaper, module="newspaper", install="pip install newspaper4k"),
}
