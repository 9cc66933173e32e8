"""The text that an extractor sees in a source, and the way back from it to the source."""

import re
from bisect import bisect_left
from functools import cached_property

# What other programs read inside running text: formulas, template tags, wiki links, directives.
# Each part stops at the next opener or after a bounded stretch, which keeps the search linear.
_FOREIGN_SYNTAX = re.compile(
    r"\$\$(?:[^$]|\$(?!\$)){1,20000}+\$\$"
    r"|\$(?![\s$])[^$]{1,2000}+(?<!\s)\$(?!\d)"
    r"|\\\((?:[^\\]|\\[^()]){0,2000}+\\\)"
    r"|\\\[(?:[^\\]|\\[^\[\]]){0,20000}+\\\]"
    r"|\\begin\{([\w*]{1,40})\}(?:(?!\\(?:begin|end)\{\1\}).){0,20000}+\\end\{\1\}"
    r"|\{(?:[^{}]|\{[^{}]{0,2000}+\}){0,2000}+\}"
    r"|\[\[[^\[\]]{1,500}+\]\]"
    r"|^[ \t]*+(?::::|!!!|\?\?\?)[^\n]*+",
    re.DOTALL | re.MULTILINE,
)
# The paper's placement takes any word, so this keeps it off URLs, addresses, paths and emoji.
_NOT_A_WORD = re.compile(r"[/\\@=_]|[a-z0-9]\.[a-z]|[^\w.,;:!?)\"'’”»]$")
_LONGEST_WORD = 300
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

    def __init__(self, source: str) -> None:
        self._source = source
        self._pieces: list[str] = []
        self._length = 0
        self._ends: list[int] = []
        self._spans: list[tuple[int, int]] = []
        self._shielded: list[tuple[int, int]] = []
        self._gap = ""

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
        return None if bisect_left(self._foreign_bounds, place) % 2 else place

    def allows(self, offset: int) -> bool:
        return self.source_offset(offset) is not None and is_word_end(self.text, offset)

    def shield(self, start: int, end: int) -> None:
        """Declare a part of the source as code, in which a dollar sign or brace opens nothing."""
        self._shielded.append((start, end))

    @cached_property
    def _foreign_bounds(self) -> list[int]:
        pieces, offset = [], 0
        for start, end in self._shielded:
            if start >= offset:
                pieces += [self._source[offset:start], "#" * (end - start)]
                offset = end
        running = "".join(pieces) + self._source[offset:]
        return [bound for match in _FOREIGN_SYNTAX.finditer(running) for bound in match.span()]
