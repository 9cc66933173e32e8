"""The stretches of a text that other programs read: code, templates, formulas and tag pairs.

Each finder blanks out what it claims, so that a brace inside code opens nothing for the next one.
Every pattern stops at the next opener or after a bounded stretch, which keeps the search linear.
The finders read a text's `sketch`, and try a pattern only where its first character stands.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice

from ..text.find import find_sign, lines_with, matches_at, offsets_of

#: Stands for each claimed character.
CLAIMED = "\0"

Span = tuple[int, int]
#: A string without which there is nothing to find, and the finder.
Finder = tuple[str, Callable[[str], Iterable[Span]]]

FRONT_MATTER = re.compile(
    r"[\s\ufeff]*+"
    r"(?:---[ \t]*+[\r\n].*?(?<=[\r\n])(?:---|\.\.\.)|\+\+\+[ \t]*+[\r\n].*?(?<=[\r\n])\+\+\+)"
    r"[ \t]*+(?=[\r\n]|\Z)",
    re.DOTALL,
)
_LINE_OPENING = r"^[ \t>]*+(?:(?:[-*+:]|\d++[.)])[ \t]++)?"
_FENCE = re.compile(_LINE_OPENING + r"(`{3,}+(?!.*`)|~{3,}+)(.*)", re.MULTILINE)
_CONTAINER = re.compile(_LINE_OPENING + r"(?::{3,}+|/{3,}+)[ \t]*+(.*)", re.MULTILINE)
_DASHES = re.compile(r"^ *+--[- ]++$", re.MULTILINE)
_COLUMNS = re.compile(r"^ *+-++ ++-", re.MULTILINE)
_RULES_OF_COLUMNS = re.compile(r"^ *+[-=]{2,}+(?: ++[-=]{2,}+)++ *+$", re.MULTILINE)
_BLANK_LINE = re.compile(r"\n[ \t]*+(?:\n|\Z)|\Z")
_END_OF_A_BLOCK = re.compile(r"\n[ \t>]*+(?:\n|\Z)")
_LONGEST = 20_000
_MOST_ABBREVIATIONS = 200
_CLAIMED_RUN = re.compile(f"{CLAIMED}+")
_MODULE_STATEMENT = re.compile(
    r"^(?:import|export)\s++(?=[{*'\"]|\w++(?:,| from )"
    r"|const|let|var|default|function|async|class)",
    re.MULTILINE,
)
_NESTING = re.compile(r"[][(){}`]|\n[ \t]*+\n|\Z")
# What Pelican, MultiMarkdown and python-markdown take for metadata.
_METADATA = re.compile(r"(?:[A-Za-z][\w-]*+|[A-Z]\w*+(?: [A-Z]\w*+){1,3}):(?!//)")

_TEMPLATE_TAG = re.compile(
    r"\{(?:\{[<%][\s/*]{0,9}?(?P<slash>/(?!\*))?\s*+(?P<hugo>\w[\w./-]*+)"
    r"|%[-+]?\s*+(?P<end>end_?)?(?P<jinja>\w++)"
    r"|\{[~{]{0,2}+(?:#|(?P<closing>/))(?P<handlebars>[\w-]++))"
)
# These only decide whether and where their body is shown.
_CONTROL_FLOW = frozenset(
    ("block", "if", "unless", "for", "each", "with", "case", "autoescape", "spaceless")
)
_ELEMENT = re.compile(r"<(/)?([A-Za-z][\w.:-]*+)(?:\s[^<>]{0,2000}+)?(?<!/)>")
_BRACKET_TAG = re.compile(r"\[(/)?([A-Za-z][\w-]*+)(?:[ =][^\[\]]{0,500}+)?\]")
_ABBREVIATION = re.compile(r"\*\[([^\[\]\n]{1,100}+)\]:")


def _matches(sign: str, pattern: str, opener: str = "") -> Finder:
    """A finder of a pattern, which starts as its sign does unless it has an `opener`."""
    scan = partial(matches_at, opener or sign[0], re.compile(pattern, re.DOTALL))
    return sign, lambda text: map(re.Match.span, scan(text))


def _between(opener: str, closer: str, text: str, to_the_end: bool = False) -> Iterator[Span]:
    end = 0
    while (start := find_sign(opener, text, end)) >= 0:
        end = text.find(closer, start + len(opener))
        if end < 0:
            yield start, len(text) if to_the_end else start + len(opener)
            return
        end += len(closer)
        yield start, end


def _fences(text: str) -> Iterator[Span]:
    opener = None
    for line in lines_with(("```", "~~~"), _FENCE, text):
        if opener is None:
            # A row of tildes may also underline a title or part two scenes.
            is_rule = line[1].startswith("~~~~") and not line[2].strip()
            opener = None if is_rule else line
        elif line[1].startswith(opener[1]) and not line[2].strip():
            yield opener.start(), line.end()
            opener = None
    if opener and opener[1][0] == "`":
        yield opener.start(), len(text)


def _pairs(tags: Iterable[tuple[str, bool, Span]]) -> Iterator[Span]:
    """Take each tag's name, whether it closes, and its span. One with no partner claims nothing."""
    opened: dict[str, list[int]] = defaultdict(list)
    for name, closes, (start, end) in tags:
        if not closes:
            opened[name].append(start)
        elif opened[name]:
            yield opened[name].pop(), end


