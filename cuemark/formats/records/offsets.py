"""Noticing that a record points into its own text, as answers and entities do. Marks shift it."""

import re
from functools import lru_cache
from typing import Any

from .fields import members

_POINTING = re.compile(
    r"(?:^|[\W_])(?:start|begin|offset|span|indices|entities|mention)s?(?:$|[\W_])"
)
_OTHER_UNITS = re.compile(r"time|date|year|day|sec|_ms|page|line|frame|utc|tz|zone|price|sample")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")
_IN_A_CELL = re.compile(r"""["'](\w{1,40})["']: ?(?:array\()?\[*+(\d{1,9})""")
_DEEPEST = 8
_ITEMS = 3


@lru_cache(maxsize=1024)
def _points(name: str) -> bool:
    name = _WORD_START.sub("_", name).lower()
    return bool(_POINTING.search(name)) and not _OTHER_UNITS.search(name)


def _is_offset(value: object, length: int) -> bool:
    if isinstance(value, str):
        return value.isascii() and value.isdigit() and len(value) < 10 and int(value) <= length
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return 0 <= value <= length and value == int(value)


def field_of_offsets(value: Any, length: int, name: str = "", depth: int = 0) -> str | None:
    """Name a field that seems to hold offsets into a text of `length` characters."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        # A table's cell that holds a structure.
        inner = dict(_IN_A_CELL.findall(value[:2000])) or {
            name: value.lstrip("[").partition(",")[0]
        }
        return next((k for k, v in inner.items() if _points(k) and _is_offset(v, length)), None)
    if value is None or isinstance(value, str | int | float):
        return name if _points(name) and _is_offset(value, length) else None
    if (fields := members(value)) is not None:
        inside = [(str(key), each) for key, each in fields.items()]
    elif isinstance(value, list | tuple):
        # Annotation tools write a start, an end and a label, under any name.
        is_labelled = len(value) == 3 and isinstance(value[2], str) and depth > 1
        if is_labelled and all(_is_offset(each, length) for each in value[:2]):
            return name
        inside = [(name, each) for each in value[:_ITEMS]]
    else:
        return None
    for key, each in inside if depth < _DEEPEST else ():
        if found := field_of_offsets(each, length, key, depth + 1):
            return found
    return None


def offsets_warning(name: str) -> str:
    return (
        f"the field {name!a} seems to hold offsets into the text, which the mark has shifted: "
        "compute them again on the marked text, or leave such records unmarked"
    )
