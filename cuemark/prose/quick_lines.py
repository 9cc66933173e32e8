"""The lines that are prose at a glance: sentences that open a line and close one.

A pattern finds them in a text's `sketch`, far faster than `sentences` judges them. The other lines
are *doubtful*.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..text.find import starts_of_lines_with
from ..text.sketch import APOSTROPHE, COMMA, LETTERS, OPENER, STOP, SYMBOL, WIDE_COMMA, WIDE_STOP
from .protected import Span

_STOPS = f".!?{STOP}{WIDE_STOP}"
_QUOTES = f"\"'{OPENER}"
# The usual case is tried first, because it takes the fewest steps.
_USUAL_OPENING = r"[A-Z][a-z]*+ (?=\w[^:]{40})"
_NO_KEY = r"(?![\w.-]++(?: [\w-]++){0,2}:)"

_STANDS_ALONE = r"(?<![^\n]\n)(?=.*+(?!\n.))"
_LIST_MARKER = rf"(?:[-*{SYMBOL}] |\d{{1,3}}+[.)] )?+"
_FIRST_WORD = (
    rf"(?:[A-Z][\w'{APOSTROPHE}-]*+(?:[,!?;]|(?<=\w\w)[.:])?+|\d{{1,4}}+[A-Za-z'%]*+)"
    rf" [\w({_QUOTES}]"
)
# C4 and Dolma drop a line that ends in an ellipsis, or in any quotation mark but a straight one.
_CLOSED = "|".join(
    rf"(?<=(?:[^\s.][{_STOPS}]| {STOP}){quote}{spaces})"
    for spaces in ("", " ", "  ")
    for quote in ("", f"[\"'{WIDE_COMMA}]")
)
# Not a short one, which the Pile often drops. Other scripts say more in a hundred characters.
_PARAGRAPH = (
    rf"(?=(?:.{{100}}|[{LETTERS}]).*+(?:(?<=[a-z]\.)|(?<=[{_STOPS}\"'{WIDE_COMMA} ])(?:{_CLOSED})))"
    rf"(?:{_USUAL_OPENING}|(?:{_NO_KEY}|{_STANDS_ALONE}){_LIST_MARKER}"
    rf"(?:[({_QUOTES}]?+(?:{_FIRST_WORD}|[{LETTERS}])"
    r"|[a-z]{3,}+ [A-Za-z]++ [A-Za-z].*+(?<=[a-z]\.))).*+"
)

# After a full stop or a colon a command may follow, so there a sentence has to open anew.
_RUNS_ON = (
    rf"(?<=[^):.!?][A-Za-z{LETTERS},;'\" {APOSTROPHE}{COMMA}{WIDE_COMMA}{SYMBOL}-])"
    rf"\n *+(?:[A-Za-z{LETTERS}]|[('{OPENER}]\w|\"\w++[ ,])"
)
_WRAPPED = (
    rf"(?:{_USUAL_OPENING}|{_NO_KEY}[({_QUOTES}]?+"
    rf"(?:[A-Z][a-z{LETTERS}'{APOSTROPHE}-]*+[,!?;]? \w|[{LETTERS}]))"
    rf".{{5,}}+(?:{_RUNS_ON}.{{5,}}+){{0,40}}+"
    rf"(?:(?<=[^\s.:)][,;:{_STOPS}])|(?<=[,{_STOPS}][\"'{COMMA} ]))(?!\n[-=~^#*]{{3}})"
)

_GUTTER = re.compile(r"   (?<=\S   ) *+\S")
_LOOKS_WRAPPED = re.compile(r"\n(?:.{10,100}+(?<![.!?])\n){2}")
_OPENING = 600
# How far the patterns look into the next line.
_LOOKAHEAD = 4


class Layout(NamedTuple):
    """One way for sentences to lie on lines."""

    #: Takes plain lines, and then a doubtful one as its group.
    pattern: re.Pattern[str]
    #: These tell of a table or of code, wherever they stand in a line.
    signs: str
    #: No sentence runs across this.
    boundary: str

    def around(self, sketch: str, start: int, end: int, judged: int) -> Span:
        """Widen a stretch to boundaries, but not back into the part that is `judged` already."""
        start = max(sketch.rfind(self.boundary, judged, start), judged)
        end = sketch.find(self.boundary, end)
        return start, len(sketch) if end < 0 else end

    def doubtful(self, sketch: str, start: int, end: int) -> list[Span]:
        """The doubtful lines between two boundaries. One may be listed more than once."""
        lines = [line.span(1) for line in self.pattern.finditer(sketch, start, end + _LOOKAHEAD)]
        while lines and lines[-1][0] >= end:
            lines.pop()
        stretch = sketch[start:end]
        if "   " in stretch or any(map(stretch.__contains__, self.signs)):
            stretch += "\n"
            lines += [
                (start + line, start + stretch.index("\n", line))
                for line in self._lines_with_signs(stretch)
            ]
        return lines

    def _lines_with_signs(self, stretch: str) -> Iterator[int]:
        for sign in self.signs:
            yield from starts_of_lines_with(sign, stretch)
        end = 0
        while gutter := _GUTTER.search(stretch, end):
            yield stretch.rfind("\n", 0, gutter.start()) + 1
            end = stretch.index("\n", gutter.start())


#: A paragraph to a line, as most data sets have it.
PARAGRAPHS = Layout(re.compile(rf"\n*+(?:{_PARAGRAPH}\n*+)*+(.*+)"), "=|\t", "\n")
#: Verse and wrapped text. Indentation may mean code, unless it is slight and follows plain lines.
WRAPPED = Layout(
    re.compile(
        rf"\n*+(?:(?:\A {{1,3}}+)?+{_WRAPPED}(?:(?:\n{{2,}}+ {{0,3}}+|\n *+){_WRAPPED})*+)?+"
        r"\n*+(.*+)"
    ),
    "=|\t<>#&",
    "\n\n",
)


def layouts_for(sketch: str) -> tuple[Layout, Layout]:
    """Both, the likelier first."""
    looks_wrapped = _LOOKS_WRAPPED.search(sketch, 0, _OPENING)
    return (WRAPPED, PARAGRAPHS) if looks_wrapped else (PARAGRAPHS, WRAPPED)
