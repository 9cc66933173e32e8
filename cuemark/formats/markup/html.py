"""The prose of an HTML source."""

import re
from collections import Counter
from collections.abc import Container
from html import unescape
from html.parser import HTMLParser
from typing import NamedTuple

from ..base import FREE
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
# Classes and custom elements whose text is the input of a script: "mermaid", "wp-block-code".
_SOURCE_FOR_A_SCRIPT = re.compile(
    r"""(?<![^_-]) (?: mermaid | plantuml | graphviz | wavedrom | abc | vega(?:lite)?  # diagrams
        | math(?:jax)? | katex | arithmatex                                           # formulas
        | code(?:hilite|block|mirror)? | sourcecode | prettyprint | terminal | notranslate
        | py-script | md-block | astro-island                                         # components
    ) (?![^_-])""",
    re.IGNORECASE | re.VERBOSE,
)
# A class that says what a post is about, or what it needs.
_LABEL = re.compile(
    r"""(?:\w+_)? (?: tag | cat | category | author | topic | series | genre  # tag-dress-code
                    | has | no | with ) s? [-_]                              # has-math""",
    re.VERBOSE,
)
_PAGE_FRAME = _tags("html body main article section")
# No script's input holds one of these, so an element that does wraps a post, whatever its class.
_OF_A_POST = _tags("h1 h2 main article")
# Neither is an element with paragraphs that holds this share of a page's text.
_SHARE_OF_A_WRAPPER = 2 / 3
_MOST_NESTED_WRAPPERS = 3
_HYDRATION = re.compile(
    r"""<\w [^<>]{0,500}? \s (?:                     # an attribute: <div id="__next">
        id=["']? (?: __next | __NEXT_DATA__ | ___gatsby | __docusaurus | __nuxt ) \b
        | data- (?: reactroot | server-rendered | sveltekit-preload-data | hk ) \b
        | ng-server-context | q:container )
    | <script [^<>]*+ > [^<]{0,2000}? (?:            # a script: <script>self.__next_f.push(
        self\.__next_f | __NUXT__ | __sveltekit | __remixContext | __reactRouterContext
        | __VP_HASH_MAP__ | hydrateRoot\( | ReactDOM\.hydrate\( )""",
    re.VERBOSE,
)
# The parser stops for good at an `&#` that begins no reference. A browser shows it as text.
_NO_REFERENCE = re.compile(r"&(?=#(?![0-9]+[^0-9a-fA-F]|[xX][0-9a-fA-F]))")
# `int` refuses thousands of digits, and no character has more than a few.
_LONGEST_REFERENCE = 100
_IN_MARKDOWN = "in blocks of HTML (if it is all HTML, give --format html or --markup html)"
_HIDING_STYLE = re.compile(r"display\s*:\s*none", re.IGNORECASE)
_SPACES = r" \t\r\n\f"
_WHITE_SPACE_OR_WORDS = re.compile(rf"([{_SPACES}]+)|[^{_SPACES}]+(?: [^{_SPACES}]+)*")


class _Element(NamedTuple):
    """`obstacle` says why its text takes no mark, and `suspect` whose class is the cause."""

    tag: str
    unseen: bool = False
    obstacle: str = FREE
    in_cell: bool = False
    suspect: int = 0


