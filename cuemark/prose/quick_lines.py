"""The lines that a light mark tries first: whole sentences, which the cleaners of data sets keep.

C4 and Dolma drop most other lines, and a pass that loses one syllable is out of order from there
on. The patterns read a text's `sketch`. They only propose: `rule` confirms each place that is used.
"""

import re
from typing import NamedTuple

from ..text.sketch import APOSTROPHE, COMMA, LETTERS, OPENER, STOP, SYMBOL, WIDE_COMMA, WIDE_STOP
from .protected import Span

_STOPS = f".!?{STOP}{WIDE_STOP}"
_OPENERS = f"(\"'{OPENER}"

_USUAL_OPENING = r"[A-Z][a-z]*+ [ ] (?=\w[^:]{40})"  # The tide turns at noon and the boats …
_KEY = r"[\w.-]++ (?:[ ][\w-]++){0,2} :"  # Last seen at:
_STANDS_ALONE = r"(?<![^\n]\n) (?=.*+(?!\n.))"  # between blank lines
_LIST_MARKER = rf"[-*{SYMBOL}][ ] | \d{{1,3}}+[.)][ ]"  # `- ` or `12. `
_FIRST_WORD = rf"""
    (?: [A-Z][\w'{APOSTROPHE}-]*+ (?: [,!?;] | (?<=\w\w)[.:] )?+  # Well, the
      | \d{{1,4}}+ [A-Za-z'%]*+                                   # 1990s boats
    ) [ ] [\w{_OPENERS}]
"""
_IN_LOWER_CASE = r"[a-z]{3,}+ [ ] [A-Za-z]++ [ ] [A-Za-z] .*+ (?<=[a-z]\.)"  # the tide is in.
# `noon.` or `noon."`, and up to two spaces. C4 and Dolma drop a line that ends in an ellipsis, or
# in any quotation mark but a straight one. A look-behind has one width, so each ending has its own.
_AFTER_A_STOP = "|".join(
    rf"(?<= (?:[^\s.][{_STOPS}]|[ ]{STOP}) {quote} {'[ ]' * spaces} )"
    for spaces in range(3)
    for quote in ("", f"[\"'{WIDE_COMMA}]")
)
# The Pile often drops a short paragraph. Other scripts say more in a hundred characters.
_PARAGRAPH = rf"""
    (?= (?: .{{100}} | [{LETTERS}] ) .*+ (?:{_AFTER_A_STOP}) )
    (?: {_USUAL_OPENING}
      | (?: (?!{_KEY}) | {_STANDS_ALONE} ) (?:{_LIST_MARKER})?+
        (?: [{_OPENERS}]?+ (?: {_FIRST_WORD} | [{LETTERS}] ) | {_IN_LOWER_CASE} )
    ) .*+
"""

# After a full stop or a colon a command may follow, so there a sentence has to open anew.
_RUNS_ON = rf"""
    (?<= [^):.!?] [A-Za-z{LETTERS},;'" {APOSTROPHE}{COMMA}{WIDE_COMMA}{SYMBOL}-] )  # comes in,
    \n [ ]*+ (?: [A-Za-z{LETTERS}] | [('{OPENER}]\w | "\w++[ ,] )                   #   and goes
"""
_WRAPPED_SENTENCE = rf"""
    (?: {_USUAL_OPENING}
      | (?!{_KEY}) [{_OPENERS}]?+
        (?: [A-Z][a-z{LETTERS}'{APOSTROPHE}-]*+ [,!?;]? [ ] \w | [{LETTERS}] )  # Tide, come
    ) .{{5,}}+ (?: {_RUNS_ON} .{{5,}}+ ){{0,40}}+
    (?: (?<= [^\s.:)][,;:{_STOPS}] ) | (?<= [,{_STOPS}]["'{COMMA} ] ) )         # too soon;
    (?! \n[-=~^#*]{{3}} )                                                       # no underline
"""
# Indentation may mean code, unless it is slight and follows such sentences.
_WRAPPED_SENTENCES = rf"""
    (?:\A[ ]{{1,3}}+)?+ {_WRAPPED_SENTENCE}
    (?: (?: \n{{2,}}+ [ ]{{0,3}}+ | \n[ ]*+ ) {_WRAPPED_SENTENCE} )*+
"""

_GUTTER = re.compile(r"   (?<=\S   ) *+\S")  # North quay   4 m
# Two short lines in a row that end no sentence.
_LOOKS_WRAPPED = re.compile(r"\n(?:.{10,100}+(?<![.!?])\n){2}")
_OPENING = 600
# How far the patterns look into the next line.
_LOOKAHEAD = 4


class Layout(NamedTuple):
    """One way for sentences to lie on lines."""

    #: Takes lines to propose, and then one to pass over as its group.
    pattern: re.Pattern[str]
    #: These tell of a table or of code, wherever they stand in a line.
    signs: str
    #: No sentence runs across this.
    boundary: str

    def around(self, sketch: str, start: int, end: int, seen: int) -> Span:
        """Widen a stretch to boundaries, but not back into the part that was `seen` already."""
        start = max(sketch.rfind(self.boundary, seen, start), seen)
        end = sketch.find(self.boundary, end)
        return start, len(sketch) if end < 0 else end

    def passed_over(self, sketch: str, start: int, end: int) -> list[Span]:
        """The lines between two boundaries that are not proposed. One may be listed twice."""
        found = self.pattern.finditer(sketch, start, end + _LOOKAHEAD)
        spans = [line.span(1) for line in found if line.start(1) < end]
        if self._has_signs(stretch := sketch[start:end]):
            for line in stretch.split("\n"):
                if self._has_signs(line):
                    spans.append((start, start + len(line)))
                start += len(line) + 1
        return spans

    def _has_signs(self, text: str) -> bool:
        has_a_gutter = "   " in text and _GUTTER.search(text)
        return bool(has_a_gutter) or any(map(text.__contains__, self.signs))


#: A paragraph to a line, as most data sets have it.
PARAGRAPHS = Layout(re.compile(rf"\n*+ (?:{_PARAGRAPH} \n*+)*+ (.*+)", re.VERBOSE), "=|\t", "\n")
#: Verse and wrapped text.
WRAPPED = Layout(
    re.compile(rf"\n*+ (?:{_WRAPPED_SENTENCES})?+ \n*+ (.*+)", re.VERBOSE), "=|\t<>#&", "\n\n"
)


def layouts_for(sketch: str) -> tuple[Layout, Layout]:
    """Both, the likelier first."""
    looks_wrapped = _LOOKS_WRAPPED.search(sketch, 0, _OPENING)
    return (WRAPPED, PARAGRAPHS) if looks_wrapped else (PARAGRAPHS, WRAPPED)