def _containers(text: str) -> Iterator[Span]:
    lines = lines_with((":::", "///"), _CONTAINER, text)
    return _pairs(("", not line[1].strip(), line.span()) for line in lines)


def _dashed_tables(text: str) -> Iterator[Span]:
    """Pandoc's multiline tables, whose rows have blank lines between them."""
    start = None
    for rule in lines_with(("--",), _DASHES, text):
        if not _BLANK_LINE.match(text, rule.end()):
            line_before = text.rfind("\n", 0, max(rule.start() - 1, 0)) + 1
            start = start if text[line_before : rule.start()].strip() else rule.start()
        elif start is not None:
            if rule.end() - start < _LONGEST and _COLUMNS.search(text, start, rule.end()):
                yield start, rule.end()
            start = None


def _simple_tables(text: str) -> Iterator[Span]:
    """Blocks with a rule under each column. One space may be all that parts their cells."""
    end = 0
    for rule in lines_with(("--", "=="), _RULES_OF_COLUMNS, text):
        if rule.start() >= end:
            start, end = block_around(text, rule.start())
            yield start, end


def _template_pairs(text: str) -> Iterator[Span]:
    def tags() -> Iterator[tuple[str, bool, Span]]:
        for tag in matches_at("{", _TEMPLATE_TAG, text):
            name = tag["hugo"] or tag["jinja"] or tag["handlebars"]
            if name not in _CONTROL_FLOW:
                closes = bool(tag["slash"] or tag["end"] or tag["closing"])
                end = text.find("}", tag.end(), tag.end() + 200) + 1 or tag.end()
                yield name, closes, (tag.start(), end + text.startswith("}", end))

    return _pairs(tags())


def _tag_pairs(opener: str, pattern: re.Pattern[str], text: str) -> Iterator[Span]:
    tags = matches_at(opener, pattern, text)
    return _pairs((tag[2].lower(), bool(tag[1]), tag.span()) for tag in tags)


def _braces(text: str) -> Iterator[Span]:
    offsets = sorted([*offsets_of("{", text), *offsets_of("}", text)])
    braces = (("", text[offset] == "}", (offset, offset + 1)) for offset in offsets)
    return (span for span in _pairs(braces) if span[1] - span[0] < _LONGEST)


def _module_statements(text: str) -> Iterator[Span]:
    """MDX's `import` and `export`, which run on to a blank line outside all brackets."""
    end = 0
    while statement := _MODULE_STATEMENT.search(text, end):
        depth = backticks = 0
        for sign in _NESTING.finditer(text, statement.start()):
            depth += (sign[0] in ("(", "[", "{")) - (sign[0] in (")", "]", "}"))
            backticks += sign[0] == "`"
            end = sign.end()
            if sign[0].isspace() and depth <= 0 and backticks % 2 == 0:
                break
        yield statement.start(), sign.start()


def _abbreviations(sketch: str, spelled: Callable[[], str]) -> list[Span]:
    """A phrase that `*[phrase]: meaning` explains is looked up as it is spelled."""
    entries = list(islice(matches_at("*", _ABBREVIATION, sketch), _MOST_ABBREVIATIONS))
    if not entries:
        return []
    text = spelled()
    phrases = "|".join(re.escape(text[slice(*entry.span(1))]) for entry in entries)
    return list(map(re.Match.span, re.finditer(phrases, text)))


