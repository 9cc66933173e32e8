"""Data-Juicer's recipe for refining RedPajama's Common Crawl of 2021-04.

Its filters on language, perplexity and flagged words need downloads, and are left out. So is its
SentencePiece model: words are what white space parts.
"""

import math
import re
import string
import unicodedata
from collections import Counter

from ..pipelines.ccnet import PLAIN_PUNCTUATION
from ..pipelines.duplicates import ngrams
from ..pipelines.pile import repair

_ADDRESS = re.compile(
    r"""(?<![\w.+-]) [\w.+-]++ @ [a-z0-9.+_-]+ \.[a-z]+     # ann@example.org
    | (?i: (?<![\w.-])
        (?: [a-z][\w-]++ : [/a-z0-9%]                       # https://example.org
          | www\d{0,3}\.                                    # www.example.org
          | [a-z0-9.-]+ \.[a-z]{2,4} / )                    # example.org/tides
        [^\s()<>]* [^\s`!()\[\]{};:'\".,<>?«»“”‘’] )        # the rest, without closing signs""",
    re.VERBOSE,
)
# The word joiner is among them, so a guard becomes a second space.
_TAKEN_FOR_SPACES = [*range(0x2000, 0x200E), *map(ord, "\t\x84\xa0\u202f\u205f\u2060\u3000\ufffc")]
_PLAIN = str.maketrans(PLAIN_PUNCTUATION) | dict.fromkeys(_TAKEN_FOR_SPACES, " ")
_REPEAT = 10
_LIMITS = {
    "alphanumeric": (0.7494, 0.8595),
    "average_line_length": (10, 1500),
    "character_repetition": (0, 0.3),
    "maximum_line_length": (10, 5000),
    "special_characters": (0.15, 0.35),
    "text_length": (10, 61_592),
    "words_num": (20, 12_241),
    "word_repetition": (0, 0.3105),
}


def mapped(text: str) -> str:
    """The text after the recipe's mappers, which is what its filters see and what it publishes."""
    return repair(_ADDRESS.sub("", text), nfkc=False).strip().translate(_PLAIN)


def _is_special(character: str) -> bool:
    """Data-Juicer lists some 200 signs, and the emoji. Their categories stand in for the list."""
    return (
        character in string.digits + string.whitespace or unicodedata.category(character)[0] in "PS"
    )


def _character_repetition(text: str) -> float:
    counts = Counter(text[start : start + _REPEAT] for start in range(len(text) - _REPEAT + 1))
    commonest = counts.most_common(math.isqrt(len(counts)))
    return sum(count for _, count in commonest if count > 1) / max(counts.total(), 1)


def scores(text: str) -> dict[str, float]:
    """Of a text that is not empty."""
    characters, lines = Counter(text), text.splitlines()
    special = "".join(filter(_is_special, characters))
    words = [word for each in text.lower().split() if (word := each.strip(special))]
    grams = Counter(ngrams(words, _REPEAT))
    return {
        "alphanumeric": sum(n for each, n in characters.items() if each.isalnum()) / len(text),
        "average_line_length": len(text) / len(lines),
        "character_repetition": _character_repetition(text),
        "maximum_line_length": max(map(len, lines)),
        "special_characters": sum(characters[each] for each in special) / len(text),
        "text_length": len(text),
        "words_num": len(words),
        "word_repetition": sum(n for n in grams.values() if n > 1) / max(grams.total(), 1),
    }


def failed_rules(text: str) -> list[str]:
    if not text:
        return ["text_length"]
    found = scores(text)
    return [name for name, (low, high) in _LIMITS.items() if not low <= found[name] <= high]
