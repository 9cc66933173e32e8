"""The stretches of a text that other programs read: code, templates, formulas and tag pairs.

Each finder blanks out what it claims, so that a brace inside code opens nothing for the next one.
Every pattern stops at the next opener or after a bounded stretch, which keeps the search linear.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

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
_BLANK_LINE = re.compile(r"\n[ \t]*+(?:\n|\Z)|\Z")
_LONGEST = 20_000
_MOST_ABBREVIATIONS = 200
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


def _matches(pattern: str) -> Callable[[str], Iterable[Span]]:
    search = re.compile(pattern, re.DOTALL).finditer
    return lambda text: map(re.Match.span, search(text))


def _between(opener: str, closer: str, text: str, to_the_end: bool = False) -> Iterator[Span]:
    end = 0
    while (start := text.find(opener, end)) >= 0:
        end = text.find(closer, start + len(opener))
        if end < 0:
            yield start, len(text) if to_the_end else start + len(opener)
            return
        end += len(closer)
        yield start, end


def _fences(text: str) -> Iterator[Span]:
    opener = None
    for line in _FENCE.finditer(text):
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
    return _pairs(("", not line[1].strip(), line.span()) for line in _CONTAINER.finditer(text))


def _dashed_tables(text: str) -> Iterator[Span]:
    """Pandoc's multiline tables, whose rows have blank lines between them."""
    start = None
    for rule in _DASHES.finditer(text):
        if not _BLANK_LINE.match(text, rule.end()):
            line_before = text.rfind("\n", 0, max(rule.start() - 1, 0)) + 1
            start = start if text[line_before : rule.start()].strip() else rule.start()
        elif start is not None:
            if rule.end() - start < _LONGEST and _COLUMNS.search(text, start, rule.end()):
                yield start, rule.end()
            start = None


def _template_pairs(text: str) -> Iterator[Span]:
    def tags() -> Iterator[tuple[str, bool, Span]]:
        for tag in _TEMPLATE_TAG.finditer(text):
            name = tag["hugo"] or tag["jinja"] or tag["handlebars"]
            if name not in _CONTROL_FLOW:
                closes = bool(tag["slash"] or tag["end"] or tag["closing"])
                end = text.find("}", tag.end(), tag.end() + 200) + 1 or tag.end()
                yield name, closes, (tag.start(), end + text.startswith("}", end))

    return _pairs(tags())


def _tag_pairs(pattern: re.Pattern[str], text: str) -> Iterator[Span]:
    return _pairs((tag[2].lower(), bool(tag[1]), tag.span()) for tag in pattern.finditer(text))


def _braces(text: str) -> Iterator[Span]:
    braces = (("", brace[0] == "}", brace.span()) for brace in re.finditer("[{}]", text))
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


def _abbreviations(text: str) -> Iterator[Span]:
    """A phrase that `*[phrase]: meaning` explains is looked up as it is spelled."""
    phrases = re.findall(r"\*\[([^\[\]\n]{1,100}+)\]:", text)[:_MOST_ABBREVIATIONS]
    return map(re.Match.span, re.finditer("|".join(map(re.escape, phrases)) or "(?!)", text))


