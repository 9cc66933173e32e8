"""DOCX. The body is one document, and marks go into the runs that already hold its words."""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

from ...prose.rule import RunningProse
from ...text.edits import Changes, changed
from ..base import Field, Piece
from ..encoding import Encoding
from ..markup.extracted import is_word_end
from ..source_map import Part, SpelledText
from ..xml_source import XmlWalker, elements, local
from .archive import Archive, Contents
from .docx_styles import is_named_as_no_body, rules_out, styles_of_no_body

MAX_PART = 100_000_000
_WORD = {
    "http://schemas.openxmlformats.org/wordprocessingml/2006/main",
    "http://purl.oclc.org/ooxml/wordprocessingml/main",
}
# Text with any other ancestor is in a table, a link, a field, a control, a box or a tracked change.
_BODY_PROSE = ["document", "body", "p", "r"]
_TRANSPARENT = {"smartTag", "dir", "bdo"}
_TRACKED = {"ins", "del", "moveFrom", "moveTo", "rPrChange", "pPrChange"}
_SIGNS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_XML_SPACE = "http://www.w3.org/XML/1998/namespace space"


@dataclass
class _Element:
    name: str
    is_prose: bool = True


class _Body(XmlWalker):
    def __init__(self, source: str, other_styles: set[str]) -> None:
        super().__init__(source)
        self.parts: list[Part] = []
        self.markable: list[bool] = []
        self._other_styles = other_styles
        self._open = [_Element("")]
        self._fields = self._fallbacks = 0
        self._text: list[Part] = []
        self._keeps_spaces = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        self._fallbacks += tag == "Fallback"
        tag, parent = tag if namespace in _WORD else name, self._open[-1].name
        if parent in ("pPr", "rPr"):
            self._property(tag, {local(key): value for key, value in attributes.items()})
        elif tag == "fldChar":
            kind = attributes.get(f"{namespace} fldCharType", "")
            self._fields = max(self._fields + (kind == "begin") - (kind == "end"), 0)
        elif tag == "t":
            self._text, self._keeps_spaces = [], attributes.get(_XML_SPACE) == "preserve"
        elif parent == "r" and tag in _SIGNS:
            self._add_sign(_SIGNS[tag])
        self._open.append(_Element(tag))

    def _property(self, tag: str, attributes: dict[str, str]) -> None:
        value = attributes.get("val", "")
        is_style = tag in ("pStyle", "rStyle")
        is_other = is_style and (value in self._other_styles or is_named_as_no_body(value))
        owner = self._open[-2]
        # The properties of a paragraph's own mark say nothing of its text.
        if owner.name in ("p", "r") and (is_other or tag in _TRACKED or rules_out(tag, attributes)):
            owner.is_prose = False

    def characters(self, data: str) -> None:
        if self._open[-1].name == "t" and not self._fallbacks:
            self._text.append(self.part(data))

    def end(self, name: str) -> None:
        self._fallbacks -= local(name) == "Fallback"
        tag = self._open.pop().name
        if tag == "t":
            around = [each for each in self._open[1:] if each.name not in _TRANSPARENT]
            in_body = [each.name for each in around] == _BODY_PROSE and not self._fields
            parts = self._text if self._keeps_spaces else _trimmed(self._text)
            self.parts += parts
            self.markable += [in_body and all(each.is_prose for each in around)] * len(parts)
        elif tag == "p" and self.parts and self.parts[-1].text != "\n\n":
            self._add_sign("\n\n")

    def _add_sign(self, text: str) -> None:
        if not self._fallbacks:
            place = self.offset()
            self.parts.append(Part(text, place, place))
            self.markable.append(False)


def _trimmed(parts: list[Part]) -> list[Part]:
    """Word drops these outer spaces, and would show one that a mark came to enclose."""
    space = " \t\r\n"
    filled = [index for index, part in enumerate(parts) if part.text.strip(space)]
    if not filled:
        return []
    parts = parts[filled[0] : filled[-1] + 1]
    text = parts[0].text.lstrip(space)
    parts[0] = parts[0]._replace(text=text, start=parts[0].start + len(parts[0].text) - len(text))
    text = parts[-1].text.rstrip(space)
    parts[-1] = parts[-1]._replace(text=text, end=parts[-1].end - len(parts[-1].text) + len(text))
    return parts


def _related(archive: Archive, part: str, kind: str) -> str | None:
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    with archive.blaming(listing):
        for _, each in elements(archive.text(listing)[0]) if listing in archive.names else ():
            if each.get("Type", "").endswith(f"/{kind}"):
                return posixpath.normpath(posixpath.join("/", folder, each.get("Target", "")))[1:]
    return None


def contents(archive: Archive) -> Contents:
    main = _related(archive, "", "officeDocument") or "word/document.xml"
    other_styles: set[str] = set()
    if (styles := _related(archive, main, "styles")) and styles in archive.names:
        with archive.blaming(styles):
            other_styles = styles_of_no_body(archive.text(styles)[0])
    is_signed = any(name.startswith("_xmlsignatures/") for name in archive.names)
    return Contents({main: partial(_document, other_styles)}, MAX_PART, is_signed)


def _document(other_styles: set[str], source: str, encoding: Encoding) -> Iterator[Piece]:
    body = _Body(source, other_styles)
    body.walk()
    spelled, markable = SpelledText(body.parts), body.markable
    rule = cache(lambda: RunningProse(spelled.text, "docx"))

    def allowed(offset: int) -> bool:
        in_prose = markable[spelled.host(offset)] and is_word_end(spelled.text, offset)
        return in_prose and rule().allows(offset)

    def respell(changes: Changes) -> str:
        return changed(source, list(spelled.in_source(changes, encoding.holds_marks)))

    yield Field("", spelled.text, "text", respell, allowed=allowed)
