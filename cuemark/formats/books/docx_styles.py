"""Which of Word's formats say that a text is no body prose: headings, code and hidden text."""

import re

from ..xml_source import elements

_NOT_BODY = re.compile(
    r"head(?:ing|er)|title|caption|^toc|^index|table of|footer|bibliograph|^author$|^date$"
    r"|code|source|verbatim|preformatted|macro|listing|terminal|console|teletype|equation"
    r"|^plain text$|^html (?:typewriter|keyboard|sample|variable)|tok$",
    re.IGNORECASE,
)
_TYPEWRITER = re.compile(
    r"mono(?!type)|courier|consol|menlo|monaco|\bcode\b|typewriter|cascadia|fixedsys", re.IGNORECASE
)
_BODY_LEVEL = "9"


def rules_out(name: str, attributes: dict[str, str]) -> bool:
    """Judge one property of a paragraph, a run or a style. Names are without namespaces."""
    if name == "outlineLvl":
        return attributes.get("val") != _BODY_LEVEL
    if name in ("vanish", "specVanish", "webHidden"):
        return attributes.get("val") not in ("0", "false", "off")
    return name == "rFonts" and _TYPEWRITER.search(attributes.get("ascii", "")) is not None


def is_named_as_no_body(name: str) -> bool:
    return _NOT_BODY.search(name) is not None


def styles_of_no_body(source: str) -> set[str]:
    """The ids of such styles, and of those based on them. Ids are translated, and names are not."""
    found: set[str] = set()
    heirs: dict[str, list[str]] = {}
    style = None
    for name, attributes in elements(source):
        value = attributes.get("val", "")
        if name == "style":
            # A manuscript may be set in a typewriter font throughout.
            is_default = attributes.get("default") in ("1", "true")
            style = None if is_default else attributes.get("styleId")
        elif style and name == "basedOn":
            heirs.setdefault(value, []).append(style)
        elif style and (
            is_named_as_no_body(value) if name == "name" else rules_out(name, attributes)
        ):
            found.add(style)
    pending = list(found)
    while pending:
        new = set(heirs.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found