_TEMPLATES: list[Finder] = [
    ("<%", partial(_between, "<%", "%>")),
    ("<?", partial(_between, "<?php", "?>", to_the_end=True)),
    ("<?", partial(_between, "<?=", "?>")),
    ("{", _template_pairs),
    ("{%", _matches(r"\{%(?:[^%{]|%(?!\})|\{(?!%)){0,20000}+%\}")),
    ("$$", _matches(r"\$\$(?:[^$]|\$(?!\$)){1,20000}+\$\$")),
    ("$", _matches(r"\$(?![\s$])[^$]{1,2000}+(?<!\s)\$(?!\d)")),
    ("\\(", _matches(r"\\\((?:[^\\]|\\[^()]){0,2000}+\\\)")),
    ("\\[", _matches(r"\\\[(?:[^\\]|\\[^\[\]]){0,20000}+\\\]")),
    (
        "\\begin",
        _matches(r"\\begin\{([\w*]{1,40})\}(?:(?!\\(?:begin|end)\{\1\}).){0,20000}+\\end\{\1\}"),
    ),
    ("{", _braces),
    ("[[", _matches(r"\[\[[^\[\]]{1,500}+\]\]")),
    ("[/", partial(_tag_pairs, _BRACKET_TAG)),
    ("[", _matches(r"\[[\w-]++ [\w-]++=[^\[\]]{0,500}+\]")),
]
_CODE: list[Finder] = [
    ("```", _fences),
    ("~~~", _fences),
    ("`", _matches(r"(?<!`)(`{1,8}+)(?!`)[^\n]{1,1000}?(?<!`)\1(?!`)")),
]
_BLOCKS_AND_TAGS: list[Finder] = [
    (":::", _containers),
    ("///", _containers),
    ("---", _dashed_tables),
    ("<!--", partial(_between, "<!--", "-->")),
    ("</", partial(_tag_pairs, _ELEMENT)),
    ("<", _matches(r"</?[A-Za-z][^<>\n]{0,2000}+>")),
    ("](", _matches(r"\[[^\[\]]{0,500}+\]\([^()]{0,2000}+\)")),
    ("*[", _abbreviations),
]
# Labels of links, citations and references to headings.
_LABELS = _matches(r"\[[^\[\]^]{2,500}+\]")
_PLAIN_ONLY: list[Finder] = [
    ("]:", _LABELS),
    ('"""', partial(_between, '"""', '"""')),
    ("'''", _matches(r"'''[ \t]*+\n(?:[^']|'(?!'')){0,20000}+'''")),
    ("*/", _matches(r"/\*(?<!\S..)(?:[^*/]|\*(?!/)|/(?!\*)){0,20000}+\*/")),
]


_FINDERS = {
    "html": _TEMPLATES,
    "docx": _TEMPLATES,
    "markdown": _CODE + _TEMPLATES + _BLOCKS_AND_TAGS + [("[", _LABELS)],
    "text": _CODE + _TEMPLATES + _BLOCKS_AND_TAGS + _PLAIN_ONLY,
}
# Plain paragraphs hold none of these, and one character is found far faster than a string.
_RARE = "`~<$\\{[*="
# The other signs are made of common characters, and count where three of those open a line.
_RULED = re.compile(r"""[ \t>]*+[-:/"']{3}""")
_RULED_LINE = re.compile("\n" + _RULED.pattern)


def blank(text: str, spans: Iterable[Span]) -> str:
    """Return the text with `CLAIMED` in the spans, which may overlap."""
    pieces, offset = [], 0
    for start, end in sorted(spans):
        if end > offset:
            pieces += [text[offset:start], CLAIMED * (end - max(start, offset))]
            offset = end
    return "".join([*pieces, text[offset:]]) if pieces else text


def without_claims(text: str, markup: str) -> str:
    """Blank out all that is claimed. Lines must end in a line feed."""
    if matter := FRONT_MATTER.match(text):
        text = blank(text, [matter.span()])
    if markup == "markdown":
        if _METADATA.match(text) and (gap := _BLANK_LINE.search(text)):
            text = blank(text, [(0, gap.start())])
        text = blank(text, _module_statements(text))
    present = {character for character in _RARE if character in text}
    if _RULED.match(text) or _RULED_LINE.search(text):
        present.update("-:/\"'")
    elif "=" in present:
        present.add('"')
    if "[" in present:
        present.add("]")
    for sign, find in _finders(markup, frozenset(present)):
        if text.find(sign, text.find(sign[0]), text.rfind(sign[0]) + len(sign)) >= 0:
            text = blank(text, find(text))
    return text


@cache
def _finders(markup: str, characters: frozenset[str]) -> list[Finder]:
    return [(sign, find) for sign, find in _FINDERS[markup] if sign[0] in characters]
