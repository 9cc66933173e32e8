"""The stretches of a text that other programs read: code, templates, formulas and tag pairs.

Each finder's spans are blanked out, so that a brace inside code opens nothing for the next one.
Every pattern stops at the next opener or after a bounded stretch, which keeps the search linear.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

from ..text.edits import changed

#: Stands for each protected character.
PROTECTED = "\0"
#: In place of a markup, for text that a format's own parser has taken out of its file.
EXTRACTED = "extracted"

Span = tuple[int, int]
#: A string without which there is nothing to find, and the finder.
Finder = tuple[str, Callable[[str], Iterable[Span]]]

FRONT_MATTER = re.compile(
    r"""
    [\s\ufeff]*+
    (?: ---    [ \t]*+[\r\n] .*? (?<=[\r\n]) (?:---|\.\.\.)  # YAML
      | \+\+\+ [ \t]*+[\r\n] .*? (?<=[\r\n]) \+\+\+          # TOML
    ) [ \t]*+ (?=[\r\n]|\Z)
    """,
    re.DOTALL | re.VERBOSE,
)
_IN_QUOTES_AND_LISTS = r"^[ \t>]*+(?:(?:[-*+:]|\d++[.)])[ \t]++)?"  # `> 1. `
# ```python, and :::note
_FENCE = re.compile(_IN_QUOTES_AND_LISTS + r"(`{3,}+(?!.*`)|~{3,}+)(.*)", re.MULTILINE)
_CONTAINER = re.compile(_IN_QUOTES_AND_LISTS + r"(?::{3,}+|/{3,}+)[ \t]*+(.*)", re.MULTILINE)
_LISTING_FENCE = re.compile(
    r"""
    ^(?P<fence> (?: -{4,}+ | \.{4,}+ | \+{4,}+ ) (?=[ ]*+$)              # ----
              | \#\+ (?:(?P<org>begin)|end) _ (?:src|example|export) )  # #+BEGIN_SRC sh
    """,
    re.MULTILINE | re.VERBOSE | re.IGNORECASE,
)
_DASHES = re.compile(r"^ *+--[- ]++$", re.MULTILINE)
_COLUMNS = re.compile(r"^ *+-++ ++-", re.MULTILINE)
_RULES_OF_COLUMNS = re.compile(r"^ *+[-=]{2,}+(?: ++[-=]{2,}+)++ *+$", re.MULTILINE)  # `==== ==`
_BLANK_LINE = re.compile(r"\n[ \t]*+(?:\n|\Z)|\Z")
_END_OF_A_BLOCK = re.compile(r"\n[ \t>]*+(?:\n|\Z)")
_MODULE_STATEMENT = re.compile(
    r"""
    ^(?:import|export) \s++
    (?= [{*'"] | \w++(?:,|[ ]from[ ])                   # import Chart from "./chart"
      | const|let|var|default|function|async|class )    # export const depth = 4
    """,
    re.MULTILINE | re.VERBOSE,
)
_NESTING = re.compile(r"[][(){}`]|\n[ \t]*+\n|\Z")
# What Pelican, MultiMarkdown and python-markdown take for metadata.
_METADATA = re.compile(
    r"""(?: [A-Za-z][\w-]*+                        # save_as: tides.html
          | [A-Z]\w*+ (?:[ ][A-Z]\w*+){1,3} )      # Base Header Level: 2
        : (?!//)""",
    re.VERBOSE,
)
_TEMPLATE_TAG = re.compile(
    r"""
    \{ (?: \{[<%] [\s/*]{0,9}? (?P<slash>/(?!\*))? \s*+ (?P<hugo>\w[\w./-]*+)  # {{< /note
         | %[-+]? \s*+ (?P<end>end_?)? (?P<jinja>\w++)                         # {% endraw
         | \{[~{]{0,2}+ (?:\#|(?P<closing>/)) (?P<handlebars>[\w-]++) )        # {{#note
    """,
    re.VERBOSE,
)
# These only decide whether and where their body is shown.
_CONTROL_FLOW = {"block", "if", "unless", "for", "each", "with", "case", "autoescape", "spaceless"}
_ELEMENT = re.compile(r"<(/)?([A-Za-z][\w.:-]*+)(?:\s[^<>]{0,2000}+)?(?<!/)>")  # <note a="b">
_BRACKET_TAG = re.compile(r"\[(/)?([A-Za-z][\w-]*+)(?:[ =][^\[\]]{0,500}+)?\]")  # [code lang=c]
_ABBREVIATION = re.compile(r"\*\[([^\[\]\n]{1,100}+)\]:")  # *[HW]: high water
_BRACE = re.compile("[{}]")
PROTECTED_RUN = re.compile(f"{PROTECTED}{PROTECTED}*")
#: `code`, or ``code with a ` in it``. It opens with its first character, to be found fast.
INLINE_CODE = r"`(?<!``)(`{0,7}+)(?!`)[^\n]{1,1000}?(?<!`)`\1(?!`)"

_LONGEST = 20_000
_LONGEST_TAG = 200
_MOST_ABBREVIATIONS = 200


def blank(text: str, spans: Iterable[Span], filler: str = PROTECTED) -> str:
    """Return the text with `filler` in the spans, which may overlap."""
    changes, done = [], 0
    for start, end in sorted(spans):
        if end > done:
            start, done = max(start, done), end
            changes.append((start, end, filler * (end - start)))
    return changed(text, changes)


def block_around(text: str, line_start: int) -> Span:
    """What stands between two blank lines, which may be those of a quotation."""
    gap, start = _END_OF_A_BLOCK.search(text, line_start), line_start
    while start:
        earlier = text.rfind("\n", 0, start - 1) + 1
        if not text[earlier:start].strip(" \t>\n"):
            break
        start = earlier
    return start, gap.start() if gap else len(text)


def _matches(sign: str, pattern: str) -> Finder:
    find = re.compile(pattern, re.DOTALL | re.VERBOSE).finditer
    return sign, lambda text: map(re.Match.span, find(text))


def _between(opener: str, closer: str, to_the_end: bool = False) -> Finder:
    def find(text: str) -> Iterator[Span]:
        end = 0
        while (start := text.find(opener, end)) >= 0:
            end = text.find(closer, start + len(opener))
            if end < 0:
                yield start, len(text) if to_the_end else start + len(opener)
                return
            end += len(closer)
            yield start, end

    return opener, find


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


def _listings(text: str) -> Iterator[Span]:
    """The fenced blocks of AsciiDoc and Org, which have no parser here."""
    opener = None
    for line in _LISTING_FENCE.finditer(text):
        if opener and line["fence"].lower() == opener["fence"].lower().replace("begin", "end"):
            yield opener.start(), line.end()
            opener = None
        elif not opener and (line["org"] or _opens_a_listing(text, line)):
            opener = line


def _opens_a_listing(text: str, line: re.Match[str]) -> bool:
    """Such a row may also underline a title, or part two scenes."""
    above = text[text.rfind("\n", 0, max(line.start() - 1, 0)) + 1 : line.start()].strip()
    if above.startswith(("[", ".")):  # Its attributes or its caption.
        return True
    is_usual = len(line["fence"]) == len("----") and not _BLANK_LINE.match(text, line.end())
    return is_usual and above[-1:] in ("", ":")


def _pairs(tags: Iterable[tuple[str, bool, Span]]) -> Iterator[Span]:
    """Take each tag's name, whether it closes, and its span. One with no partner holds nothing."""
    opened: dict[str, list[int]] = defaultdict(list)
    for name, closes, (start, end) in tags:
        if not closes:
            opened[name].append(start)
        elif opened[name]:
            yield opened[name].pop(), end


def _containers(text: str) -> Iterator[Span]:
    lines = _CONTAINER.finditer(text)
    return _pairs(("", not line[1].strip(), line.span()) for line in lines)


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


def _simple_tables(text: str) -> Iterator[Span]:
    """Blocks with a rule under each column. One space may be all that parts their cells."""
    end = 0
    for rule in _RULES_OF_COLUMNS.finditer(text):
        if rule.start() >= end:
            start, end = block_around(text, rule.start())
            yield start, end


def _template_pairs(text: str) -> Iterator[Span]:
    def tags() -> Iterator[tuple[str, bool, Span]]:
        for tag in _TEMPLATE_TAG.finditer(text):
            name = tag["hugo"] or tag["jinja"] or tag["handlebars"]
            if name not in _CONTROL_FLOW:
                closes = bool(tag["slash"] or tag["end"] or tag["closing"])
                end = text.find("}", tag.end(), tag.end() + _LONGEST_TAG) + 1 or tag.end()
                yield name, closes, (tag.start(), end + text.startswith("}", end))

    return _pairs(tags())


def _tag_pairs(pattern: re.Pattern[str], text: str) -> Iterator[Span]:
    return _pairs((tag[2].lower(), bool(tag[1]), tag.span()) for tag in pattern.finditer(text))


def _braces(text: str) -> Iterator[Span]:
    braces = (("", brace[0] == "}", brace.span()) for brace in _BRACE.finditer(text))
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


def _abbreviations(sketch: str, text: str) -> list[Span]:
    """A phrase that `*[phrase]: meaning` explains is looked up as it is spelled."""
    entries = list(islice(_ABBREVIATION.finditer(sketch), _MOST_ABBREVIATIONS))
    if not entries:
        return []
    phrases = "|".join(re.escape(text[slice(*entry.span(1))]) for entry in entries)
    return list(map(re.Match.span, re.finditer(phrases, text)))


_ENVIRONMENT = r"""
    \\begin \{ ([\w*]{1,40}) \}                       # \begin{align}
    (?: (?! \\(?:begin|end) \{\1\} ) . ){0,20000}+    #   a + b
    \\end \{\1\}                                      # \end{align}
"""
_TEMPLATES: list[Finder] = [
    _between("<%", "%>"),
    _between("<?php", "?>", to_the_end=True),
    _between("<?=", "?>"),
    ("{", _template_pairs),
    _matches("{%", r"\{% (?: [^%{] | %(?!\}) | \{(?!%) ){0,20000}+ %\}"),  # {% include nav %}
    _matches("$$", r"\$\$ (?: [^$] | \$(?!\$) ){1,20000}+ \$\$"),  # $$a + b$$
    _matches("$", r"\$(?![\s$]) [^$]{1,2000}+ (?<!\s)\$(?!\d)"),  # $a + b$, but not $5 or $9
    _matches("\\(", r"\\\( (?: [^\\] | \\[^()] ){0,2000}+ \\\)"),  # \(a + b\)
    _matches("\\[", r"\\\[ (?: [^\\] | \\[^\[\]] ){0,20000}+ \\\]"),  # \[a + b\]
    _matches("\\begin", _ENVIRONMENT),
    ("{", _braces),
    _matches("[[", r"\[\[[^\[\]]{1,500}+\]\]"),  # [[A page of a wiki]]
    ("[/", partial(_tag_pairs, _BRACKET_TAG)),
    _matches("[", r"\[ [\w-]++ [ ] [\w-]++ = [^\[\]]{0,500}+ \]"),  # [gallery size=large]
]
_CODE: list[Finder] = [("```", _fences), ("~~~", _fences), _matches("`", INLINE_CODE)]
_BLOCKS_AND_TAGS: list[Finder] = [
    (":::", _containers),
    ("///", _containers),
    ("---", _dashed_tables),
    ("-- ", _simple_tables),
    ("== ", _simple_tables),
    _between("<!--", "-->"),
    ("</", partial(_tag_pairs, _ELEMENT)),
    _matches("<", r"</?[A-Za-z][^<>\n]{0,2000}+>"),  # <img alt="a boat">
    _matches("](", r"\[ [^\[\]]{0,500}+ \] \( [^()]{0,2000}+ \)"),  # [the quay](quay.html)
]
_LABEL = r"\[[^\[\]^]{2,500}+\]"  # [the quay], which a link, citation or heading may answer to
_PLAIN_ONLY: list[Finder] = [
    *((sign, _listings) for sign in ("----", "....", "++++", "#+")),
    _matches("]:", _LABEL),
    _between('"""', '"""'),
    _matches("'''", r"''' [ \t]*+\n (?: [^'] | '(?!'') ){0,20000}+ '''"),  # also a docstring
    _matches("*/", r"/\* (?<!\S..) (?: [^*/] | \*(?!/) | /(?!\*) ){0,20000}+ \*/"),  # /* a */
]
_FINDERS = {
    EXTRACTED: _TEMPLATES,
    "html": _TEMPLATES,
    "markdown": _CODE + _TEMPLATES + _BLOCKS_AND_TAGS + [_matches("[", _LABEL)],
    "text": _CODE + _TEMPLATES + _BLOCKS_AND_TAGS + _PLAIN_ONLY,
}
# One character is found far faster than a string, and most prose holds none of these.
_RARE = "`~<$\\{[]*=+#"
# The other signs are made of common characters, and count once a row of those opens a line.
_COMMON = "-:/\"'."
_ROW_OF_COMMON = re.compile(rf"\n[ \t>]*+[{_COMMON}]{{2}}[{_COMMON} ]")


def without_protected(sketch: str, markup: str, text: str) -> str:
    """Blank out all that is protected in the sketch of `text`, whose lines end in line feeds."""
    if matter := FRONT_MATTER.match(sketch):
        sketch = blank(sketch, [matter.span()])
    if markup == "markdown":
        if _METADATA.match(sketch) and (gap := _BLANK_LINE.search(sketch)):
            sketch = blank(sketch, [(0, gap.start())])
        sketch = blank(sketch, _module_statements(sketch))
    signs = _RARE + _COMMON if _ROW_OF_COMMON.search("\n" + sketch) else _RARE
    present = "".join(filter(sketch.__contains__, signs))
    if "=" in present:
        present += '"'  # A docstring may also open after an assignment.
    is_explained = "*" in present and "[" in present and markup in ("text", "markdown")
    phrases = _abbreviations(sketch, text) if is_explained else []
    for sign, find in _FINDERS[markup] if present else ():
        if sign[0] in present and _holds(sketch, sign):
            sketch = blank(sketch, find(sketch))
    return blank(sketch, phrases)


def _holds(text: str, sign: str) -> bool:
    """As `in`, but it searches only from the first of the sign's first character to the last."""
    return sign[-1] in text and sign in text[text.find(sign[0]) : text.rfind(sign[0]) + len(sign)]
