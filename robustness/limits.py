"""The group `limits`: ordinary software that a mark cannot survive. These checks only inform."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from cuemark import Watermark

from .channels import Channel, check_channel
from .check import FAILED, PASSED, Check
from .readers.search import by_splitting, check_search
from .sample import Sample
from .shares import Share

GROUP = "limits"
_DOCUMENTS = 20
#: The lengths at which sites cut a description or a teaser.
_EXCERPT_UNITS = range(100, 301)
_BEYOND_THREE_BYTES = re.compile("[\U00010000-\U0010ffff]")
_STRIPPED_BY_AGENTS = re.compile(
    r"""\u2060
      | (?<![\u3400-\u9fff]) [\U000e0100-\U000e01ef]    # a selector, unless it follows Han""",
    re.VERBOSE,
)
_STRIPPED_FOR_OWASP = re.compile("[\u2060\ufe00-\ufe0f]")

LIMITS = {
    "mysql-utf8mb3": Channel(
        partial(_BEYOND_THREE_BYTES.sub, "?"),
        "modelled: a three-byte 'utf8' table shows '?' for a longer character; use utf8mb4",
        required=False,
    ),
    "selector-stripper": Channel(
        partial(_STRIPPED_BY_AGENTS.sub, ""),
        "modelled on GitHub's MCP server and other tools that clean text for agents",
        required=False,
    ),
    "owasp-stripper": Channel(
        partial(_STRIPPED_FOR_OWASP.sub, ""),
        "modelled on OWASP's advice against prompt injection",
        required=False,
    ),
}


def check_limits(sample: Sample, watermark: Watermark) -> Iterator[Check]:
    texts = sample.marked_texts
    for name, channel in LIMITS.items():
        yield check_channel(name, GROUP, channel, texts[:_DOCUMENTS], watermark)
    yield _check_excerpts(texts, watermark.scheme.characters)
    title = "splitting only at spaces and punctuation, as MiniSearch does,"
    yield check_search("simple-search", GROUP, sample, watermark.scheme, (title, by_splitting))


def _check_excerpts(texts: Sequence[str], characters: str) -> Check:
    """JavaScript, Java and C# count UTF-16 units, and can cut a character of a mark in half."""
    halved = 0
    for text in texts:
        units = 0
        for character in text[: _EXCERPT_UNITS.stop]:
            is_a_pair = ord(character) > 0xFFFF
            halved += is_a_pair and character in characters and units + 1 in _EXCERPT_UNITS
            units += 1 + is_a_pair
    share = halved / (len(texts) * len(_EXCERPT_UNITS))
    note = (
        f"{share:.1%} of excerpts cut after {_EXCERPT_UNITS[0]} to {_EXCERPT_UNITS[-1]} UTF-16 "
        "units end in half a character of the mark, which shows"
    )
    status, whole = FAILED if halved else PASSED, Share(1 - share, len(texts))
    return Check("utf16-excerpt", GROUP, status, required=False, note=note, share=whole)
