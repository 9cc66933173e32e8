"""The prose of an HTML source."""

import re
from collections import Counter
from html import unescape
from html.parser import HTMLParser
from typing import NamedTuple

from .extracted import Prose


def _tags(names: str) -> frozenset[str]:
    return frozenset(names.split())


_VOID = _tags("area base br col embed hr img input link meta param source track wbr")
_RAW_TEXT = _tags("script style title textarea xmp iframe noembed noframes noscript plaintext")
# Extractors drop these, so a challenge that ran through one would not be in a training set.
_UNSEEN = _RAW_TEXT | _tags("template svg select datalist button nav footer aside rt rp")
# Seen but never marked. Scripts make anchors out of headings.
_VERBATIM = _tags("pre listing code kbd samp var tt math option h1 h2 h3 h4 h5 h6")
# A browser carries these on past the end of their parent.
_OUTLIVING = _tags("code tt")
_CLOSED_BY_A_SIBLING = _tags("p li dt dd td th tr option")
_BLOCKS = _tags(
    "address article aside blockquote br caption dd details div dl dt fieldset figcaption figure "
    "footer form h1 h2 h3 h4 h5 h6 header hr li main nav ol p pre section summary table tr ul"
)
_CELLS = _tags("td th")
# Classes and custom elements whose text is the input of a script.
_SOURCE_FOR_A_SCRIPT = re.compile(
    r"(?<![^\s_-])(?:mermaid|plantuml|graphviz|wavedrom|abc|vega(?:lite)?|math(?:jax)?|katex"
    r"|arithmatex|code(?:hilite|block|mirror)?|sourcecode|prettyprint|terminal|notranslate"
    r"|py-script|md-block|astro-island)(?![^\s_-])",
    re.IGNORECASE,
)
_PAGE_FRAME = _tags("html body main article section")
_HYDRATION = re.compile(
    r"""<\w[^<>]{0,500}?\s(?:id=["']?(?:__next|__NEXT_DATA__|___gatsby|__docusaurus|__nuxt)\b"""
    r"|data-(?:reactroot|server-rendered|sveltekit-preload-data|hk)\b|ng-server-context|q:container)"
    r"|<script[^<>]*+>[^<]{0,2000}?(?:self\.__next_f|__NUXT__|__sveltekit|__remixContext"
    r"|__reactRouterContext|__VP_HASH_MAP__|hydrateRoot\(|ReactDOM\.hydrate\()"
)
_HIDING_STYLE = re.compile(r"display\s*:\s*none", re.IGNORECASE)
_WHITE_SPACE_OR_WORDS = re.compile(r"([ \t\r\n\f]+)|[^ \t\r\n\f]+(?: [^ \t\r\n\f]+)*")


class _Element(NamedTuple):
    tag: str
    unseen: bool
    verbatim: bool
    in_cell: bool = False


