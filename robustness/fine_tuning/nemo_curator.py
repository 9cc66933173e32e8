"""The 28 rules of NeMo Curator's heuristic pipeline for English, as of release 1.4."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence

from ..pipelines.dolma import COMMON_WORDS
from ..pipelines.duplicates import ngrams

_ELLIPSES = ("...", "[...]", "…", "(...)", "[…]", "-»", "read more..", "read more")
_BULLETS = tuple("•‣⁃⁌⁍∙○●◘◦⦾⦿")
_POLICY = re.compile(
    r"terms of use|cookie policy|use(?:s| of)? cookies"
    r"|privacy (?:policy|overview|(?:&|and) cookies policy)"
)
#: The greatest share of the text that each kind of character may have.
_CHARACTERS = {
    "non_alphanumeric": (re.compile(r"[^a-zA-Z0-9\n?!,.]+"), 0.25),
    "numbers": (re.compile(r"[0-9]+"), 0.15),
    "urls": (re.compile(r"https?://(?:[\w$@.&+/:=?#~!*(),-]|%[0-9a-fA-F]{2})+", re.ASCII), 0.2),
    "white_space": (re.compile(r"[\t\n\r\b ]+"), 0.25),
    "parentheses": (re.compile(r"[][(){}⟨⟩]+"), 0.1),
}
_LIMITS = {
    **{name: (0, most) for name, (_, most) in _CHARACTERS.items()},
    "symbols_to_words": (0, 0.1),
    "boilerplate": (0, 0.4),
    "distinct_lines": (0.7, 1),
    "distinct_paragraphs": (0.7, 1),
    "distinct_lines_by_length": (0.8, 1),
    "distinct_paragraphs_by_length": (0.8, 1),
    "word_count": (50, 100_000),
    "lines_without_end_mark": (0, 0.85),
    "words_with_a_letter": (0.8, 1),
    "common_words": (2, math.inf),
    "mean_word_length": (3, 10),
    "longest_word": (0, 1000),
    "lines_ending_in_ellipsis": (0, 0.3),
    **{f"top_{size}gram": (0, (24 - 2 * size) / 100) for size in range(2, 5)},
    **{f"repeated_{size}grams": (0, (20 - size) / 100) for size in range(5, 11)},
    "bullet_lines": (0, 0.9),
}


def _share(test: Callable[[str], object], parts: Sequence[str]) -> float:
    return sum(map(bool, map(test, parts))) / len(parts)


def _repeated_length(words: list[str], size: int) -> int:
    """The characters in n-grams that have stood before, with each word counted once."""
    seen, length, counted_to = set(), 0, 0
    for start, gram in enumerate(ngrams(words, size)):
        if gram in seen:
            fresh = words[max(start, counted_to) : start + size]
            length += sum(map(len, fresh)) + min(len(fresh), size - 1)
            counted_to = start + size
        seen.add(gram)
    return length


def scores(text: str) -> dict[str, float]:
    """Of a text that has a word."""
    words, paragraphs = text.split(), text.split("\n\n")
    lines = [line for line in text.split("\n") if line.strip()]
    bare, lowered = [line.strip() for line in lines], text.lower()
    found: dict[str, float] = {
        name: sum(map(len, pattern.findall(text))) / len(text)
        for name, (pattern, _) in _CHARACTERS.items()
    }
    found |= {
        "symbols_to_words": _share(
            lambda word: (
                word in _ELLIPSES or ("#" in word and 2 * len(re.findall("#+", word)) > len(word))
            ),
            words,
        ),
        "boilerplate": 1
        if "lorem ipsum" in lowered
        else _share(_POLICY.search, lowered.split("\n\n")),
        "word_count": len(words),
        "lines_without_end_mark": _share(lambda line: line[-1] not in ".?!\"'", bare),
        "words_with_a_letter": _share(lambda word: any(map(str.isalpha, word)), words),
        "common_words": sum(word in COMMON_WORDS for word in words),
        "mean_word_length": sum(map(len, words)) / len(words),
        "longest_word": max(map(len, words)),
        "lines_ending_in_ellipsis": _share(lambda line: line.lower().endswith(_ELLIPSES), bare),
        "bullet_lines": _share(lambda line: line.startswith(_BULLETS), bare),
    }
    for name, parts in (("lines", lines), ("paragraphs", paragraphs)):
        found[f"distinct_{name}"] = len(set(parts)) / len(parts)
        found[f"distinct_{name}_by_length"] = sum(map(len, set(parts))) / sum(map(len, parts))
    for size in range(2, 5):
        top = " ".join(next(iter(Counter(ngrams(words, size)).most_common(1)), ([text], 1))[0])
        found[f"top_{size}gram"] = text.count(top) * len(top) / len(text)
    for size in range(5, 11):
        found[f"repeated_{size}grams"] = _repeated_length(words, size) / len(text)
    return found


def failed_rules(text: str) -> list[str]:
    if not text.strip():
        return ["word_count"]
    found = scores(text)
    return [name for name, (low, high) in _LIMITS.items() if not low <= found[name] <= high]
