"""Recognising a text that was marked, or its checksum, where it stands a second time unmarked."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator

#: Of a text, so many characters are compared, from just before its first change.
_STRETCH, _LEAD = 1000, 100
_PASSAGE_WORDS, _STRIDE = 12, 4
#: That is 24 words in a row or more. A title, or a turn of phrase, is no copy.
_ENOUGH_PASSAGES = 4
_MOST_PASSAGES = 400_000
#: Only so much of a string is searched.
_SEARCHED = 1 << 18

_WORD = re.compile(
    r"""<[^<>]{1,200}>                        # <p class="lead">, which is no word
      | \\[nrt]                               # nor is an escaped line break
      | ([\u3040-\u9fff] | [^\W\u3040-\u9fff]++)    # a Chinese or Japanese character, or a word""",
    re.VERBOSE,
)
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")
#: By the number of their hexadecimal digits.
DIGESTS = {32: "md5", 40: "sha1", 64: "sha256", 128: "sha512"}
HEX_DIGEST = re.compile(r"\b[0-9a-f]{32,128}\b")


def digests_of(text: str) -> set[str]:
    data = text.encode(errors="replace")
    return {hashlib.new(each, data, usedforsecurity=False).hexdigest() for each in DIGESTS.values()}


def _passages(text: str, stride: int) -> Iterator[int]:
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    words = list(filter(None, _WORD.findall(text)))
    return map(hash, zip(*(words[n::stride] for n in range(_PASSAGE_WORDS)), strict=False))


class MarkedPassages:
    """Goes by words alone, so that markup, escapes and wrapped lines hide no copy."""

    def __init__(self) -> None:
        self._origins: dict[int, str] = {}

    def add(self, origin: str, text: str, first_change: int) -> None:
        if len(self._origins) < _MOST_PASSAGES:
            start = max(first_change - _LEAD, 0)
            passages = _passages(text[start : start + _STRETCH], _STRIDE)
            self._origins.update(dict.fromkeys(passages, origin))

    def origin_of(self, text: str) -> str | None:
        """Which of the marked texts this one repeats."""
        found = self._origins.keys() & _passages(text[:_SEARCHED], 1) if self._origins else ()
        counts = Counter(self._origins[each] for each in found)
        return min((name for name in counts if counts[name] >= _ENOUGH_PASSAGES), default=None)
