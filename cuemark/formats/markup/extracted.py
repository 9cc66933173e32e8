"""The text that an extractor sees in a source, and the way back from it to the source."""

import re
from bisect import bisect_left
from collections import Counter
from functools import cached_property

from ...prose.protected import EXTRACTED, PROTECTED, Span
from ...prose.rule import RunningProse, Unprotected
from ..base import FREE

# The paper's placement takes any word, so this keeps it off URLs, addresses, paths and emoji.
_NOT_A_WORD = re.compile(
    r"""[/\\@=_] | [a-z0-9]\.[a-z]   # /usr/bin, me@example.org, notes.txt
    | [^\w.,;:!?)"'’”»] $            # an end that is no letter and no punctuation""",
    re.VERBOSE,
)
_LONGEST_WORD = 300
# Old sites lay a page out in a table. A cell with fewer words is taken for data.
_WORDS_OF_A_LAYOUT_CELL = 40
# Where a guarded mark may end a paragraph of a script without spaces.
_CLOSING = frozenset("。、，；！？」』）።፣፤፧")


def is_word_end(text: str, offset: int) -> bool:
    # In text without spaces the "word" is a whole sentence, and placement avoids its URLs itself.
    if text[offset : offset + 1].strip() or text[offset - 1 : offset] in _CLOSING:
        return True
    word = text[max(offset - _LONGEST_WORD, 0) : offset].rsplit(maxsplit=1)[-1]
    return not _NOT_A_WORD.search(word)


class Prose:
    """Built piece by piece in reading order. Only pieces with a source offset can take a mark."""

    def __init__(self, source: str, markup: str) -> None:
        self._source = source
        self._markup = markup
        self._pieces: list[str] = []
        self._length = 0
        self._ends: list[int] = []
        self._spans: list[tuple[int, int]] = []
        self._shielded: list[Span] = []
        self._block_starts = [0]
        self._cells: set[int] = set()
        self._blocks: dict[int, RunningProse | None] = {}
        self._gap = ""
        self._obstacles: Counter[str] = Counter()

    def add(self, text: str, source_offset: int | None = None) -> None:
        """Append text, which stands letter for letter at `source_offset` if that is given."""
        if not text:
            return
        if self._gap and self._pieces:
            self._pieces.append(self._gap)
            self._length += len(self._gap)
        self._gap = ""
        if source_offset is not None:
            self._ends.append(self._length + len(text))
            self._spans.append((self._length, source_offset))
        self._pieces.append(text)
        self._length += len(text)

    def separate(self, gap: str) -> None:
        """Put white space before the next text. Of several gaps in a row the widest stays."""
        self._gap = max(self._gap, gap, key=lambda each: (each.count("\n"), len(each)))

    def open_block(self, is_cell: bool = False) -> None:
        """Have what follows judged by itself. Markdown needs none: its source shows its blocks."""
        if self._length > self._block_starts[-1]:
            self._block_starts.append(self._length)
        (self._cells.add if is_cell else self._cells.discard)(self._length)

    @cached_property
    def text(self) -> str:
        return "".join(self._pieces)

    def source_offset(self, offset: int) -> int | None:
        """Map the end of a word to the source, unless markup or foreign syntax touches it."""
        index = bisect_left(self._ends, offset)
        if index == len(self._ends) or offset <= self._spans[index][0]:
            return None
        start, source_start = self._spans[index]
        place = source_start + offset - start
        is_free = self._source[place : place + 1].isspace() or self._source[place - 1] in _CLOSING
        if offset == self._ends[index] and not is_free:
            return None
        return place if self._source_rule.allows(place) else None

    def allows(self, offset: int) -> bool:
        if self.source_offset(offset) is None or not is_word_end(self.text, offset):
            return False
        return self._markup == "markdown" or self._block_allows(offset)

    def _block_allows(self, offset: int) -> bool:
        index = bisect_left(self._block_starts, offset)
        start = self._block_starts[index - 1]
        if start not in self._blocks:
            end = self._block_starts[index] if index < len(self._block_starts) else None
            # The gap before a block is no part of it, and no indentation.
            block = "\n" * bool(start) + self.text[start + bool(start) : end]
            is_data = start in self._cells and len(block.split()) < _WORDS_OF_A_LAYOUT_CELL
            self._blocks[start] = None if is_data else RunningProse(block, EXTRACTED)
        rule = self._blocks[start]
        return rule is not None and rule.allows(offset - start)

    def count(self, obstacle: str, characters: int) -> None:
        """Take note of what keeps marks out of so many characters, or that they are `FREE`."""
        self._obstacles[obstacle] += characters

    def obstacles(self) -> Counter[str]:
        sketch = Unprotected(self._source, self._markup, self._shielded).unprotected_sketch()
        pieces = zip(self._spans, self._ends, strict=True)
        sizes = {at: sketch.count(PROTECTED, at, at + end - start) for (start, at), end in pieces}
        if not (size := sum(sizes.values())):
            return self._obstacles
        largest = sketch.index(PROTECTED, max(sizes, key=sizes.__getitem__))
        line = self._source.count("\n", 0, largest) + 1
        cause = f"between tags or signs that another program reads, as in line {line}"
        return self._obstacles + Counter({cause: size}) - Counter({FREE: size})

    def shield(self, start: int, end: int) -> None:
        """Declare a part of the source as code, in which a dollar sign or brace opens nothing."""
        self._shielded.append((start, end))

    @cached_property
    def _source_rule(self) -> Unprotected:
        rule = RunningProse if self._markup == "markdown" else Unprotected
        return rule(self._source, self._markup, self._shielded)
