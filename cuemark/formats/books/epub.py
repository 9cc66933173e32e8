"""EPUB. Each XHTML file of the reading order is a document."""

import posixpath
import re
from collections.abc import Iterator
from functools import partial
from urllib.parse import unquote

from ..base import Field, Note, Piece
from ..encoding import Encoding
from ..markup.markup import MAX_MARKUP
from .archive import Archive, Contents, EntryReader

# These only scramble embedded fonts, as many books without DRM do.
_FONT_OBFUSCATION = {"http://www.idpf.org/2008/embedding", "http://ns.adobe.com/pdf/enc#RC"}
_LICENCES = {"META-INF/license.lcpl", "META-INF/sinf.xml"}
_READABLE = (".opf", ".ncx", ".xhtml", ".html", ".htm", ".xml", ".smil", ".json", ".txt", ".js")
_BY_CHARACTERS = re.compile(
    r"""epubcfi\( (?: \[ [^\]]{0,200}+ \] | :0 | [^:\s"<>\[)] ){0,500}+
        :[1-9]\d*+                                       # epubcfi(/6/2!/4/4/1:160)
    | \#point\( [/\d]{0,500}+ :[1-9]\d*+                 # Adobe's #point(/1/4/2/1:160)
    | string-range\( | \#char=\d                         # XPointer, and RFC 5147
    | Text(?:Position|Quote)Selector                     # a web annotation
    | encoding=json\+base64:                             # calibre's bookmarks and highlights""",
    re.VERBOSE,
)


def _elements(archive: Archive, name: str, wanted: str) -> list[dict[str, str]]:
    return [attributes for tag, attributes in archive.elements(name) if tag == wanted]


def _has_drm(archive: Archive) -> bool:
    listing = "META-INF/encryption.xml"
    methods = _elements(archive, listing, "EncryptionMethod") if listing in archive.names else []
    is_encrypted = any(each.get("Algorithm") not in _FONT_OBFUSCATION for each in methods)
    return is_encrypted or bool(_LICENCES & archive.names)


def contents(archive: Archive) -> Contents:
    if _has_drm(archive):
        raise archive.fault("is protected by DRM: mark the book before the shop protects it")
    chapters: dict[str, EntryReader] = {}
    notes: list[Note] = []
    for root in _elements(archive, "META-INF/container.xml", "rootfile"):
        if root.get("media-type", "oebps-package").find("oebps-package") < 0:
            continue
        package = archive.require(root.get("full-path", ""))
        items = {item.get("id"): item for item in _elements(archive, package, "item")}
        for reference in _elements(archive, package, "itemref"):
            item = items.get(reference.get("idref"), {})
            address = posixpath.join(posixpath.dirname(package), unquote(item.get("href", "")))
            name, kind = archive.find(posixpath.normpath(address)), item.get("media-type", "")
            if "nav" in item.get("properties", "").split() or kind.startswith("image/"):
                continue
            if name and kind == "application/xhtml+xml":
                chapters[name] = partial(_chapter, name)
            elif item:
                cause = f"it is {kind}, not XHTML" if name else "the book has no such file"
                notes.append(Note(f"the chapter {address} was not read: {cause}"))
    is_signed = "META-INF/signatures.xml" in archive.names
    return Contents(chapters, MAX_MARKUP, is_signed, notes, partial(_offset_notes, archive))


def _offset_notes(archive: Archive) -> Iterator[Note]:
    for name in sorted(name for name in archive.names if name.lower().endswith(_READABLE)):
        if found := _BY_CHARACTERS.search(unquote(archive.opening(name))):
            yield Note(
                f"{name} points into the text by character offsets (as in {found[0]!a}), which a "
                "mark shifts: point at ids instead, or compute them again in the marked book",
                about_marking=True,
            )


def _chapter(name: str, text: str, encoding: Encoding) -> Iterator[Piece]:
    yield Field(name, text, "xhtml", references=not encoding.holds_marks)
