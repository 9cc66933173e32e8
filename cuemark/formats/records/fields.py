"""Naming the texts of a record: `text`, `post.body`, `messages[role=assistant].content`.

Files and pipelines share this. A record is made of mappings or rows, lists and plain values.
"""

import copy
import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...errors import CuemarkError

#: The way from a record to one of its values.
Keys = tuple[str | int, ...]

_STEP = re.compile(
    r"""\[(?:
        \*?                                       # []
      | (?P<index>-?\d{1,9})                      # [-1]
      | (?P<key>[^][=]++) = (?P<value>[^][]*+)    # [role=user]
    )\]""",
    re.VERBOSE,
)
_COMMA_BETWEEN_NAMES = re.compile(r",(?![^[]*\])")
_ROLE_KEYS = ("role", "from", "speaker")
_SAME_ROLES = {"gpt": "assistant", "model": "assistant", "bot": "assistant", "human": "user"}


class FieldError(ValueError):
    """A record has no usable text. `absent` says that it has nothing of the kind at all."""

    def __init__(self, cause: str, absent: bool = False) -> None:
        super().__init__(cause)
        self.absent = absent


class Record(NamedTuple):
    """A whole `value`, its named texts, and those of several names that it has no value for."""

    value: Any
    texts: dict[Keys, str]
    absent: Sequence[str] = ()


def members(value: Any) -> Mapping[str, Any] | None:
    """The fields of a mapping, a named tuple, a dataclass or one of Beam's rows."""
    if isinstance(value, dict | Mapping):
        return value
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    return None


def _items(value: Any) -> Sequence[Any] | None:
    if isinstance(value, str | bytes) or hasattr(value, "_asdict"):
        return None
    is_array = getattr(value, "ndim", 0) == 1
    return value if is_array or isinstance(value, Sequence) else None


def replaced(value: Any, keys: Keys, text: str) -> Any:
    """Return a copy of the same type with another text at `keys`. The original is not changed."""
    if not keys:
        return text
    key: Any = keys[0]
    inner = replaced((value if isinstance(key, int) else members(value) or {})[key], keys[1:], text)
    if isinstance(value, tuple):
        if hasattr(value, "_replace"):
            return value._replace(**{key: inner})
        return (*value[:key], inner, *value[key + 1 :])
    if isinstance(value, Mapping) and not isinstance(value, dict):
        value = dict(value)
    result = copy.copy(value)
    if isinstance(value, dict) or isinstance(key, int):
        result[key] = inner
    else:
        # A dataclass may be frozen, and its constructor may take other arguments than its fields.
        object.__setattr__(result, key, inner)
    return result


