"""The text of a Word document's body, and what keeps marks out of each part of it."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ..source_map import Part
from ..xml_source import XmlWalker, local
from .docx_styles import Obstacle, of_a_property, of_a_style_name

SPACE = " \t\r\n"
_WORD = {
    "http://schemas.openxmlformats.org/wordprocessingml/2006/main",
    "http://purl.oclc.org/ooxml/wordprocessingml/main",
}
_BODY_PROSE = ["document", "body", "p", "r"]
# These only label what they hold. Google Docs puts a content control around all that was discussed.
_TRANSPARENT = {"smartTag", "dir", "bdo", "customXml", "sdt", "sdtContent"}
_IN_FIELDS = Obstacle(False, "in fields, which Word fills in again")
_ELSEWHERE = Obstacle(False, "outside the paragraphs of the body")
_FILLED_IN = Obstacle(False, "in content controls that are locked or filled in (remove them)")
_OF_AN_ELEMENT = {
    "tbl": Obstacle(False, "in tables (convert them to text)"),
    "hyperlink": Obstacle(False, "in links"),
    "txbxContent": Obstacle(False, "in text boxes (move it into the body)"),
    "fldSimple": _IN_FIELDS,
    **dict.fromkeys(
        ("ins", "del", "moveFrom", "moveTo", "rPrChange", "pPrChange"),
        Obstacle(False, "in tracked changes (accept them first)"),
    ),
}
# Word or an add-in writes the text of such a content control, or compares it with a copy.
_FILLS_A_CONTROL = {
    *("dataBinding", "showingPlcHdr", "docPartObj", "docPartList", "citation", "bibliography"),
    *("dropDownList", "comboBox", "date", "checkbox", "equation"),
}
_OF_AN_ADD_IN = re.compile("citation|bibliograph|citavi|endnote|zotero", re.IGNORECASE)
_SIGNS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_XML_SPACE = "http://www.w3.org/XML/1998/namespace space"


@dataclass
class _Element:
    name: str
    start: int = 0
    keeps_spaces: bool = False
    obstacles: set[Obstacle] = field(default_factory=set)


class Trimmed(NamedTuple):
    """A text element whose outer spaces Word drops: its start tag, what it shows, its end tag."""

    start: int
    first: int
    last: int
    end: int


class Body(XmlWalker):
    """`obstacles[i]` are those of `parts[i]`. `embeds` says that Word imports text on opening."""

    def __init__(self, source: str, styles: dict[str, set[Obstacle]]) -> None:
        super().__init__(source)
        self.parts: list[Part] = []
        self.obstacles: list[set[Obstacle]] = []
        self.trimmed: list[Trimmed] = []
        self.embeds = False
        self._styles = styles
        self._open = [_Element("")]
        self._fields = self._fallbacks = 0
        self._text: list[Part] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        self._fallbacks += tag == "Fallback"
        tag, parent = tag if namespace in _WORD else name, self._open[-1]
        if not parent.name and tag != "document":
            raise ValueError("is not the text of a Word document")
        if parent.name in ("pPr", "rPr", "sdtPr"):
            self._property(tag, {local(key): value for key, value in attributes.items()})
        elif tag == "fldChar":
            kind = attributes.get(f"{namespace} fldCharType", "")
            self._fields = max(self._fields + (kind == "begin") - (kind == "end"), 0)
        elif tag == "t":
            self._text = []
        elif parent.name == "r" and tag in _SIGNS:
            self._add_sign(_SIGNS[tag])
        self.embeds |= tag == "altChunk"
        spaces = attributes.get(_XML_SPACE)
        keeps_spaces = parent.keeps_spaces if spaces is None else spaces == "preserve"
        self._open.append(_Element(tag, self.offset(), keeps_spaces))
        if tag in _OF_AN_ELEMENT:
            self._open[-1].obstacles.add(_OF_AN_ELEMENT[tag])

    def _property(self, tag: str, attributes: dict[str, str]) -> None:
        value, owner = attributes.get("val", ""), self._open[-2]
        if owner.name == "sdt":
            is_locked = tag == "lock" and value.lower().endswith("contentlocked")
            is_cited = tag == "tag" and _OF_AN_ADD_IN.search(value)
            if is_locked or is_cited or local(tag) in _FILLS_A_CONTROL:
                owner.obstacles.add(_FILLED_IN)
        # The properties of a paragraph's own mark say nothing of its text.
        elif owner.name in ("p", "r"):
            if tag in ("pStyle", "rStyle"):
                owner.obstacles |= self._styles.get(value) or of_a_style_name(value)
            elif tag in _OF_AN_ELEMENT:
                owner.obstacles.add(_OF_AN_ELEMENT[tag])
            else:
                owner.obstacles |= of_a_property(tag, attributes)

    def characters(self, data: str) -> None:
        if self._open[-1].name == "t" and not self._fallbacks:
            self._text.append(self.part(data))

    def end(self, name: str) -> None:
        self._fallbacks -= local(name) == "Fallback"
        element = self._open.pop()
        if element.name == "t":
            parts = self._text if element.keeps_spaces else _trimmed(self._text)
            if parts and not (element.keeps_spaces or parts[0].in_cdata or parts[-1].in_cdata):
                self.trimmed.append(
                    Trimmed(element.start, parts[0].start, parts[-1].end, self.offset())
                )
            self.parts += parts
            self.obstacles += [self._obstacles_here()] * len(parts)
        elif element.name == "p" and self.parts and self.parts[-1].text != "\n\n":
            self._add_sign("\n\n")

    def _obstacles_here(self) -> set[Obstacle]:
        found = {obstacle for each in self._open for obstacle in each.obstacles}
        if self._fields:
            found.add(_IN_FIELDS)
        around = [each.name for each in self._open[1:] if each.name not in _TRANSPARENT]
        if around != _BODY_PROSE and all(each.is_look for each in found):
            found.add(_ELSEWHERE)
        return found

    def _add_sign(self, text: str) -> None:
        if not self._fallbacks:
            place = self.offset()
            self.parts.append(Part(text, place, place))
            self.obstacles.append({_ELSEWHERE})


def _trimmed(parts: list[Part]) -> list[Part]:
    """Word drops these outer spaces, and would show one that a mark came to enclose."""
    filled = [index for index, part in enumerate(parts) if part.text.strip(SPACE)]
    if not filled:
        return []
    parts = parts[filled[0] : filled[-1] + 1]
    text = parts[0].text.lstrip(SPACE)
    parts[0] = parts[0]._replace(text=text, start=parts[0].start + len(parts[0].text) - len(text))
    text = parts[-1].text.rstrip(SPACE)
    parts[-1] = parts[-1]._replace(text=text, end=parts[-1].end - len(parts[-1].text) + len(text))
    return parts
