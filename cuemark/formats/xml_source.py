"""Walking through XML while keeping the place of every character in its source."""

from xml.parsers import expat

from .source_map import Part

Elements = list[tuple[str, dict[str, str]]]


class XmlWalker:
    """Names are `namespace local`, or `local` alone. Faults raise `ValueError`."""

    def __init__(self, source: str) -> None:
        # Undecoded bytes become question marks of the same length.
        self._data = source.lstrip().encode(errors="replace")
        self._offset = len(source) - len(source.lstrip())
        self._source = source[: self._offset] + self._data.decode()
        self._byte = 0
        self._in_cdata = False
        self._parser = expat.ParserCreate("utf-8", " ")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """An element opens."""

    def end(self, name: str) -> None:
        """An element closes."""

    def characters(self, data: str) -> None:
        """Text stands between two tags."""

    def walk(self) -> None:
        parser = self._parser
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.characters
        parser.StartCdataSectionHandler = lambda: setattr(self, "_in_cdata", True)
        parser.EndCdataSectionHandler = lambda: setattr(self, "_in_cdata", False)
        parser.EntityDeclHandler = _refuse_entities
        try:
            parser.Parse(self._data, True)
        except expat.ExpatError as error:
            raise ValueError(f"is not well-formed XML: {error}") from None

    def offset(self) -> int:
        """Where the source spells what is being handled."""
        byte = self._parser.CurrentByteIndex
        self._offset += len(self._data[self._byte : byte].decode())
        self._byte = byte
        return self._offset

    def part(self, data: str) -> Part:
        """The parser hands over each reference and each line end by itself."""
        start = self.offset()
        if self._source[start] == "&" and not self._in_cdata:
            return Part(data, start, self._source.index(";", start) + 1)
        length = len(data) + self._source.startswith("\r\n", start)
        return Part(data, start, start + length, self._in_cdata)


def _refuse_entities(*_: object) -> None:
    raise ValueError("declares entities, which can unpack to any size")


def local(name: str) -> str:
    return name.rpartition(" ")[2]


def elements(source: str) -> Elements:
    """Every element's name and attributes in order, without namespaces."""
    found = []

    class Collector(XmlWalker):
        def start(self, name: str, attributes: dict[str, str]) -> None:
            found.append((local(name), {local(key): each for key, each in attributes.items()}))

    Collector(source).walk()
    return found