def spell_keys(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def text_fault(value: object, name: str) -> str | None:
    """Say why a field's value cannot be marked, if it cannot."""
    if not isinstance(value, str):
        if isinstance(value, int | float) and not isinstance(value, bool):
            return f"the field '{name}' is a number, not a string"
        kind = "null" if value is None else f"of type {type(value).__name__}"
        hint = f" (name its items as '{name}[]' or '{name}[].NAME')" * isinstance(value, list)
        return f"the field '{name}' is {kind}, not a string{hint}"
    try:
        value.encode()
    except UnicodeEncodeError as error:
        return f"the field '{name}' holds a lone surrogate at character {error.start + 1}"
    return None


def _role(name: object) -> str:
    return _SAME_ROLES.get(str(name).lower(), str(name).lower())


def first_name(path: str) -> tuple[str, str]:
    name = path.partition(".")[0].partition("[")[0]
    return name, path[len(name) :].removeprefix(".")


class TextFields:
    """Which texts to take: one name or several, and in a conversation perhaps one role's."""

    def __init__(
        self, names: str | Sequence[str] = "text", role: str | None = None, searching: bool = False
    ) -> None:
        """`searching` admits a text with a lone surrogate, which could not be written."""
        given = [names] if isinstance(names, str) else names
        if not (isinstance(given, Sequence) and given and all(isinstance(n, str) for n in given)):
            raise CuemarkError("'text_field' must be a field's name, or a list of names")
        self.given = list(dict.fromkeys(given))
        self.role = role
        self._searching = searching

    def __repr__(self) -> str:
        return f"TextFields({self.given!r}, {self.role!r})"

    def names(self, present: Any = ()) -> list[str]:
        """Commas part names too, unless a field that is `present` is called just that."""
        parted = ([n] if n in present else _COMMA_BETWEEN_NAMES.split(n) for n in self.given)
        return list(
            dict.fromkeys(name.strip() if each[1:] else name for each in parted for name in each)
        )

    def is_in(self, record: Mapping[str, Any]) -> bool:
        return any(n in record or first_name(n)[0] in record for n in self.names(record))

    def without_conditions(self) -> tuple["TextFields", set[str]]:
        """The same fields in every item and role, and the names that the conditions look at."""
        keys = {step["key"] for name in self.given for step in _STEP.finditer(name) if step["key"]}
        roles = _ROLE_KEYS if self.role else ()
        everywhere = TextFields([_STEP.sub("[]", name) for name in self.given])
        return everywhere, {*map(str.strip, keys), *roles}

    def select(self, record: Any) -> Record:
        """Nulls are passed over. Any other value that is no text is a `FieldError`, and so is a
        record that has none of the names.
        """
        if self.role is None and len(self.given) == 1 and type(record) is dict:
            text = record.get(self.given[0])
            if isinstance(text, str) and not text_fault(text, ""):
                return Record(record, {(self.given[0],): text})
        names = self.names(members(record) or ())
        texts: dict[Keys, str] = {}
        absent: dict[str, FieldError] = {}
        for name in names:
            walk = _Walk(name, self.role, len(names) > 1, self._searching)
            try:
                texts.update(walk.at(record, name, ()))
            except FieldError as error:
                if not error.absent:
                    raise
                absent[name] = error
        if len(absent) == len(names):
            raise absent[names[0]]
        return Record(record, texts, list(absent))


class _Walk(NamedTuple):
    """The search for one name in a record. It is `optional` if it is one of several."""

    name: str
    role: str | None
    optional: bool
    searching: bool

    def at(
        self, value: Any, path: str, keys: Keys, cast: bool = False
    ) -> Iterator[tuple[Keys, str]]:
        """`cast` says that something on the way here had the role that is asked for."""
        if keys and _is_null(value):
            return
        if not path:
            yield from self._leaf(value, keys, cast)
            return
        fields = members(value)
        if fields is None:
            yield from self._in_items(value, path, keys, cast)
            return
        if self.role and (key := next((k for k in _ROLE_KEYS if fields.get(k)), None)):
            if _role(fields[key]) != _role(self.role):
                return
            cast = True
        name, rest = (path, "") if path in fields else first_name(path)
        if name not in fields:
            present = ", ".join(ascii(str(key)[:30]) for key in list(fields)[:10]) or "none"
            raise FieldError(f"no field '{path}' (it has {present})", absent=True)
        yield from self.at(fields[name], rest, (*keys, name), cast)

    def _in_items(
        self, value: Any, path: str, keys: Keys, cast: bool
    ) -> Iterator[tuple[Keys, str]]:
        items, step = _items(value), _STEP.match(path)
        if items is None or not (keys or step):
            wanted = "a list" if step else f"an object with the field '{path}'"
            where = f"in '{spell_keys(keys)}'" if keys else "here"
            raise FieldError(f"{wanted} is expected {where}", absent=not keys)
        rest = path[step.end() :].removeprefix(".") if step else path
        chosen = [index for index in range(len(items)) if not step or _fits(step, items, index)]
        absent = []
        for index in chosen:
            try:
                yield from list(self.at(items[index], rest, (*keys, index), cast))
            except FieldError as error:
                # A turn that calls a tool has no text, but a name that no turn has is a mistake.
                if not error.absent:
                    raise
                absent.append(error)
        if absent and len(absent) == len(items):
            raise absent[0]

    def _leaf(self, value: Any, keys: Keys, cast: bool) -> Iterator[tuple[Keys, str]]:
        if self.role and not cast and (_in_a_list(keys) or not self.optional):
            raise FieldError(f"nothing names a role for '{self.name}': no {', '.join(_ROLE_KEYS)}")
        if _in_a_list(keys) and (parts := _items(value)) is not None:
            # A turn's content in parts, of which some are pictures.
            for index, part in enumerate(parts):
                if (fields := members(part)) is None:
                    yield from self.at(part, "", (*keys, index), cast)
                elif "text" in fields:
                    yield from self.at(fields["text"], "", (*keys, index, "text"), cast)
        elif not (self.searching and isinstance(value, str)) and (
            fault := text_fault(value, spell_keys(keys))
        ):
            raise FieldError(fault, absent=isinstance(value, dict) and not _in_a_list(keys))
        else:
            yield keys, value


def _is_null(value: object) -> bool:
    """pandas has NaN for a missing string."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def _in_a_list(keys: Keys) -> bool:
    return any(isinstance(key, int) for key in keys)


def _fits(step: re.Match[str], items: Sequence[Any], index: int) -> bool:
    if step["index"]:
        return int(step["index"]) in (index, index - len(items))
    if not step["key"]:
        return True
    value = (members(items[index]) or {}).get(step["key"].strip())
    spelled = f"{value:g}" if isinstance(value, float) else str(value)
    return spelled.lower() == step["value"].strip(" '\"").lower()
