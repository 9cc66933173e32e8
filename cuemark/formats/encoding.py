"""Finding a file's encoding, and decoding it so that it encodes back to the same bytes."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from .base import MAX_DOCUMENT, Source

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Codecs that write a byte-order mark of their own, and the labels that browsers read as cp1252.
_WITHOUT_BOM = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
_IN_BROWSERS = {"ascii": "cp1252", "iso8859-1": "cp1252", "gb2312": "gbk", "shift_jis": "cp932"}
_DECLARATION = re.compile(
    rb"""<!-- .*? (?:-->|\Z)                    # a comment, in which nothing counts
    | < (?: meta \s [^<>]*? charset             # <meta charset="utf-8">
          | \?xml \s [^<>]*? encoding )         # <?xml version="1.0" encoding="utf-8"?>
      \s* = \s* ["']? \s* ([\w.:-]+)""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_UNDECODED = re.compile("[\ud800-\udfff]")
_HEAD_BYTES = 1 << 16
# UTF-16 with no byte-order mark shows in the zero bytes of its spaces, nearly all on one side.
_MOST_BYTES_TO_A_ZERO = 40
_ZEROS_TO_ONE_ON_THE_OTHER_SIDE = 10


class Encoding(NamedTuple):
    """`declared` says that the file names it, and `borne_out` that it is UTF-8 beyond ASCII."""

    name: str
    bom: bytes = b""
    declared: bool = False
    borne_out: bool = False

    @property
    def holds_marks(self) -> bool:
        return self.name.startswith(("utf-8", "utf-16", "utf-32", "gb18030"))

    @property
    def errors(self) -> str:
        """The handler that carries undecodable bytes through unchanged."""
        return "surrogatepass" if self.name.startswith(("utf-16", "utf-32")) else "surrogateescape"

    def fault(self, text: str) -> tuple[int, str] | None:
        """Return the offset and a description of the first thing that did not decode."""
        try:
            # This finds a surrogate ten times faster than a pattern does.
            text.encode()
            return None
        except UnicodeEncodeError as error:
            offset = error.start
        if self.errors == "surrogatepass":
            return offset, f"a lone surrogate is not valid {self.name.upper()}"
        fault = f"the byte 0x{ord(text[offset]) & 0xFF:02X} is not valid {self.name.upper()}"
        if self.name == "utf-8" and (self.borne_out or self.bom or _is_mostly_decoded(text)):
            # Reading it all in another encoding would garble the rest.
            return offset, f"{fault}, though other characters are: mend it at its source"
        return offset, (
            f"{fault}: name the file's encoding, as in --encoding windows-1252, and add --to-utf8 "
            "to convert it"
        )


def detect(stream: IO[bytes], source: Source, may_declare: bool = False) -> Encoding:
    """Return the stream's encoding, and leave it after the byte-order mark."""
    own = declared_encoding(stream.read(_HEAD_BYTES), may_declare)
    stream.seek(len(own.bom))
    if own.bom or not source.options.encoding:
        return own
    name = codecs.lookup(source.options.encoding).name
    name = _WITHOUT_BOM.get(name, name)
    return Encoding(name, declared=own.declared and own.name == name)


def declared_encoding(data: bytes, may_declare: bool = True) -> Encoding:
    """What the data's own opening says or shows, and else UTF-8."""
    head = data[:_HEAD_BYTES]
    for bom, name in _BOMS.items():
        if head.startswith(bom):
            return Encoding(name, bom, declared=True)
    even, odd = head[::2].count(0), head[1::2].count(0)
    is_one_sided = max(even, odd) > _ZEROS_TO_ONE_ON_THE_OTHER_SIDE * min(even, odd)
    if is_one_sided and max(even, odd) > len(head) // _MOST_BYTES_TO_A_ZERO:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if may_declare and (declared := _declared(head)):
        return declared
    return Encoding("utf-8", borne_out=_is_mostly_decoded(head.decode(errors="surrogateescape")))


def _is_mostly_decoded(text: str) -> bool:
    """A legacy encoding also spells some valid UTF-8, by chance."""
    beyond = len(text) - len(text.encode("ascii", "ignore"))
    return beyond > 0 and beyond >= 2 * len(_UNDECODED.findall(text))


def _declared(head: bytes) -> Encoding | None:
    found = [match for match in _DECLARATION.finditer(head) if match[1]]
    # Not every reader of HTML heeds an XML declaration.
    has_meta = any(match[0][1:2] != b"?" for match in found)
    for match in found:
        try:
            name = codecs.lookup(match[1].decode()).name
            readable = "<".encode(name) == b"<"
        except LookupError:
            continue
        # A declaration that could be read as ASCII is not in UTF-16, whatever it claims.
        return Encoding(_IN_BROWSERS.get(name, name) if readable else "utf-8", declared=has_meta)
    return None


def read_whole(stream: IO[bytes], source: Source, limit: int = MAX_DOCUMENT) -> bytes:
    data = stream.read(limit + 1)
    if len(data) > limit:
        size = f"{limit // 10**6} MB"
        raise source.fault(f"is over {size}, the limit for one {source.format} file: split it")
    return data


def decode(data: bytes, encoding: Encoding, source: Source, *, strict: bool = True) -> str:
    try:
        text = data.decode(encoding.name, encoding.errors)
    except UnicodeDecodeError as error:
        cause = f"is not valid {encoding.name}: {error.reason}"
        raise source.fault(cause, f"byte {error.start}") from None
    if strict and (fault := encoding.fault(text)):
        line = text.count("\n", 0, fault[0]) + 1
        raise source.fault(fault[1], f"line {line}")
    return text


def read_lines(stream: IO[bytes], encoding: Encoding, source: Source) -> Iterator[str]:
    """Yield lines with their ends as they are. U+2028 and its like end no line."""
    lines = io.TextIOWrapper(stream, encoding.name, encoding.errors, newline="")
    number = 0
    try:
        while line := lines.readline(MAX_DOCUMENT + 1):
            number += 1
            if len(line) > MAX_DOCUMENT:
                limit = f"{MAX_DOCUMENT // 10**6} million characters"
                raise source.fault(f"is over the limit of {limit}", f"line {number}")
            yield line
    except UnicodeDecodeError as error:
        cause = f"is not valid {encoding.name}: {error.reason}"
        raise source.fault(cause, f"after line {number}") from None
