"""JSON and JSON Lines. Marks are spliced into a string as it is spelled, so all else stays."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple

from ..base import Bad, BadFileError, NoDocumentsError, Piece, Source
from ..encoding import Encoding, decode, read_lines, read_whole
from ..source_map import through_escapes
from .fields import FieldError, Keys, TextFields, first_name
from .records import TEXTLESS, Records

# A number is never written back, and `int` would refuse a very long one.
_DECODER = json.JSONDecoder(parse_int=float)
_GAP = re.compile(r"[ \t\r\n\ufeff]*+")
_ESCAPE = re.compile(
    r"""\\u[dD][89abAB]..\\u[dD][c-fC-F]..    # \ud83d\ude00, which is one character
      | \\u....                               # \u00e9
      | \\.                                   # \n""",
    re.VERBOSE,
)
# What the settings and layouts of a site hold, and JSON does not.
_DIALECT = re.compile(
    r"""(?:^|\s)/[/*]       # // strict
      | ,\s*+[]}]           # "files": [],}
      | \{[{%]              # {{ site.title }}
      | \A\s*+(?:---|\Z)    # front matter, or nothing at all""",
    re.VERBOSE,
)


class _Value(NamedTuple):
    name: str | int
    value: Any
    start: int
    end: int


def line_pieces(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    reader = _Reader(encoding, source)
    for number, line in enumerate(read_lines(stream, encoding, source), 1):
        place = f"line {number}"
        if not line.strip("\ufeff\x1a \t\r\n"):
            yield line
        elif fault := encoding.fault(line):
            yield Bad(place, fault[1], line)
        else:
            yield from reader.record(line, place)
    yield from reader.records.notes()


def file_pieces(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[Piece]:
    """Read a list of records, records in a row, or an object that wraps a single list of them."""
    text = decode(read_whole(stream, source), encoding, source)
    reader, fields = _Reader(encoding, source), source.options.text_fields
    try:
        spans = _spans_of_records(text, fields)
    except json.JSONDecodeError as error:
        named = (first_name(name)[0] for name in fields.names())
        is_other = _DIALECT.search(text) and not any(f'"{name}"' in text for name in named)
        place = f"line {error.lineno}, column {error.colno}"
        kind = NoDocumentsError if is_other else BadFileError
        raise kind(f"{source.path}, {place}: bad JSON: {error.msg}") from None
    except RecursionError:
        raise source.fault("bad JSON: it is nested too deeply") from None
    offset = 0
    for number, (start, end) in enumerate(spans, 1):
        yield text[offset:start]
        yield from reader.record(text[start:end], f"record {number}")
        offset = end
    yield text[offset:]
    yield from reader.records.notes()


def _spans_of_records(text: str, fields: TextFields) -> list[tuple[int, int]]:
    whole = _value_at(text, 0)
    spans = [(whole.start, whole.end)]
    while _skip(text, spans[-1][1]) < len(text):
        spans.append(_value_at(text, spans[-1][1])[2:])
    if len(spans) > 1:
        return spans
    if isinstance(whole.value, dict) and not fields.is_in(whole.value):
        lists = [each for each in _members(text, whole.start) if _lists_objects(each.value)]
        whole = lists[0] if len(lists) == 1 else whole
    if not isinstance(whole.value, list):
        return spans
    return [(each.start, each.end) for each in _members(text, whole.start)]


def _lists_objects(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _skip(text: str, offset: int) -> int:
    gap = _GAP.match(text, offset)
    return gap.end() if gap else offset


def _value_at(text: str, offset: int) -> _Value:
    start = _skip(text, offset)
    value, end = _DECODER.raw_decode(text, start)
    return _Value("", value, start, end)


def _members(text: str, opening: int) -> Iterator[_Value]:
    """Yield the members of the object or array at `opening`, which is known to be valid."""
    offset, index = _skip(text, opening + 1), 0
    while text[offset] not in "]}":
        name: str | int = index
        if text[opening] == "{":
            name, offset = _DECODER.raw_decode(text, offset)
            offset = _skip(text, _skip(text, offset) + 1)
        value, end = _DECODER.raw_decode(text, offset)
        yield _Value(name, value, offset, end)
        offset, index = _skip(text, end), index + 1
        offset = _skip(text, offset + (text[offset] == ","))


def _strings(
    text: str, opening: int, wanted: list[Keys], depth: int = 0
) -> Iterator[tuple[Keys, int, int]]:
    """Yield what is wanted in the order it stands, each with its span between the quotes."""
    below: dict[str | int, list[Keys]] = {}
    for keys in wanted:
        below.setdefault(keys[depth], []).append(keys)
    seen = set()
    for name, _, start, end in _members(text, opening):
        if name in seen:
            raise FieldError(f"the field '{name}' stands twice")
        if name in below:
            seen.add(name)
            if len(below[name][0]) == depth + 1:
                yield below[name][0], start + 1, end - 1
            elif text[start] in "[{":
                yield from _strings(text, start, below[name], depth + 1)


def _escaped(characters: str) -> str:
    return json.dumps(characters)[1:-1]


class _Reader:
    def __init__(self, encoding: Encoding, source: Source) -> None:
        self.records = Records(source)
        self._needs_escapes = not (encoding.holds_marks or source.options.to_utf8)

    def record(self, raw: str, place: str) -> list[Piece]:
        try:
            whole = _value_at(raw, 0)
            if (rest := _skip(raw, whole.end)) < len(raw):
                raise json.JSONDecodeError("Extra data", raw, rest)
            record = self.records.select(whole.value)
            strings = list(_strings(raw, whole.start, list(record.texts)))
        except json.JSONDecodeError as error:
            return [Bad(place, f"bad JSON at column {error.pos + 1}: {error.msg}", raw)]
        except RecursionError:
            return [Bad(place, "bad JSON: it is nested too deeply", raw)]
        except FieldError as error:
            return [self.records.bad(place, error, raw)]
        pieces: list[Piece] = [] if strings else [TEXTLESS]
        offset = 0
        for keys, start, end in strings:
            spelled, text = raw[start:end], record.texts[keys]
            # Keep the file's habit of escaping; an escape also fits into any encoding.
            escapes = self._needs_escapes or (spelled.isascii() and not text.isascii())
            respell = partial(through_escapes, spelled, _ESCAPE, spell=_escaped if escapes else str)
            pieces += (raw[offset:start], self.records.field(place, keys, record, respell))
            offset = end
        return [*pieces, raw[offset:]]