class HtmlReader(HTMLParser):
    """Feeds a `Prose`. With `source` None it reads fragments, and offers no place for a mark."""

    CDATA_CONTENT_ELEMENTS = tuple(_RAW_TEXT)  # type: ignore[misc]

    def __init__(self, prose: Prose, source: str | None, is_xml: bool = False) -> None:
        super().__init__(convert_charrefs=False)
        self._prose = prose
        self._source = source
        self._is_xml = is_xml
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", source or ""))]
        self._open = [_Element("", unseen=False, verbatim=False)]
        self._counts: Counter[str] = Counter()
        self._script = ""

    @property
    def in_prose(self) -> bool:
        return not (self._open[-1].unseen or self._open[-1].verbatim)

    def _offset(self) -> int:
        line, column = self.getpos()
        return self._line_starts[line - 1] + column

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._separate(tag)
        if tag in _CLOSED_BY_A_SIBLING and self._open[-1].tag == tag:
            self.handle_endtag(tag)
        if tag not in _VOID:
            given = dict(attrs)
            hidden = "hidden" in given or _HIDING_STYLE.search(given.get("style") or "") is not None
            self._push(tag, hidden, _is_source(tag, given))
        self._open_block(tag)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if self._is_xml:
            self._separate(tag)
            self._open_block(tag)
        # Outside SVG and MathML a browser ignores the slash, and the element stays open.
        elif not (tag in ("svg", "math") or self._counts["svg"] or self._counts["math"]):
            self.handle_starttag(tag, attrs)

    def _push(self, tag: str, hidden: bool = False, is_source: bool = False) -> None:
        _, unseen, verbatim, in_cell = self._open[-1]
        unseen = unseen or hidden or tag in _UNSEEN
        verbatim = verbatim or is_source or tag in _VERBATIM
        in_cell = tag in _CELLS or (in_cell and tag not in _BLOCKS)
        self._open.append(_Element(tag, unseen, verbatim, in_cell))
        self._counts[tag] += 1

    def handle_endtag(self, tag: str) -> None:
        self._separate(tag)
        self._close(tag)
        self._open_block(tag)

    def _close(self, tag: str) -> None:
        if tag == "script":
            # After `<!-- <script`, the first `</script>` closes only that inner one.
            comment = self._script.lower().rpartition("-->")[2].partition("<!--")[2]
            self._script = ""
            if "<script" in comment:
                return
        if not self._counts[tag] or tag in ("plaintext", "body", "html"):
            return
        closed: list[str] = []
        while not closed or closed[-1] != tag:
            closed.append(self._open.pop().tag)
            self._counts[closed[-1]] -= 1
        # A block that must stay as it is does not end with a tag that was misnested around it.
        for inner in reversed(closed[:-1]):
            if inner in _OUTLIVING or (inner in _RAW_TEXT | {"pre"} and tag not in _BLOCKS):
                self._push(inner)

    def _separate(self, tag: str) -> None:
        if tag in _BLOCKS:
            self._prose.separate("\n")
        elif tag in _CELLS:
            self._prose.separate(" ")

    def _open_block(self, tag: str) -> None:
        if tag in _CELLS or (tag in _BLOCKS and tag != "br"):
            self._prose.open_block(self._open[-1].in_cell)

    def handle_data(self, data: str) -> None:
        element = self._open[-1]
        start = None if self._source is None else self._offset()
        if element.tag == "script":
            self._script += data
        if start is not None and not self.in_prose:
            self._prose.shield(start, start + len(data))
        if element.unseen:
            return
        if self._counts["pre"]:
            self._prose.add(data)
            return
        if not self.in_prose:
            start = None
        for part in _WHITE_SPACE_OR_WORDS.finditer(data):
            if part[1]:
                self._prose.separate(" ")
            else:
                self._prose.add(part[0], None if start is None else start + part.start())

    def handle_entityref(self, name: str) -> None:
        self._add_reference(f"&{name}")

    def handle_charref(self, name: str) -> None:
        self._add_reference(f"&#{name}")

    def _add_reference(self, spelling: str) -> None:
        if self._source is None or self._source.startswith(f"{spelling};", self._offset()):
            spelling += ";"
        if not self._open[-1].unseen:
            # `int` refuses thousands of digits, and no character has more than a few.
            self._prose.add(unescape(spelling) if len(spelling) < 100 else "\ufffd")

    def parse_marked_section(self, i: int, report: int = 1) -> int:
        """Read `<![...` as a browser does, where some Python releases raise an error."""
        end = self.rawdata.find("]]>" if self.rawdata.startswith("<![CDATA[", i) else ">", i)
        return -1 if end < 0 else self.rawdata.index(">", end) + 1


def _is_source(tag: str, attributes: dict[str, str | None]) -> bool:
    names = f"{tag} {attributes.get('class') or ''}"
    return tag not in _PAGE_FRAME and _SOURCE_FOR_A_SCRIPT.search(names) is not None


def is_hydrated(source: str) -> bool:
    """Whether a framework draws the page again in the browser, from its own copy of the text."""
    return _HYDRATION.search(source) is not None


def read_html(source: str, is_xml: bool = False) -> Prose:
    prose = Prose(source, "html")
    reader = HtmlReader(prose, source, is_xml)
    # It is never closed: closing would hand over an unfinished tag or comment as if it were text.
    # And it stops for good at an `&#` that begins no reference. A browser shows it as text.
    reader.feed(re.sub(r"&(?=#(?![0-9]+[^0-9a-fA-F]|[xX][0-9a-fA-F]))", "\ufffd", source) + "\n")
    return prose
