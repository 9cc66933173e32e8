"""Taking DER apart, one level at a time.

Strict parsers refuse a set that is out of order, and real authorities send such sets.
"""

from typing import NamedTuple

INTEGER, OCTETS, OID, SEQUENCE, SET, FIRST_OPTION = 0x02, 0x04, 0x06, 0x30, 0x31, 0xA0
_LONG_LENGTH = 0x80


class Element(NamedTuple):
    tag: int
    body: bytes

    def __bytes__(self) -> bytes:
        size = len(self.body)
        digits = size.to_bytes(max(1, -(-size.bit_length() // 8)))
        length = digits if size < _LONG_LENGTH else bytes([_LONG_LENGTH + len(digits)]) + digits
        return bytes([self.tag]) + length + self.body

    def parts(self) -> list["Element"]:
        return split(self.body)


def joined(tag: int, *parts: Element) -> Element:
    return Element(tag, b"".join(map(bytes, parts)))


def split(data: bytes) -> list[Element]:
    """The elements that stand one after another in `data`. Raises `ValueError`."""
    elements, at = [], 0
    while at + 2 <= len(data):
        tag, size, start = data[at], data[at + 1], at + 2
        if size == _LONG_LENGTH:
            raise ValueError("a length is left open, which DER forbids")
        if size > _LONG_LENGTH:
            start += size - _LONG_LENGTH
            size = int.from_bytes(data[at + 2 : start])
        at = start + size
        elements.append(Element(tag, data[start:at]))
    if at != len(data):
        raise ValueError("it is cut short, or is not DER")
    return elements
