"""Whether one line, by itself, looks like a sentence or like the syntax of some program."""

import re

from .protected import PROTECTED, PROTECTED_RUN

STOPS = ".!?…।॥؟۔։"
WIDE_STOPS = "。！？።፧။།"
CLOSERS = "\"'”’»)\\]*_」』）"

_OPENS_A_SENTENCE = re.compile(
    r"""
    ["“‘(]? (?![A-Z]\.[ ])           # not the `A. ` of a list
    (?: [A-Z][\w'’-]*+ [,.!:]?       # Well, the tide
      | \d{1,4}+ [A-Za-z’'%]*+ )     # 1990s boats
    [ ] [\w"“‘(]
    """,
    re.VERBOSE,
)
_CLOSES_A_SENTENCE = re.compile(rf"[^\s.][.!?][{CLOSERS}]?\Z")
_MARKERS = re.compile(
    r"""
    (?: [ \t]*+
        (?: >(?!>>[ ])                                                # > a quotation
          | (?: [-*+:~•]                                              # - a bullet
              | \(? (?:\d{1,3} | [A-Za-z#] | [ivx]{2,4} | @\w*+) [.)] # 1. (b) iv)
              | \[[ xX]\]                                             # [x] a task
              | \[\^[^\]]*+\]:                                        # [^1]: a footnote
            ) [ \t] )
    )*+ [^\S\n]*+
    """,
    re.VERBOSE,
)
_OPENS_AS_SYNTAX = re.compile(
    r"""
    [#%;|=<{}\\@^!] | \?\?\? | ::: | // | \.\.[ ] | \$[ ] | >>> | -\d*<  # $ make
    | :[\w-]++: | \*?\[[^\]]*+\]:                                        # :width: 80
    | \[[\["{] | "[^"]*+"[ ]?:[ ]?["\d\[{tfn]                            # "depth": 4
    | \[?\d++[-/:]\d\d[-/:.]\d[\d.,]*+[-\]T\s]++[\d\[>A-Z]{2}            # 2031-04-02 06:15 INFO
    | (?a:[\w.-]++[,;]["A-Za-z])                                         # 1,north quay
    | [^\W\d][\w.\[\]-]*+[ ]*+[-+*:]?=                                   # depth += 1
    | --[ ] | [A-Z-]{2,}+:\S | \([^\s()]++[ ].*\)\)\Z                    # FN:Ann, (car (tides))
    | [\w.-]+(?:[<>=~!]=|->)                                             # anchor>=2, Quay->Boat
    """,
    re.VERBOSE,
)
_SYNTAX_UNLESS_MID_SENTENCE = re.compile(
    r"""
    [a-z_][\w.-]*+
    (?: :(?:\s|\Z)                                    # name: north quay
      | \(                                            # print(depth
      | (?:[ ][\w.-]++){0,3} [ ]["'].*["'] [;,]?\Z )  # git commit -m "Mend the net"
    | "[^"]*+",\Z                                     # "north quay",
    """,
    re.VERBOSE,
)
_ENDS_IN_A_CALL = re.compile(
    r"""
    (?: \w\([^()]*+\)[;:]  # def turn(tide):
      | ["\])][)\]];       # turn(tides[0]);
      | \w\(.*["']\)       # print("high water")
    )\Z
    """,
    re.VERBOSE,
)
_OPERATOR = re.compile(
    r"""
    [ ] (?: [-+*:!<>=]?==?    # a += b
          | [-=]++> | <-      # a -> b
          | && | \|\|?        # make && make install
          | << | >>           # echo >> log
          | [ ]\#             # anchor  # a remark
    ) [ ]
    """,
    re.VERBOSE,
)
ODD_WORD = re.compile(
    r"""
    (?<!\S) (?: --?[A-Za-z]                     # --all
              | [^\s/\\=@$<>|&]*+[/\\=@$<>|&]   # /usr/bin, $HOME
              | \S*?\w[._][A-Za-z] )            # tide.log, high_water
    """,
    re.VERBOSE,
)
#: A row of dashes, or of what tables are drawn with.
RULE = re.compile(r"[-=~^_+|:*#─-╿][-=~^_+|:*#─-╿ \t]{2,}+\Z")
#: Punctuation after a word, as in `at noon, the`.
PAUSE = re.compile(
    rf"[^\s.] [,;:{STOPS}] [{CLOSERS}]*+ (?!\S) | [，、；：—{WIDE_STOPS}]", re.VERBOSE
)

_LONGEST_COMMAND = 200
_ODD_SHARE_OF_A_COMMAND = 0.25


def after_markers(line: str) -> int:
    """Where the line's words start, after the markers of lists and quotations."""
    markers = _MARKERS.match(line)
    return markers.end() if markers else 0


def content(line: str) -> str:
    """The line without its markers, and with a word for each protected part."""
    line = line[after_markers(line) :].rstrip()
    if PROTECTED not in line:
        return line
    return PROTECTED_RUN.sub("It", line) if line.strip(f"{PROTECTED} ") else ""


def is_sentence(line: str) -> bool:
    """A line that opens and closes as a sentence does is prose, whatever it quotes in between."""
    return bool(_OPENS_A_SENTENCE.match(line) and _CLOSES_A_SENTENCE.search(line[-3:]))


def is_syntax(line: str, opening: bool = True) -> bool:
    """Judge a line's `content`. `opening` says that no unfinished sentence comes before it."""
    if is_sentence(line):
        return False
    if (
        _OPENS_AS_SYNTAX.match(line)
        or RULE.match(line)
        or (any(map(line.__contains__, "=<>&|#")) and _OPERATOR.search(line))
        or line.endswith(("{", "}", "[", "(", "\\"))
        or (")" in line[-2:] and _ENDS_IN_A_CALL.search(line[-_LONGEST_COMMAND:]))
    ):
        return True
    return opening and (bool(_SYNTAX_UNLESS_MID_SENTENCE.match(line)) or _is_a_command(line))


def _is_a_command(line: str) -> bool:
    if not (line.isascii() and 0 < len(line) < _LONGEST_COMMAND) or PAUSE.search(line):
        return False
    return len(ODD_WORD.findall(line)) >= _ODD_SHARE_OF_A_COMMAND * len(line.split())
