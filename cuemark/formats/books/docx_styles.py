"""Which of Word's formats say that a text is no body prose: headings, code and hidden text."""

import re
from collections import defaultdict
from typing import NamedTuple

from ..xml_source import Elements

_SURELY_NOT_BODY = re.compile(r"(?:source ?)?code|verbatim|listing|heading|toc", re.IGNORECASE)
_NOT_BODY = re.compile(
    r"""head(?:ing|er) | title | caption | footer | ^author$ | ^date$     # Heading 1, Subtitle
    | ^toc | ^index | table[ ]of | bibliograph | equation                 # table of figures
    | code | source | verbatim | macro | listing | terminal | console     # Source Code
    | preformatted | teletype | ^plain[ ]text$ | tok$                     # pandoc's KeywordTok
    | ^html[ ] (?: typewriter | keyboard | sample | variable )""",
    re.IGNORECASE | re.VERBOSE,
)
_TYPEWRITER = re.compile(
    r"""mono(?!type) | \bcode\b | typewriter   # DejaVu Sans Mono, Fira Code
    | courier | consol | menlo | monaco | cascadia | fixedsys""",
    re.IGNORECASE | re.VERBOSE,
)
_BODY_LEVEL = "9"


class Obstacle(NamedTuple):
    """Why a run takes no mark. A mere look does not count where the whole body has it."""

    is_look: bool
    cause: str


def of_a_property(name: str, attributes: dict[str, str]) -> set[Obstacle]:
    """Judge one property of a paragraph, a run or a style. Names are without namespaces."""
    value, font = attributes.get("val"), attributes.get("ascii", "")
    if name == "outlineLvl" and value != _BODY_LEVEL:
        return {Obstacle(False, "in headings (give it a body style)")}
    if name in ("vanish", "specVanish", "webHidden") and value not in ("0", "false", "off"):
        return {Obstacle(False, "hidden")}
    if name == "rFonts" and _TYPEWRITER.search(font):
        return {Obstacle(True, f"in the typewriter font {font!r}, which is taken for code")}
    return set()


def of_a_style_name(name: str) -> set[Obstacle]:
    if not _NOT_BODY.search(name):
        return set()
    cause = f"in the style {name!r}, which is not for body text"
    return {Obstacle(not _SURELY_NOT_BODY.match(name), cause)}


def of_styles(elements: Elements) -> dict[str, set[Obstacle]]:
    """By id, with those of the styles they are based on. Ids are translated, and names are not."""
    found: dict[str, set[Obstacle]] = defaultdict(set)
    heirs: dict[str, list[str]] = defaultdict(list)
    style = None
    for name, attributes in elements:
        value = attributes.get("val", "")
        if name == "style":
            # What the default style sets is the look of the body.
            is_default = attributes.get("default") in ("1", "true")
            style = None if is_default else attributes.get("styleId")
        elif style and name == "basedOn":
            heirs[value].append(style)
        elif style:
            found[style] |= (
                of_a_style_name(value) if name == "name" else of_a_property(name, attributes)
            )
    pending = list(found)
    while pending:
        parent = pending.pop()
        for heir in heirs[parent]:
            if not found[parent] <= found[heir]:
                found[heir] |= found[parent]
                pending.append(heir)
    return found