class HtmlReader(HTMLParser):
    """Feeds a `Prose`. With `source` None it reads fragments, and offers no place for a mark.

    Elements are numbered as they open. The classes of those in `wrappers` do not count.
    """

    CDATA_CONTENT_ELEMENTS = tuple(_RAW_TEXT)  # type: ignore[misc]

    def __init__(
        self, prose: Prose, source: str | None, is_xml: bool = False, wrappers: Container[int] = ()
    ) -> None:
        super().__init__(convert_charrefs=False)
        self._prose = prose
        self._source = source
        self._is_xml = is_xml
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", source or ""))]
        self._open = [_Element("")]
        self._counts: Counter[str] = Counter()
        self._script = ""
        self._wrappers = wrappers
        self._number = 0
        self._text_of_suspects: Counter[int] = Counter()
        self._with_paragraphs: set[int] = set()
        self._with_posts: set[int] = set()

    @property
    def obstacle(self) -> str:
        return self._open[-1].obstacle

    def mistaken_wrappers(self) -> set[int]:
        """The elements whose class names a script's input, though they hold the page's prose."""
        sizes = self._text_of_suspects
        most = _SHARE_OF_A_WRAPPER * sizes.total()
        large = {number for number in self._with_paragraphs if sizes[number] >= most}
        return (large | self._with_posts) - {0}

    def _name(self, tag: str) -> str:
        """In XML a prefix, as in `<h:pre>`, only names a namespace."""
        return tag.rpartition(":")[2] if self._is_xml else tag

    def _offset(self) -> int:
        line, column = self.getpos()
        return self._line_starts[line - 1] + column

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = self._name(tag)
        self._number += 1
        self._separate(tag)
        if tag in _CLOSED_BY_A_SIBLING and self._open[-1].tag == tag:
            self.handle_endtag(tag)
        if tag == "p":
            self._with_paragraphs.add(self._open[-1].suspect)
        elif tag in _OF_A_POST:
            self._with_posts.add(self._open[-1].suspect)
        if tag not in _VOID:
            self._push(tag, dict(attrs))
        self._open_block(tag)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if self._is_xml:
            self._separate(self._name(tag))
            self._open_block(self._name(tag))
        # Outside SVG and MathML a browser ignores the slash, and the element stays open.
        elif not (tag in ("svg", "math") or self._counts["svg"] or self._counts["math"]):
            self.handle_starttag(tag, attrs)

    def _push(self, tag: str, attributes: dict[str, str | None]) -> None:
        _, unseen, obstacle, in_cell, suspect = self._open[-1]
        if "hidden" in attributes or _HIDING_STYLE.search(attributes.get("style") or ""):
            unseen, obstacle = True, "hidden"
        elif tag in _UNSEEN:
            unseen, obstacle = True, f"inside <{tag}>, which text extractors drop"
        elif tag.rpartition(":")[2] in _VERBATIM or _SOURCE_FOR_A_SCRIPT.search(tag):
            obstacle = obstacle or f"inside <{tag}>, which is left as it is"
        elif not obstacle and (name := self._class_of_a_source(tag, attributes)):
            obstacle = f"in an element of the class {name!r}, which is taken for code"
            suspect = self._number
        in_cell = tag in _CELLS or (in_cell and tag not in _BLOCKS)
        self._open.append(_Element(tag, unseen, obstacle, in_cell, suspect))
        self._counts[tag] += 1

    def _class_of_a_source(self, tag: str, attributes: dict[str, str | None]) -> str | None:
        if tag in _PAGE_FRAME or self._number in self._wrappers:
            return None
        names = (attributes.get("class") or "").split()
        return next(
            (n for n in names if _SOURCE_FOR_A_SCRIPT.search(n) and not _LABEL.match(n)), None
        )

    def handle_endtag(self, tag: str) -> None:
        tag = self._name(tag)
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
                self._push(inner, {})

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
        if start is not None and element.obstacle:
            self._prose.shield(start, start + len(data))
        size = len(data.strip())
        if element.tag not in ("script", "style", "title"):
            self._prose.count(element.obstacle or (_IN_MARKDOWN if start is None else FREE), size)
        if element.unseen:
            return
        self._text_of_suspects[element.suspect] += size
        if self._counts["pre"]:
            self._prose.add(data)
            return
        if element.obstacle:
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
            self._prose.add(unescape(spelling) if len(spelling) < _LONGEST_REFERENCE else "\ufffd")

    def parse_marked_section(self, i: int, report: int = 1) -> int:
        """Read `<![...` as a browser does, where some Python releases raise an error."""
        end = self.rawdata.find("]]>" if self.rawdata.startswith("<![CDATA[", i) else ">", i)
        return -1 if end < 0 else self.rawdata.index(">", end) + 1


def is_hydrated(source: str) -> bool:
    """Whether a framework draws the page again in the browser, from its own copy of the text."""
    return _HYDRATION.search(source) is not None


def read_html(source: str, is_xml: bool = False) -> Prose:
    readable = _NO_REFERENCE.sub("\ufffd", source) + "\n"
    wrappers: set[int] = set()
    for _ in range(_MOST_NESTED_WRAPPERS + 1):
        prose = Prose(source, "html")
        reader = HtmlReader(prose, source, is_xml, wrappers)
        # It is never closed: that would hand over an unfinished tag or comment as if it were text.
        reader.feed(readable)
        if not (mistaken := reader.mistaken_wrappers()):
            break
        wrappers |= mistaken
    return prose
