"""The rule for all formats: only what is surely running prose may take a mark."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise

from ..characters import USABLE, character_class
from ..text.edits import splice
from ..text.sketch import holds_invisible, invisible_runs, sketch_of, without_invisible
from .lines import after_markers, content, indentation, is_syntax, prose_lines
from .protected import CLAIMED, Span, blank, block_around, claimed_spans, without_claims

INVISIBLE = re.compile("{0}{0}*".format(character_class("".join(USABLE))))
_LINE = re.compile(r".+")
_CODE_INDENTATION = 4


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", " \n").replace("\r", "\n") if "\r" in text else text


class Unclaimed:
    """A text with its claimed parts blanked out, and without its marks, which must sway nothing.

    `code` are spans that a parser knows to be code. `sketch` is the text's, if the caller has it.
    """

    def __init__(
        self, text: str, markup: str = "text", code: Iterable[Span] = (), sketch: str = ""
    ) -> None:
        self._text, self._markup = text, markup
        self._sketch = sketch = sketch or sketch_of(text)
        # Where each run of invisible characters starts and was taken out, and the sum of lengths.
        self._run_starts: list[int] = []
        self._cuts: list[int] = []
        self._removed = [0]
        if holds_invisible(sketch):
            for start, end in invisible_runs(sketch):
                self._run_starts.append(start)
                self._cuts.append(start - self._removed[-1])
                self._removed.append(end - self._cuts[-1])
            sketch = without_invisible(sketch)
        if code:
            to = self._without_marks
            sketch = blank(sketch, [(to(start), to(end)) for start, end in code])
        sketch = _with_line_feeds(sketch)
        self._unclaimed = without_claims(sketch, markup, lambda: INVISIBLE.sub("", text))

    def unclaimed_sketch(self) -> str:
        """The sketch with `CLAIMED` in place of all that is claimed, and with its marks."""
        if not self._cuts:
            return self._unclaimed
        bounds = zip(self._cuts, pairwise(self._removed), strict=True)
        runs = [self._sketch[cut + before : cut + after] for cut, (before, after) in bounds]
        return splice(self._unclaimed, self._cuts, runs)

    def _without_marks(self, offset: int) -> int:
        runs = bisect_left(self._run_starts, offset)
        return max(offset - self._removed[runs], self._cuts[runs - 1]) if runs else offset

    def _with_marks(self, offset: int) -> int:
        return offset + self._removed[bisect_right(self._cuts, offset)]

    def _spelled(self, start: int, end: int) -> str:
        """A part of the unclaimed sketch, with the text's own characters for the stand-ins."""
        sketch = self._unclaimed[start:end]
        if sketch.isascii():
            return sketch
        # One character more shows whether a carriage return at the end is half of a line end.
        text = self._text[self._with_marks(start) : self._with_marks(end) + 1]
        if self._cuts:
            text = INVISIBLE.sub("", text)
        return blank(_with_line_feeds(text)[: len(sketch)], claimed_spans(sketch))

    def _touches_a_claim(self, offset: int) -> bool:
        return CLAIMED in self._unclaimed[max(offset - 1, 0) : offset + 1]

    def allows(self, offset: int) -> bool:
        return not self._touches_a_claim(self._without_marks(offset))


class RunningProse(Unclaimed):
    """Judges a block only when asked about it: a light mark needs few, or none."""

    # The line last asked about, and where its prose starts: at its end if it has none.
    _line_start = _prose_start = _line_end = 0

    def allows(self, offset: int) -> bool:
        if self._cuts:
            offset = self._without_marks(offset)
        if not self._line_start < offset <= self._line_end:
            self._go_to(offset)
        return offset > self._prose_start and not self._touches_a_claim(offset)

    def is_one_row_of_words(self) -> bool:
        """Whether nothing is claimed or syntax, and no line ends but after a comma."""
        text = self._spelled(0, len(self._unclaimed))
        lines = [line.strip() for line in text.strip().split("\n")]
        is_row = all(line.endswith(",") for line in lines[:-1]) and CLAIMED not in text
        return is_row and not any(is_syntax(line, opening=False) for line in lines)

    def _go_to(self, offset: int) -> None:
        sketch = self._unclaimed
        start, end = sketch.rfind("\n", 0, offset) + 1, sketch.find("\n", offset)
        if end < 0:
            end = len(sketch)
        self._line_start, self._line_end = start, end
        is_prose = self._is_prose(start)
        self._prose_start = start + after_markers(self._spelled(start, end)) if is_prose else end

    @cached_property
    def _verdicts(self) -> dict[int, bool]:
        return {}

    def _is_prose(self, line_start: int) -> bool:
        if line_start not in self._verdicts:
            start, end = block_around(self._unclaimed, line_start)
            lines = self._spelled(start, end).split("\n")
            starts = list(accumulate((len(line) + 1 for line in lines[:-1]), initial=start))
            self._verdicts.update(zip(starts, prose_lines(lines), strict=True))
            self._verdicts.update(dict.fromkeys(self._set_off(starts, lines), False))
        return self._verdicts.get(line_start, False)

    def _set_off(self, starts: list[int], lines: list[str]) -> Iterable[int]:
        """The lines of a block that indentation claims. Markup has a parser to tell its code."""
        if not lines[0].startswith((" ", "\t")):
            return ()
        under_syntax, is_usual = self._margins
        is_deep = min(map(indentation, lines)) >= _CODE_INDENTATION
        if is_deep and self._markup == "text" and not is_usual:
            return starts
        return under_syntax.intersection(starts)

    @cached_property
    def _margins(self) -> tuple[set[int], bool]:
        """The indented lines that hang under syntax, and whether most of the text is indented."""
        under_syntax, hanging, indented, parent = set(), False, 0, None
        for line in _LINE.finditer(self._unclaimed):
            if not line[0].startswith((" ", "\t")):
                parent = line
                continue
            if parent:
                head, parent = content(self._spelled(*parent.span())), None
                hanging = head.endswith("::") or (head[:1] != "#" and is_syntax(head))
            indented += len(line[0])
            if hanging:
                under_syntax.add(line.start())
        return under_syntax, 3 * indented > 2 * len(self._unclaimed)
