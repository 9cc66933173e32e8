"""Splitting English into sentences and words, with no download."""

import re

from cuemark.errors import needs_extra

with needs_extra("robustness", "the cleaning pipelines"):
    import punkt

_PUNCTUATION = r"""!"#$%&'()*,\-./:;<>?\[\]{}–—‘’“”…«»£€"""
_LETTERS = rf"[^\s{_PUNCTUATION}]++"
# Numbers, abbreviations and addresses stay whole, as they do in spaCy.
_WORD = re.compile(
    rf"""https?://\S+[\w/]                                  # https://example.org/tides
    | (?:[A-Za-z]\.){{2,}}                                  # U.K.
    | \.{{2,}} | -{{2,}}                                    # ...
    | ['’] (?:s|re|ve|ll|d|m|t) \b                          # 'll
    | {_LETTERS} (?: (?:\.|(?<=\d)[,:/]) {_LETTERS} )*+     # tide, 1,000.5
    | \S""",
    re.VERBOSE,
)


def sentences(text: str) -> list[str]:
    """By Punkt, with the English model that NLTK has."""
    return list(punkt.sent_tokenize(text))


def words(text: str) -> list[str]:
    """Words and punctuation, much as spaCy parts them."""
    return _WORD.findall(text)
