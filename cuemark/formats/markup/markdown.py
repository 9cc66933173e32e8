"""The prose of a Markdown source: CommonMark with tables and strikethrough."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline, text
from markdown_it.token import Token

from ...prose.protected import FRONT_MATTER
from ..base import FREE
from .extracted import Prose
from .html import HtmlReader

_LINE_END = re.compile(r"\r\n?|\n")
_CLOSER = re.compile(
    r"""``` | ~~~ | </[A-Z]    # a fence, or a component: </Tabs>
    | \{\{[<%] \s*+ /          # a shortcode: {{< /note >}}
    | \{%-? \s*+ end           # a template's block: {% endraw %}""",
    re.VERBOSE,
)
_IN_CODE = {
    "fence": "in fenced code",
    "code_block": "indented, which Markdown takes for code (if it is prose, unindent it)",
}


def _parser() -> MarkdownIt:
    return MarkdownIt("commonmark").enable(["table", "strikethrough"])


def render(source: str) -> str:
    return str(_parser().render(source))


def _located_text(state: StateInline, silent: bool) -> bool:
    """The parser's own rule for plain text, made to keep the offset that it otherwise forgets."""
    start = state.pos
    if not text(state, True):
        return False
    if not silent:
        token = state.push("located_text", "", 0)
        token.content = state.src[start : state.pos]
        token.meta = {"start": start}
    return True


@cache
def _locating_parser() -> MarkdownIt:
    parser = _parser()
    parser.inline.ruler.at("text", _located_text)
    return parser


class _Reader:
    def __init__(self, source: str) -> None:
        self.prose = Prose(source, "markdown")
        self._source = source
        front_matter = FRONT_MATTER.match(source)
        self._body = self._cursor = front_matter.end() if front_matter else 0
        ends = (match.end() for match in _LINE_END.finditer(source, self._body))
        self._line_starts = [self._body, *ends, len(source)]
        self._html = HtmlReader(self.prose, None)

    def read(self) -> None:
        in_heading = False
        for token in _locating_parser().parse(self._source[self._body :]):
            # Site generators make anchors out of headings, so a mark there would break links.
            in_heading = token.type == "heading_open" or (in_heading and token.type == "inline")
            if token.type == "inline":
                self._inline(token, "in headings" if in_heading else FREE)
            elif token.type == "html_block":
                self._html.feed(token.content)
            elif token.type in _IN_CODE and token.map:
                self._shield(token, *(self._line_starts[line] for line in token.map))
                self.prose.add(token.content.rstrip("\n"))
                self.prose.count(_IN_CODE[token.type], len(token.content))
            self.prose.separate(" " if token.tag in ("td", "th", "") else "\n")

    def _shield(self, code: Token, start: int, end: int) -> None:
        # Under a directive, what CommonMark takes for indented code may close a fence or a tag.
        if code.type == "fence" or not _CLOSER.search(code.content):
            self.prose.shield(start, start + len(self._source[start:end].rstrip()))

    def _inline(self, block: Token, obstacle: str) -> None:
        starts, shifts = self._locate_lines(block)
        links = 0
        for token in block.children or ():
            # The text of a link may be the label of its target.
            links += {"link_open": 1, "link_close": -1}.get(token.type, 0)
            if token.type == "located_text":
                start = token.meta["start"]
                shift = shifts[bisect_right(starts, start) - 1]
                cause = obstacle or ("in links" if links else self._html.obstacle)
                self.prose.count(cause, len(token.content))
                usable = not cause and shift is not None
                exact = usable and self._source.startswith(token.content, start + (shift or 0))
                self.prose.add(token.content, start + shift if exact else None)
            elif token.type in ("text", "code_inline"):
                self.prose.add(token.content)
            elif token.type in ("softbreak", "hardbreak"):
                self.prose.separate(" " if token.type == "softbreak" else "\n")
            elif token.type == "html_inline":
                self._html.feed(token.content)

    def _locate_lines(self, block: Token) -> tuple[Sequence[int], Sequence[int | None]]:
        """Return where each line starts in the block's content, and how far on in the source."""
        starts: list[int] = []
        shifts: list[int | None] = []
        start = 0
        for number, line in enumerate(block.content.split("\n"), block.map[0] if block.map else 0):
            # The cursor tells the cells of one table row apart.
            earliest = max(self._cursor, self._line_starts[number])
            found = self._source.find(line.lstrip(), earliest, self._line_starts[number + 1])
            starts.append(start)
            shifts.append(None if found < 0 else found - start - len(line) + len(line.lstrip()))
            self._cursor = (
                self._line_starts[number + 1] if found < 0 else found + len(line.lstrip())
            )
            start += len(line) + 1
        return starts, shifts


def read_markdown(source: str) -> Prose:
    reader = _Reader(source)
    reader.read()
    return reader.prose
