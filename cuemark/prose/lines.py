"""Which lines of a block are running prose.

A line must show that it is: by being a sentence, or by running on with its neighbours like wrapped
text or verse. What shows neither is left alone, so no dialect of code has to be known.
"""

import re
from collections.abc import Iterator, Sequence

from .protected import CLAIMED

_STOPS = ".!?…।॥؟۔։"
_WIDE_STOPS = "。！？።፧။།"
_CLOSERS = "\"'”’»)\\]*_」』）"

# A line that opens and closes as a sentence does is prose, whatever it quotes in between.
_OPENS_A_SENTENCE = re.compile(
    r"[\"“‘(]?(?![A-Z]\. )(?:[A-Z][\w'’-]*+[,.!:]?|\d{1,4}+[A-Za-z’'%]*+) [\w\"“‘(]"
)
_CLOSES_A_SENTENCE = re.compile(rf"[^\s.][.!?][{_CLOSERS}]?\Z")

_MARKER = r"[-*+:~•]|\(?(?:\d{1,3}|[A-Za-z#]|[ivx]{2,4}|@\w*+)[.)]|\[[ xX]\]|\[\^[^\]]*+\]:"
_MARKERS = re.compile(rf"(?:[ \t]*+(?:>(?!>> )|(?:{_MARKER})[ \t]))*+[^\S\n]*+")
# Too few words to flow, and nothing that ends a sentence.
_TITLE = re.compile(r"(?:[\w#'-]++:? ){0,10}+[\w#'-]++", re.ASCII)
_CLAIMS = re.compile(f"{CLAIMED}+")
_RULE = re.compile(r"[-=~^_+|:*#─-╿][-=~^_+|:*#─-╿ \t]{2,}+\Z")
_COLUMN_RULE = re.compile(r"[-=]{2}[ +|:]++[-=]{2}|[+|][ :]*+[-=]|-[ :]*+\||[┌├└╔╠╚┼]")
_GUTTER = re.compile(r"[^\s.!?](?: {3}| *+\t)\s*+\S|[.!?](?:\t| {4})\s*+\S")
_KEY = re.compile(r"[^\W\d][\w.-]*+(?: [\w-]++){0,2}:(?:\s|\Z)")
_OPENS_AS_SYNTAX = re.compile(
    r"""
    [#%;|=<{}\\@^!] | \?\?\? | ::: | // | \.\.[ ] | \$[ ] | >>> | -\d*<  # comments, directives
    | :[\w-]++: | \*?\[[^\]]*+\]:                                      # options, definitions
    | \[[\["{] | "[^"]*+"[ ]?:[ ]?["\d\[{tfn]                          # JSON
    | \[?\d++[-/:]\d\d[-/:.]\d[\d.,]*+[-\]T\s]++[\d\[>A-Z]{2}          # logs, subtitles
    | (?a:[\w.-]++[,;]["A-Za-z])                                       # a row of cells
    | [^\W\d][\w.\[\]-]*+[ ]*+[-+*:]?=                                 # an assignment
    | --[ ] | [A-Z-]{2,}+:\S | \([^\s()]++[ ].*\)\)\Z                  # SQL, vCards, Lisp
    | [\w.-]+(?:[<>=~!]=|->)                                           # requirements, diagrams
    """,
    re.VERBOSE,
)
_OPERATOR = re.compile(r" (?:[-+*:!<>=]?==?|[-=]++>|<-|&&|\|\|?|<<|>>| #) ")
_ENDS_IN_A_CALL = re.compile(r"""(?:\w\([^()]*+\)[;:]|["\])][)\]];|\w\(.*["']\))\Z""")
# Only where no sentence runs into the line: `name: value`, and `keyword "a string"`.
_SYNTAX_AT_AN_OPENING = re.compile(
    r"""[a-z_][\w.-]*+(?::(?:\s|\Z)|\(|(?:[ ][\w.-]++){0,3}[ ]["'].*["'][;,]?\Z)|"[^"]*+",\Z"""
)
_SENTENCE_END = re.compile(
    rf"(?:[^\s.\d]|(?<=\s)\d|\d\d)[{_STOPS}]++[{_CLOSERS}\d\[]*+(?!\S)"
    rf"|\w\s[!?](?!\S)| [।॥]|[{_WIDE_STOPS}]"
)
_PAUSE = re.compile(rf"[^\s.][,;:{_STOPS}][{_CLOSERS}]*+(?!\S)|[，、；：—{_WIDE_STOPS}]")
_ENDS_IN_A_PAUSE = re.compile(rf"(?:[,;:，、；：—–]|--)[{_CLOSERS}]*+\Z")
_CAPITALISED = re.compile(r"[\"'“‘«(*_]*+(?:[A-Z](?![A-Z])|[^\0-\x7f])")
_ODD_WORD = re.compile(r"(?<!\S)(?:--?[A-Za-z]|[^\s/\\=@$<>|&]*+[/\\=@$<>|&]|\S*?\w[._][A-Za-z])")
_SHOUTED_WORD = re.compile(r"\b[A-Z]{2,}\b|\b[a-z]++-?\d")
# Ideographs, kana, Yi, Thai, Lao, Tibetan, Myanmar, Khmer, and Ethiopic's word divider.
_UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3040-\u9fff\ua000-\ua4cf\U00020000-\U0003ffff]{1,2}|\u1361"
)
_NOT_LETTERS = bytes(code for code in range(128) if not chr(code).isalpha())
_SMALL_WORDS = re.compile(
    r"(?<!\S)(?:the|an?|and|of|to|in|is|was|it|that|with|my|i|you|we|he|she|her|his|me|on|for|but"
    r"|your|our|they|are|at|like|this|so|no)(?!\S)",
    re.IGNORECASE,
)


