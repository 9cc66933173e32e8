"""Noticing the fields of a record that depend on the exact characters of its text."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from .alike import common_length
from .copies import HEX_DIGEST, MarkedPassages, digests_of
from .fields import Keys, members, spell_keys

# These read a name as words: `answer start`, `start time`, `input ids`.
_OFFSET_NAME = re.compile(r"\b(?:start|begin|offset|span|indices|entities|mention)s?\b")
_OTHER_UNITS = re.compile(r"time|date|year|day|sec| ms|page|line|frame|utc|tz|zone|price|sample")
_TOKENS_NAME = re.compile(r"\b(?:input|token|prompt|completion|target) ?ids\b|^tokens$")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|[\W_]")
_IN_A_CELL = re.compile(
    r"""["'](\w{1,40})["']:[ ]?       # {'answer_start':
        (?:array\()?\[*+(\d{1,9})     # array([57""",
    re.VERBOSE,
)
_NUMBERS_IN_A_CELL = re.compile(r"\[ *+\d++[, ]++\d")
_DEEPEST = 8
#: Of a list of numbers, or in a record that is only glanced at, so many items tell enough.
_FIRST_ITEMS = 3
_LONGEST_CELL = 2000
_SHORTEST_COPY = 32
_FEWEST_TOKENS = 20
_MOST_CHARACTERS_TO_A_TOKEN = 10
_LARGEST_VOCABULARY = 1 << 20
_OFFSET_IN_A_CELL = re.compile("[0-9]{1,9}")
#: Records of one file are much alike: the first are searched for copies, and then one in so many.
_SEARCHED_RECORDS = 100

_OFFSETS = (
    "seems to hold offsets into the text, which the mark has shifted: compute them again on the "
    "marked text, or leave such records unmarked"
)
_TOKENS = (
    "seems to hold the token ids of the unmarked text, which a trainer may take in its place: "
    "drop it, or tokenize the marked text"
)
_DIGEST = "holds a checksum of the unmarked text: compute it again on the marked text"
_COPY = (
    "repeats text of {!a} without the mark. If that is the copy that is used, or the two must be "
    "equal, name it with --text-field too; if it takes no mark, mark what is built from it"
)


class Dependents:
    """Looks through the records of one file or job, and names each such field once."""

    def __init__(self) -> None:
        self._records = 0
        self._named: set[str] = set()

    def warnings(
        self, record: Any, texts: Mapping[Keys, str], first_changes: Mapping[Keys, int]
    ) -> Iterator[str]:
        """`texts` are all the named ones. `first_changes` has an offset for each that changed."""
        self._records += 1
        searches = self._records <= _SEARCHED_RECORDS or self._records % _SEARCHED_RECORDS == 0
        length = max(map(len, texts.values()))
        others = [each for each in _leaves(record, (), searches) if each[0] not in texts]
        found = [each for keys, value in others if (each := _by_numbers(keys, value, length))]
        if searches:
            found += _copies(others, texts, first_changes)
        for name, what in found:
            # The end of a span need not be named beside its start.
            if (subject := what if what == _OFFSETS else name) not in self._named:
                self._named.add(subject)
                yield f"the field {name!a} {what}"


def _leaves(value: Any, keys: Keys, whole: bool) -> Iterator[tuple[Keys, Any]]:
    """Plain values and lists of numbers, each with the way to it."""
    if value is None or isinstance(value, str | int | float) or len(keys) > _DEEPEST:
        yield keys, value
    elif (fields := members(value)) is not None:
        for name, each in fields.items():
            yield from _leaves(each, (*keys, str(name)), whole)
    elif isinstance(value, list | tuple) and value:
        if isinstance(value[0], int | float):
            yield keys, value
            return
        for index, each in enumerate(value if whole else value[:_FIRST_ITEMS]):
            yield from _leaves(each, (*keys, index), whole)


def _path(keys: Keys) -> str:
    """As `--text-field` names it in every item."""
    return re.sub(r"\[\d+\]", "[]", spell_keys(keys))


@lru_cache(maxsize=1024)
def _role(name: str) -> str | None:
    words = _WORD_START.sub(" ", name).lower()
    if _OFFSET_NAME.search(words) and not _OTHER_UNITS.search(words):
        return _OFFSETS
    return _TOKENS if _TOKENS_NAME.search(words) else None


def _is_offset(value: object, length: int) -> bool:
    if isinstance(value, str):
        return bool(_OFFSET_IN_A_CELL.fullmatch(value)) and int(value) <= length
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return 0 <= value <= length and value == int(value)


def _by_numbers(keys: Keys, value: Any, length: int) -> tuple[str, str] | None:
    """The name of a field of offsets or of token ids, and which of the two it holds."""
    name = next((key for key in reversed(keys) if isinstance(key, str)), "")
    is_list = isinstance(value, list | tuple)
    if isinstance(value, str) and value.startswith(("{", "[")):
        # A table's cell that holds a structure.
        for inner, number in _IN_A_CELL.findall(value[:_LONGEST_CELL]):
            if _role(inner) == _OFFSETS and _is_offset(number, length):
                return inner, _OFFSETS
        if _role(name) == _TOKENS and _NUMBERS_IN_A_CELL.match(value):
            return name, _TOKENS
        value = value.lstrip("[").partition(",")[0]
    if is_list:
        # Annotation tools write a start, an end and a label, under any name.
        is_labelled = len(value) == 3 and isinstance(value[2], str) and len(keys) > 1
        if is_labelled and all(_is_offset(each, length) for each in value[:2]):
            return name, _OFFSETS
        if _role(name) == _TOKENS or (not _role(name) and _are_token_ids(value, length)):
            return name, _TOKENS
    is_offset = _role(name) == _OFFSETS and _is_offset(value[0] if is_list else value, length)
    return (name, _OFFSETS) if is_offset else None


def _are_token_ids(numbers: Any, length: int) -> bool:
    """Whole numbers, of which most differ, and about one for each word or syllable."""
    if not max(_FEWEST_TOKENS, length // _MOST_CHARACTERS_TO_A_TOKEN) <= len(numbers) <= length:
        return False
    first = numbers[:_FEWEST_TOKENS]
    is_whole = all(_is_offset(each, _LARGEST_VOCABULARY) for each in first)
    return is_whole and 2 * len(set(first)) > len(first) and list(first) != sorted(first)


def _copies(
    others: list[tuple[Keys, Any]], texts: Mapping[Keys, str], first_changes: Mapping[Keys, int]
) -> Iterator[tuple[str, str]]:
    strings = [(k, v) for k, v in others if isinstance(v, str) and len(v) >= _SHORTEST_COPY]
    passages, digests, openings = MarkedPassages(), set(), {}
    for keys, first in first_changes.items() if strings else ():
        passages.add(_path(keys), texts[keys], first)
        digests |= digests_of(texts[keys])
        openings[texts[keys][:_SHORTEST_COPY]] = keys
    for keys, value in strings:
        # A shared prompt may be too short for a passage, and still hold a syllable.
        twin = openings.get(value[:_SHORTEST_COPY])
        if twin and common_length([value, texts[twin]]) > first_changes[twin]:
            yield _path(keys), _COPY.format(_path(twin))
        elif origin := passages.origin_of(value):
            yield _path(keys), _COPY.format(origin)
        elif digests.intersection(HEX_DIGEST.findall(value[:_LONGEST_CELL].lower())):
            yield _path(keys), _DIGEST
