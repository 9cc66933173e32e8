"""From the names of text fields to the leaf columns that Parquet stores them in."""

from typing import Any, NamedTuple

import pyarrow as pa

from ..records.fields import FieldError, TextFields


class Columns(NamedTuple):
    """`read` adds to `texts` the columns that conditions look at. `shape` is a made-up record."""

    texts: list[int]
    read: list[int]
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
    twice: set[str] = set()

    def sample(name: str, kind: Any) -> Any:
        kind = _stored(kind)
        if pa.types.is_struct(kind):
            names = [each.name for each in kind]
            twice.update(each for each in names if names.count(each) > 1)
            return {each.name: sample(each.name, each.type) for each in kind}
        if pa.types.is_map(kind):
            sample("", kind.key_type), sample("", kind.item_type)
            return map
        if _is_list(kind):
            return [sample(name, kind.value_type)]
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
    return Columns(texts, sorted({*texts, *conditions}), shape)


def plain_field(field: Any) -> Any:
    """A field that is stored at the same levels, and can be built from Python's values."""
    kind = _stored(field.type)
    if pa.types.is_struct(kind):
        kind = pa.struct(list(map(plain_field, kind)))
    elif _is_list(kind):
        kind = pa.large_list(plain_field(kind.value_field))
    elif _is_string(kind):
        kind = pa.large_string()
    return pa.field(field.name, kind, field.nullable)
