"""The one judge for all formats: only what is surely running prose may take a mark."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property

from ..characters import INVISIBLE
from ..text.edits import splice
from ..text.roles import with_plain_spaces
from ..text.sketch import holds_invisible, sketch_of
from .lines import CODE_INDENTATION, indentation, prose_lines
from .protected import PROTECTED, PROTECTED_RUN, Span, blank, block_around, without_protected
from .syntax import after_markers, content, is_syntax
from .turns import with_turns_apart

_LINE = re.compile(r".+")
# A text with more than this share on indented lines is just set that way.
_MOSTLY_INDENTED = 2 / 3


class Unprotected:
    """Allows every offset that touches no protected stretch. Marks in the text sway nothing.

    `code` are spans that a parser knows to be code. `sketch` is the text's, if the caller has it.
    """

    def __init__(
        self, text: str, markup: str = "text", code: Iterable[Span] = (), sketch: str = ""
    ) -> None:
        self._markup = markup
        self._marked_sketch = sketch = sketch or sketch_of(text)
        # The runs of invisible characters, and the sum of their lengths before each and after all.
        self._runs: list[Span] = []
        self._removed = [0]
        for run in INVISIBLE.finditer(text) if holds_invisible(sketch) else ():
            self._runs.append(run.span())
            self._removed.append(self._removed[-1] + len(run[0]))
        # From here on, offsets are those of the visible text.
        visible = with_plain_spaces(INVISIBLE.sub("", text) if self._runs else text)
        if "\r" in visible:
            visible = visible.replace("\r\n", " \n").replace("\r", "\n")
        self._text = with_turns_apart(visible) if markup == "text" else visible
        self._has_turns = self._text != visible
        if self._text != text:
            sketch = sketch_of(self._text)
        if code:
            sketch = blank(sketch, [(self._visible(one), self._visible(two)) for one, two in code])
        self._sketch = without_protected(sketch, markup, self._text)

    def allows(self, offset: int) -> bool:
        offset = self._visible(offset)
        return PROTECTED not in self._sketch[max(offset - 1, 0) : offset + 1]

    def unprotected_sketch(self) -> str:
        """The text's sketch, marks included, with `PROTECTED` in place of all that is."""
        cuts = [self._visible(start) for start, _ in self._runs]
        runs = [self._marked_sketch[start:end] for start, end in self._runs]
        return splice(self._sketch, cuts, runs) if cuts else self._sketch

    def _visible(self, offset: int) -> int:
        if before := bisect_left(self._runs, (offset,)):
            return max(offset, self._runs[before - 1][1]) - self._removed[before]
        return offset

    def _spelled(self, start: int, end: int) -> str:
        """A part of the text itself, with `PROTECTED` in place of all that is."""
        text, sketch = self._text[start:end], self._sketch[start:end]
        if PROTECTED not in sketch:
            return text
        return blank(text, map(re.Match.span, PROTECTED_RUN.finditer(sketch)))


class RunningProse(Unprotected):
    """Allows only offsets in lines of prose. It judges a block when it is first asked about it."""

    def __init__(
        self, text: str, markup: str = "text", code: Iterable[Span] = (), sketch: str = ""
    ) -> None:
        super().__init__(text, markup, code, sketch)
        #: For the start of each judged line, where its prose starts and ends.
        self._prose: dict[int, Span] = {}
        self._last: Span = (0, 0)

    def allows(self, offset: int) -> bool:
        if self._runs:
            offset = self._visible(offset)
        start, end = self._last
        if not start < offset <= end:
            line = self._sketch.rfind("\n", 0, offset) + 1
            if line < offset and line not in self._prose:
                self._judge_block(line)
            start, end = self._last = self._prose.get(line, (0, 0))
        return start < offset <= end and PROTECTED not in self._sketch[offset - 1 : offset + 1]

    def is_one_row_of_words(self) -> bool:
        """Whether nothing is protected or syntax, and no line ends but after a comma."""
        if self._has_turns or PROTECTED in self._sketch:
            return False
        lines = [line.strip() for line in self._text.strip().split("\n")]
        is_row = all(line.endswith(",") for line in lines[:-1])
        return is_row and not any(is_syntax(line, opening=False) for line in lines)

    def _judge_block(self, line_start: int) -> None:
        start, end = block_around(self._sketch, line_start)
        lines = self._spelled(start, end).split("\n")
        is_indented = lines[0].startswith((" ", "\t"))
        is_code = is_indented and self._is_indented_code(lines)
        for line, is_prose in zip(lines, prose_lines(lines), strict=True):
            end = start + len(line)
            if is_prose and not (is_code or (is_indented and start in self._margins[0])):
                self._prose[start] = start + after_markers(line), end
            else:
                self._prose[start] = end, end
            start = end + 1

    def _is_indented_code(self, lines: list[str]) -> bool:
        """Markup has a parser to tell its code."""
        is_deep = min(map(indentation, lines)) >= CODE_INDENTATION
        return is_deep and self._markup == "text" and not self._margins[1]

    @cached_property
    def _margins(self) -> tuple[set[int], bool]:
        """The indented lines that hang under syntax, and whether most of the text is indented."""
        under_syntax, hanging, indented, parent = set(), False, 0, None
        for line in _LINE.finditer(self._sketch):
            if not line[0].startswith((" ", "\t")):
                parent = line
                continue
            if parent:
                head, parent = content(self._spelled(*parent.span())), None
                hanging = head.endswith("::") or (head[:1] != "#" and is_syntax(head))
            indented += len(line[0])
            if hanging:
                under_syntax.add(line.start())
        return under_syntax, indented > _MOSTLY_INDENTED * len(self._sketch)
