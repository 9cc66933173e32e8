"""The rule for all formats: only what is surely running prose may take a mark."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate

from .characters import USABLE
from .claims import CLAIMED, Span, blank, without_claims
from .sentences import (
    after_markers,
    content,
    indentation,
    is_plain_paragraph,
    is_syntax,
    prose_lines,
)
from .syllables import alphabet_runs

INVISIBLE = alphabet_runs("".join(sorted(USABLE)))
_BLANK_LINE = re.compile(r"\n[ \t>]*+(?:\n|\Z)")
_LINE = re.compile(r".+")
_CODE_INDENTATION = 4


class Unclaimed:
    """A text with its claimed parts blanked out, and without its marks, which must sway nothing.

    `code` are spans that a parser knows to be code. `clean` vouches that nothing is invisible.
    """

    def __init__(
        self, text: str, markup: str = "text", code: Iterable[Span] = (), clean: bool = False
    ) -> None:
        self._run_starts: list[int] = []
        self._removed = [0]
        if code:
            text = blank(text, code)
        if not (clean or text.isascii()):
            text = INVISIBLE.sub(self._take_out, text)
        if "\r" in text:
            text = text.replace("\r\n", " \n").replace("\r", "\n")
        self._markup = markup
        self._text = without_claims(text, markup)

    def _take_out(self, run: re.Match[str]) -> str:
        self._run_starts.append(run.start())
        self._removed.append(self._removed[-1] + len(run[0]))
        return ""

    def _without_marks(self, offset: int) -> int:
        runs = bisect_left(self._run_starts, offset)
        if not runs:
            return offset
        run_start = self._run_starts[runs - 1] - self._removed[runs - 1]
        return max(offset - self._removed[runs], run_start)

    def _touches_a_claim(self, offset: int) -> bool:
        return CLAIMED in self._text[max(offset - 1, 0) : offset + 1]

    def allows(self, offset: int) -> bool:
        return not self._touches_a_claim(self._without_marks(offset))


class RunningProse(Unclaimed):
    """Judges a block only when asked about it: a light mark touches few."""

    # The line last asked about, and where its prose starts: at its end if it has none.
    _line_start = _prose_start = _line_end = 0

    def allows(self, offset: int) -> bool:
        if self._run_starts:
            offset = self._without_marks(offset)
        if not self._line_start < offset <= self._line_end:
            self._go_to(offset)
        return offset > self._prose_start and not self._touches_a_claim(offset)

    def allows_all(self, offsets: list[int]) -> bool:
        """The same for rising offsets, in one step for each line."""
        if self._run_starts:
            offsets = list(map(self._without_marks, offsets))
        index = 0
        while index < len(offsets):
            self._go_to(offsets[index])
            if offsets[index] <= self._prose_start:
                return False
            index = bisect_right(offsets, self._line_end, index)
        return CLAIMED not in self._text or not any(map(self._touches_a_claim, offsets))

    def is_one_row_of_words(self) -> bool:
        """Whether nothing is claimed or syntax, and no line ends but after a comma."""
        lines = [line.strip() for line in self._text.strip().split("\n")]
        is_row = all(line.endswith(",") for line in lines[:-1]) and CLAIMED not in self._text
        return is_row and not any(is_syntax(line, opening=False) for line in lines)

    def _go_to(self, offset: int) -> None:
        text = self._text
        start, end = text.rfind("\n", 0, offset) + 1, text.find("\n", offset)
        if end < 0:
            end = len(text)
        self._line_start = self._prose_start = start
        self._line_end = end
        stands_alone = (start < 2 or text[start - 2] == "\n") and text[end + 1 : end + 2] in "\n"
        if not (stands_alone and is_plain_paragraph(text, start, end)):
            self._prose_start = after_markers(text, start) if self._is_prose(start) else end

    @cached_property
    def _verdicts(self) -> dict[int, bool]:
        return {}

    def _is_prose(self, line_start: int) -> bool:
        if line_start not in self._verdicts:
            start, end = self._block_around(line_start)
            lines = self._text[start:end].split("\n")
            starts = list(accumulate((len(line) + 1 for line in lines[:-1]), initial=start))
            self._verdicts.update(zip(starts, prose_lines(lines), strict=True))
            self._verdicts.update(dict.fromkeys(self._set_off(starts, lines), False))
        return self._verdicts.get(line_start, False)

    def _block_around(self, start: int) -> Span:
        text = self._text
        gap = _BLANK_LINE.search(text, start)
        while start:
            earlier = text.rfind("\n", 0, start - 1) + 1
            if not text[earlier:start].strip(" \t>\n"):
                break
            start = earlier
        return start, gap.start() if gap else len(text)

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
        under_syntax, hanging, indented, parent = set(), False, 0, ""
        for line in _LINE.finditer(self._text):
            if not indentation(line[0]):
                parent = line[0]
                continue
            if parent:
                head, parent = content(parent), ""
                hanging = head.endswith("::") or (head[:1] != "#" and is_syntax(head))
            indented += len(line[0])
            if hanging:
                under_syntax.add(line.start())
        return under_syntax, 3 * indented > 2 * len(self._text)
