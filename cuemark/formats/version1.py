"""Recognising a file that version 0.1 marked as a single text, across its cells or strings.

Such a file is read as that version read it, so that it can still be scanned and unmarked.
"""

import csv
import io
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..characters import IDLE_SELECTORS, P121, character_class
from ..decoding.escapes import unescape
from .markup.markup import extract_text

if TYPE_CHECKING:
    from .signatures import Head

# What its two schemes insert. Four characters tell a syllable, and a flag's tags are none.
_CHARACTERS = P121 + IDLE_SELECTORS
_ONE = character_class(_CHARACTERS)
_RUN = re.compile(
    rf"""( {_ONE} (?<!\U0001f3f4.) {_ONE}{{3}} )  # four, unless they follow a black flag
    (?<!{_ONE}.{{4}}) {_ONE}*+                    # which open their run, and the rest of it""",
    re.VERBOSE,
)
_JSON_STRING = re.compile(r'("(?:[^"\\\n]++|\\.)*+")')
_FEED_BODY = re.compile(
    r"""</? (?:\w++:)?? (?:description|content|summary|encoded)  # <content:encoded>, </summary>
    (?:\s[^>]*+)? (?<!/)>""",
    re.VERBOSE,
)
_SAMPLE = 1 << 22
_FEWEST_IN_A_DOCUMENT = 3


def _count_runs(text: str) -> int:
    return 0 if text.isascii() else len(_RUN.findall(text))


def marked_as_one_text(parts: Iterable[str]) -> bool:
    """A part marked by itself opens with the first syllable, and holds a cue and a reply."""
    marked = [runs for part in parts if not part.isascii() and (runs := _RUN.findall(part))]
    if len({run for runs in marked for run in runs}) <= _FEWEST_IN_A_DOCUMENT:
        return False
    openers = {runs[0] for runs in marked}
    return any(
        len(set(runs)) < _FEWEST_IN_A_DOCUMENT or (openers - {runs[0]}).intersection(runs)
        for runs in marked
    )


def _sample(head: "Head") -> str:
    """More of the file, if its opening holds marks."""
    return head.read(_SAMPLE) if _count_runs(head.text) else ""


def _of_records(sample: str, parts: list[str]) -> str | None:
    whole = parts[:-1] if len(sample) == _SAMPLE else parts
    return "text" if marked_as_one_text(whole) else None


def of_json(head: "Head") -> str | None:
    text = _sample(head)
    return _of_records(text, _JSON_STRING.split(text))


def of_a_table(head: "Head") -> str | None:
    text = _sample(head)
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=head.delimiter or ",")
    return _of_records(text, [cell for row in rows for cell in row])


def of_a_page(head: "Head") -> str | None:
    text = _sample(head)
    return "text" if _count_runs(text) > _count_runs(extract_text(text, "html")) else None


def of_a_feed(head: "Head") -> str | None:
    if not _count_runs(unescape(head.text, _CHARACTERS)):
        return None
    text = head.read(_SAMPLE)
    parts = _FEED_BODY.split(unescape(text, _CHARACTERS))
    if any(map(_count_runs, parts[::2])) or marked_as_one_text(parts):
        return "text" if _count_runs(text) else "html"
    return None