_TEMPLATES: list[Finder] = [
    ("<%", partial(_between, "<%", "%>")),
    ("<?", partial(_between, "<?php", "?>", to_the_end=True)),
    ("<?", partial(_between, "<?=", "?>")),
    ("{", _template_pairs),
    _matches("{%", r"\{%(?:[^%{]|%(?!\})|\{(?!%)){0,20000}+%\}"),
    _matches("$$", r"\$\$(?:[^$]|\$(?!\$)){1,20000}+\$\$"),
    _matches("$", r"\$(?![\s$])[^$]{1,2000}+(?<!\s)\$(?!\d)"),
    _matches("\\(", r"\\\((?:[^\\]|\\[^()]){0,2000}+\\\)"),
    _matches("\\[", r"\\\[(?:[^\\]|\\[^\[\]]){0,20000}+\\\]"),
    _matches(
        "\\begin", r"\\begin\{([\w*]{1,40})\}(?:(?!\\(?:begin|end)\{\1\}).){0,20000}+\\end\{\1\}"
    ),
    ("{", _braces),
    _matches("[[", r"\[\[[^\[\]]{1,500}+\]\]"),
    ("[/", partial(_tag_pairs, "[", _BRACKET_TAG)),
    _matches("[", r"\[[\w-]++ [\w-]++=[^\[\]]{0,500}+\]"),
]
_CODE: list[Finder] = [
    ("```", _fences),
    ("~~~", _fences),
    _matches("`", r"(?<!`)(`{1,8}+)(?!`)[^\n]{1,1000}?(?<!`)\1(?!`)"),
]
_BLOCKS_AND_TAGS: list[Finder] = [
    (":::", _containers),
    ("///", _containers),
    ("---", _dashed_tables),
    ("-- ", _simple_tables),
    ("== ", _simple_tables),
    ("<!--", partial(_between, "<!--", "-->")),
    ("</", partial(_tag_pairs, "<", _ELEMENT)),
    _matches("<", r"</?[A-Za-z][^<>\n]{0,2000}+>"),
    _matches("](", r"\[[^\[\]]{0,500}+\]\([^()]{0,2000}+\)", opener="["),
]
# Labels of links, citations and references to headings.
_LABEL = r"\[[^\[\]^]{2,500}+\]"
_PLAIN_ONLY: list[Finder] = [
    _matches("]:", _LABEL, opener="["),
    ('"""', partial(_between, '"""', '"""')),
    _matches("'''", r"'''[ \t]*+\n(?:[^']|'(?!'')){0,20000}+'''"),
    _matches("*/", r"/\*(?<!\S..)(?:[^*/]|\*(?!/)|/(?!\*)){0,20000}+\*/", opener="/"),
]


_FINDERS = {
    "html": _TEMPLATES,
    "docx": _TEMPLATES,
    "markdown": _CODE + _TEMPLATES + _BLOCKS_AND_TAGS + [_matches("[", _LABEL)],
    "text": _CODE + _TEMPLATES + _BLOCKS_AND_TAGS + _PLAIN_ONLY,
}
# Plain paragraphs hold none of these, and one character is found far faster than a string.
_RARE = "`~<$\\{[*="
# The other signs are made of common characters, and count where a row of those opens a line.
_RULED = re.compile(r"""[ \t>]*+[-:/"']{2}[-:/"' ]""")
_RULED_LINE = re.compile("\n" + _RULED.pattern)


def blank(text: str, spans: Iterable[Span]) -> str:
    """Return the text with `CLAIMED` in the spans, which may overlap."""
    pieces, offset = [], 0
    for start, end in sorted(spans):
        if end > offset:
            pieces += [text[offset:start], CLAIMED * (end - max(start, offset))]
            offset = end
    return "".join([*pieces, text[offset:]]) if pieces else text


def block_around(text: str, line_start: int) -> Span:
    """What stands between two blank lines, which may be those of a quotation."""
    gap, start = _END_OF_A_BLOCK.search(text, line_start), line_start
    while start:
        earlier = text.rfind("\n", 0, start - 1) + 1
        if not text[earlier:start].strip(" \t>\n"):
            break
        start = earlier
    return start, gap.start() if gap else len(text)


def claimed_spans(text: str) -> list[Span]:
    """The inverse of `blank`."""
    return [run.span() for run in matches_at(CLAIMED, _CLAIMED_RUN, text)]


def without_claims(sketch: str, markup: str, spelled: Callable[[], str]) -> str:
    """Blank out all that is claimed. Lines must end in a line feed.

    `spelled` returns the text of which this is the sketch.
    """
    if matter := FRONT_MATTER.match(sketch):
        sketch = blank(sketch, [matter.span()])
    if markup == "markdown":
        if _METADATA.match(sketch) and (gap := _BLANK_LINE.search(sketch)):
            sketch = blank(sketch, [(0, gap.start())])
        sketch = blank(sketch, _module_statements(sketch))
    present = "".join([character for character in _RARE if character in sketch])
    if _RULED.match(sketch) or _RULED_LINE.search(sketch):
        present += "-:/\"'"
    if not present:
        return sketch
    is_explained = "*" in present and "[" in present and markup in ("text", "markdown")
    phrases = _abbreviations(sketch, spelled) if is_explained else []
    for sign, find in _finders(markup, present):
        if len(sign) == 1 or find_sign(sign, sketch) >= 0:
            sketch = blank(sketch, find(sketch))
    return blank(sketch, phrases)


@cache
def _finders(markup: str, present: str) -> list[Finder]:
    present += '"' * ("=" in present) + "]" * ("[" in present)
    return [(sign, find) for sign, find in _FINDERS[markup] if sign[0] in present]
