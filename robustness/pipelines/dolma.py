"""The rules of Dolma's web part. Scores go by Dolma's own names for them."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable

from .c4 import FINAL_PUNCTUATION
from .duplicates import ngrams

COMMON_WORDS = {"the", "be", "to", "of", "and", "that", "have", "with"}
_TOP_NGRAM = "fraction_of_characters_in_most_common_{}grams"
_REPEATED_NGRAM = "fraction_of_characters_in_duplicate_{}grams"
_LIMITS = {
    "word_count": (50, 100_000),
    "median_word_length": (3, 10),
    "symbol_to_word_ratio": (0, 0.1),
    "fraction_of_words_with_alpha_character": (0.8, 1),
    "required_word_count": (2, math.inf),
    "fraction_of_lines_starting_with_bullet_point": (0, 0.9),
    "fraction_of_lines_ending_with_ellipsis": (0, 0.3),
    "fraction_of_duplicate_lines": (0, 0.3),
    "fraction_of_characters_in_duplicate_lines": (0, 0.3),
    **{_TOP_NGRAM.format(size): (0, (24 - 2 * size) / 100) for size in range(2, 5)},
    **{_REPEATED_NGRAM.format(size): (0, (20 - size) / 100) for size in range(5, 11)},
}
_NOT_IN_AN_ADDRESS = r"\s@,?!;:()"
_LABEL = f"[^{_NOT_IN_AN_ADDRESS}.]++"
_OCTET = r"(?:25[0-5]|2[0-4]\d|[01]?\d?\d)"
# An address runs on to the next white space, which is how it takes a syllable with it.
_PERSONAL = {
    "EMAIL_ADDRESS": re.compile(
        rf"(?<![^\s(]) [^{_NOT_IN_AN_ADDRESS}]++ @ {_LABEL} (?:\.{_LABEL})+",  # ann@example.org
        re.VERBOSE,
    ),
    "PHONE_NUMBER": re.compile(r"(?<!\S)\(?\d{3}\)?[-. ]*\d{3}[-. ]?\d{4}"),  # (555) 010-0199
    "IP_ADDRESS": re.compile(rf"\b(?:{_OCTET}\.){{3}}{_OCTET}\b"),  # 192.0.2.1
}


def punctuated_lines(text: str) -> str:
    return "\n".join(x for x in text.split("\n") if x.strip().endswith(FINAL_PUNCTUATION))


def _share(flags: Iterable[bool]) -> float:
    values = list(flags)
    return sum(values) / max(len(values), 1)


def gopher_scores(text: str) -> dict[str, float]:
    words, lines = text.split(), text.split("\n")
    characters = max(sum(map(len, words)), 1)
    times = Counter(lines)
    scores = {
        "word_count": len(words),
        "median_word_length": statistics.median(list(map(len, words)) or [0]),
        "symbol_to_word_ratio": _share("#" in word or "…" in word for word in words),
        "fraction_of_words_with_alpha_character": _share(any(map(str.isalpha, w)) for w in words),
        "required_word_count": sum(word in COMMON_WORDS for word in words),
        "fraction_of_lines_starting_with_bullet_point": _share(x[:1] in ("*", "-") for x in lines),
        "fraction_of_lines_ending_with_ellipsis": _share(x.endswith("…") for x in lines),
        "fraction_of_duplicate_lines": _share(times[x] > 1 for x in lines),
        "fraction_of_characters_in_duplicate_lines": (
            sum(len(x) for x in lines if times[x] > 1) / characters
        ),
    }
    for size in range(2, 11):
        counts = Counter(ngrams(words, size))
        weights = {gram: count * len("".join(gram)) for gram, count in counts.items()}
        if size < 5:
            top = max(counts, key=counts.__getitem__, default=())
            scores[_TOP_NGRAM.format(size)] = weights.get(top, 0) / characters
        else:
            repeated = sum(weight for gram, weight in weights.items() if counts[gram] > 1)
            scores[_REPEATED_NGRAM.format(size)] = repeated / max(sum(weights.values()), 1)
    return scores


def failed_rules(text: str) -> list[str]:
    scores = gopher_scores(text)
    return [name for name, (low, high) in _LIMITS.items() if not low <= scores[name] <= high]


def mask_personal_data(text: str) -> str | None:
    found = 0
    for kind, pattern in _PERSONAL.items():
        text, count = pattern.subn(f"|||{kind}|||", text)
        found += count
    return text if found <= 5 else None
