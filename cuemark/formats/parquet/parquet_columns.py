"""From the names of text fields to the leaf columns that Parquet stores them in."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyarrow as pa

from ..records.fields import FieldError, TextFields


class Columns(NamedTuple):
    """`read` adds to `texts` the columns that conditions look at, and `plain` has all those of
    strings and whole numbers. `shape` is a made-up record.
    """

    texts: list[int]
    read: list[int]
    plain: list[int]
    shape: dict[str, Any]


def _stored(kind: Any) -> Any:
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_string(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _is_list(kind: Any) -> bool:
    return hasattr(kind, "value_field") and not pa.types.is_map(kind)


def find_columns(schema: Any, fields: TextFields) -> Columns:
    """Select from a record of the schema's shape, in which each string is its column's number."""
    leaves: list[str] = []
    plain: list[int] = []
    twice: set[str] = set()

    def sample(name: str, kind: Any) -> Any:
        kind = _stored(kind)
        if pa.types.is_struct(kind):
            names = [each.name for each in kind]
            twice.update(each for each in names if names.count(each) > 1)
            return {each.name: sample(each.name, each.type) for each in kind}
        if pa.types.is_map(kind):
            before = len(plain)
            sample("", kind.key_type), sample("", kind.item_type)
            del plain[before:]
            return map
        if _is_list(kind):
            return [sample(name, kind.value_type)]
        if _is_string(kind) or pa.types.is_integer(kind):
            plain.append(len(leaves))
        leaves.append(name)
        if _is_string(kind):
            return f"#{len(leaves) - 1}"
        return 0 if pa.types.is_integer(kind) else None if pa.types.is_null(kind) else b""

    shape = sample("", pa.struct(list(schema)))
    everywhere, looked_at = fields.without_conditions()
    selected = everywhere.select(shape).texts
    if doubled := twice.intersection(key for keys in selected for key in keys):
        raise FieldError(f"two columns are named '{doubled.pop()}'")
    texts = sorted(int(number[1:]) for number in selected.values())
    conditions = (number for number, name in enumerate(leaves) if name in looked_at)
    return Columns(texts, sorted({*texts, *conditions}), plain, shape)


def plain_fields(read: Iterable[Any], declared: Iterable[Any]) -> list[Any]:
    """Fields that are stored at the same levels as those read, and take Python's values.

    Arrow forgets which fields are required when it reads a part of a struct, so that is taken
    from the fields that the file declares.
    """
    by_name = {each.name: each for each in declared}
    return [_plain(each, by_name[each.name]) for each in read]


def _plain(read: Any, declared: Any) -> Any:
    kind, whole = _stored(read.type), _stored(declared.type)
    if pa.types.is_struct(kind):
        kind = pa.struct(plain_fields(kind, whole))
    elif _is_list(kind):
        kind = pa.large_list(_plain(kind.value_field, whole.value_field))
    elif _is_string(kind):
        kind = pa.large_string()
    return pa.field(read.name, kind, declared.nullable)