def indentation(line: str) -> int:
    return len(line[: len(line) - len(line.lstrip(" \t"))].expandtabs(4))


def is_sentence(line: str) -> bool:
    return bool(_OPENS_A_SENTENCE.match(line) and _CLOSES_A_SENTENCE.search(line, len(line) - 3))


def after_markers(line: str) -> int:
    markers = _MARKERS.match(line)
    return markers.end() if markers else 0


def content(line: str) -> str:
    """The line without its list and quotation markers, and with a word for each claimed part."""
    line = line[after_markers(line) :].rstrip()
    if CLAIMED not in line:
        return line
    return _CLAIMS.sub("It", line) if line.strip(f"{CLAIMED} ") else ""


def is_syntax(line: str, opening: bool = True) -> bool:
    """Judge a line's `content`. `opening` says that no unfinished sentence comes before it."""
    if is_sentence(line):
        return False
    if (
        _OPENS_AS_SYNTAX.match(line)
        or _RULE.match(line)
        or (any(sign in line for sign in "=<>&|#") and _OPERATOR.search(line))
        or line.endswith(("{", "}", "[", "(", "\\"))
        or (")" in line[-2:] and _ENDS_IN_A_CALL.search(line[-200:]))
        or (opening and _SYNTAX_AT_AN_OPENING.match(line))
    ):
        return True
    if not (opening and line.isascii() and 0 < len(line) < 200) or _PAUSE.search(line):
        return False
    return 4 * len(_ODD_WORD.findall(line)) >= len(line.split())


def prose_lines(lines: Sequence[str]) -> list[bool]:
    """Judge each line of a block, which has no blank line in it."""
    if len(lines) == 1 and is_sentence(lines[0]):
        return [True]
    if len(lines) == 1 and _TITLE.fullmatch(lines[0]):
        return [False]
    contents = list(map(content, lines))
    verdicts = [False] * len(lines)
    if len(lines) == 1 or not (_is_table(contents) or _is_record(lines, contents)):
        for run in _runs(lines, contents):
            if _reads_as_prose(contents[run]):
                verdicts[run] = [True] * (run.stop - run.start)
    return verdicts


def _is_table(contents: Sequence[str]) -> bool:
    if any(_RULE.match(line) and _COLUMN_RULE.search(line) for line in contents):
        return True
    gutters = sum(
        ("\t" in line or "   " in line) and bool(_GUTTER.search(line)) for line in contents
    )
    return gutters > 1 and 2 * gutters >= len(contents)


