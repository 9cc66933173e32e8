"""EPUB. Each XHTML file of the reading order is a document."""

import posixpath
from collections.abc import Iterator
from functools import partial
from urllib.parse import unquote

from ..base import Field, Piece
from ..encoding import Encoding
from ..markup.markup import MAX_MARKUP
from ..xml_source import elements
from .archive import Archive, Contents, EntryReader

# These only scramble embedded fonts, as many books without DRM do.
_FONT_OBFUSCATION = {"http://www.idpf.org/2008/embedding", "http://ns.adobe.com/pdf/enc#RC"}
_LICENCES = {"META-INF/license.lcpl", "META-INF/sinf.xml"}


def _elements(archive: Archive, name: str, wanted: str) -> list[dict[str, str]]:
    with archive.blaming(name):
        return [attributes for tag, attributes in elements(archive.text(name)[0]) if tag == wanted]


def _has_drm(archive: Archive) -> bool:
    listing = "META-INF/encryption.xml"
    methods = _elements(archive, listing, "EncryptionMethod") if listing in archive.names else []
    is_encrypted = any(each.get("Algorithm") not in _FONT_OBFUSCATION for each in methods)
    return is_encrypted or bool(_LICENCES & archive.names)


def contents(archive: Archive) -> Contents:
    if _has_drm(archive):
        raise archive.fault("is protected by DRM: mark the book before the shop protects it")
    chapters: dict[str, EntryReader] = {}
    for root in _elements(archive, "META-INF/container.xml", "rootfile"):
        if root.get("media-type", "oebps-package").find("oebps-package") < 0:
            continue
        package = root.get("full-path", "")
        package = package if package in archive.names else unquote(package)
        items = {item.get("id"): item for item in _elements(archive, package, "item")}
        for reference in _elements(archive, package, "itemref"):
            item = items.get(reference.get("idref"), {})
            is_contents = "nav" in item.get("properties", "").split()
            if item.get("media-type") == "application/xhtml+xml" and not is_contents:
                address = posixpath.join(posixpath.dirname(package), unquote(item.get("href", "")))
                name = posixpath.normpath(address)
                chapters[name] = partial(_chapter, name)
    return Contents(chapters, MAX_MARKUP, "META-INF/signatures.xml" in archive.names)


def _chapter(name: str, text: str, encoding: Encoding) -> Iterator[Piece]:
    yield Field(name, text, "xhtml", references=not encoding.holds_marks)
