"""Thrift's compact protocol, in which Parquet writes its footer.

No schema is needed to copy a structure, so fields that a later Parquet adds are kept too.
"""

from typing import Any

I32, I64, BINARY, LIST, STRUCT = 5, 6, 8, 9, 12
_TRUE, _FALSE, _BYTE, _I16, _DOUBLE, _SET = 1, 2, 3, 4, 7, 10
_LONG_LIST = 15


class Struct(dict[int, Any]):
    """Values by field number. A list's `kinds` entry is a pair of `LIST` and its items' kind."""

    def __init__(self) -> None:
        self.kinds: dict[int, tuple[int, int]] = {}

    def put(self, number: int, value: Any, kind: int, item_kind: int = 0) -> None:
        self[number], self.kinds[number] = value, (kind, item_kind)

    def drop(self, *numbers: int) -> None:
        for number in numbers:
            self.pop(number, None)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.offset = 0

    def _take(self, size: int) -> bytes:
        self.offset += size
        if self.offset > len(self._data):
            raise ValueError("its footer is cut short")
        return self._data[self.offset - size : self.offset]

    def _unsigned(self) -> int:
        value = shift = 0
        while (byte := self._take(1)[0]) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    def _value(self, kind: int) -> Any:
        if kind in (_I16, I32, I64):
            value = self._unsigned()
            return value >> 1 ^ -(value & 1)
        if kind == STRUCT:
            return self.struct()
        if kind == BINARY:
            return self._take(self._unsigned())
        if kind in (_TRUE, _FALSE, _BYTE, _DOUBLE):
            return self._take(8 if kind == _DOUBLE else 1)
        raise ValueError(f"its footer holds a value of the unknown kind {kind}")

    def struct(self) -> Struct:
        struct, number = Struct(), 0
        while header := self._take(1)[0]:
            step, kind = divmod(header, 16)
            number = number + step if step else self._value(_I16)
            if kind in (LIST, _SET):
                size, item_kind = divmod(self._take(1)[0], 16)
                size = self._unsigned() if size == _LONG_LIST else size
                struct.put(number, [self._value(item_kind) for _ in range(size)], kind, item_kind)
            else:
                # A field's truth value is in its kind.
                struct.put(number, b"" if kind in (_TRUE, _FALSE) else self._value(kind), kind)
        return struct


def parse(data: bytes) -> tuple[Struct, int]:
    """Return the structure that `data` opens with, and its length."""
    reader = _Reader(data)
    return reader.struct(), reader.offset


def _unsigned(value: int) -> bytes:
    digits = bytearray()
    while value > 0x7F:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*digits, value])


def _value(value: Any, kind: int) -> bytes:
    if kind in (_I16, I32, I64):
        return _unsigned(value << 1 ^ value >> 63)
    if kind == STRUCT:
        return serialise(value)
    return (_unsigned(len(value)) if kind == BINARY else b"") + bytes(value)


def serialise(struct: Struct) -> bytes:
    pieces, last = [], 0
    for number, value in sorted(struct.items()):
        kind, item_kind = struct.kinds[number]
        is_near = 0 < number - last < 16
        pieces.append(
            bytes([number - last << 4 | kind]) if is_near else bytes([kind]) + _value(number, _I16)
        )
        last = number
        if kind in (LIST, _SET):
            pieces.append(bytes([min(len(value), _LONG_LIST) << 4 | item_kind]))
            pieces.append(_unsigned(len(value)) if len(value) >= _LONG_LIST else b"")
            pieces += (_value(item, item_kind) for item in value)
        else:
            pieces.append(_value(value, kind))
    return b"".join([*pieces, b"\0"])