def _is_record(lines: Sequence[str], contents: Sequence[str]) -> bool:
    """`Key: value` lines, unless they are the turns of a dialogue."""
    keyed = [line for line in contents if ":" in line and _KEY.match(line)]
    if len(keyed) < 2 or 2 * len(keyed) <= sum(not line[:1].isspace() for line in lines):
        return False
    return 3 * sum(not _SENTENCE_END.search(line) for line in keyed) >= len(keyed)


def _runs(lines: Sequence[str], contents: Sequence[str]) -> Iterator[slice]:
    """Cut the block at lines of syntax, and leave out what is indented under those."""
    start, margin, in_listing = 0, None, False
    for index, line in enumerate(contents):
        before = contents[index - 1] if index > start else ""
        after = contents[index + 1] if index + 1 < len(contents) else ""
        in_listing = (in_listing or before.endswith(":")) and _may_be_a_command(line)
        if margin is None or indentation(lines[index]) <= margin:
            opening = not before or before.endswith((":", ".", "!", "?"))
            underlined = bool(_RULE.match(after)) and not _SENTENCE_END.search(line)
            heads_code = opening and bool(after) and _heads_a_suite(line, *lines[index : index + 2])
            if line and not (in_listing or underlined or heads_code or is_syntax(line, opening)):
                margin = None
                continue
            margin = None if not line or line[0] == "#" else indentation(lines[index])
        if start < index:
            yield slice(start, index)
        start = index + 1
    if start < len(lines):
        yield slice(start, len(lines))


def _heads_a_suite(line: str, spelled: str, following: str) -> bool:
    """As `if ready:` does, where a sentence would open with a capital."""
    is_head = "a" <= line[:1] <= "z" and (line.endswith(":") or len(line.split()) < 3)
    return is_head and indentation(following) > indentation(spelled)


def _may_be_a_command(line: str) -> bool:
    is_bare = line.isascii() and line[:1].islower() and not _PAUSE.search(line)
    return is_bare and 5 * len(_SMALL_WORDS.findall(line)) < len(line.split()) < 10


def _reads_as_prose(lines: Sequence[str]) -> bool:
    text = "\n".join(lines)
    if len(lines) == 1 and is_sentence(text):
        return True
    data = text.encode(errors="replace")
    letters, spaces = len(data.translate(None, _NOT_LETTERS)), data.count(b" ") + len(lines)
    if 2 * letters < len(data) - spaces:
        return False
    plenty = 3 * len(lines)
    if len(text.split(maxsplit=plenty)) > plenty and _SENTENCE_END.search(text):
        return True
    words = len(text.split()) + (0 if text.isascii() else len(_UNSPACED.findall(text)))
    if len(lines) > 2 and 2 * words < 3 * len(lines):
        return False
    capitalised = bool(_CAPITALISED.match(text))
    if _SENTENCE_END.search(text):
        # One sentence does not make prose of a long list.
        is_list = len(lines) > max(1, words / 3) and (
            10 * len(_SENTENCE_END.findall(text)) < len(lines) or not _PAUSE.search(lines[-1])
        )
        return not is_list and (capitalised or words > 2)
    if capitalised and _ENDS_IN_A_PAUSE.search(text) and words > (4 if text[-1] == ";" else 1):
        return True
    return _flows(lines, text, words)


def _flows(lines: Sequence[str], text: str, words: int) -> bool:
    """Judge text with no full stop: verse, a transcript of speech, or a script that has none."""
    per_line = words / len(lines)
    if per_line < 3 or words < (12 if len(lines) == 1 else 8):
        return False
    if sum(line.isascii() and line.isalpha() and line.islower() for line in lines) > len(lines) / 3:
        return False
    odd = (len(_ODD_WORD.findall(text)) + len(_SHOUTED_WORD.findall(text))) / words
    if len(_SMALL_WORDS.findall(text)) >= words / 5:
        return odd <= (0.4 if per_line >= 40 else 0.1)
    is_verse = len(lines) > 1 and per_line >= 4 and all(map(_CAPITALISED.match, lines))
    is_long = per_line >= 20 or (words >= 40 and per_line >= 4)
    return odd <= 0.05 and (is_verse or is_long or not text.isascii())
