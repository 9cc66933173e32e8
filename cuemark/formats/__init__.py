"""The table of formats, through which every command reads and writes its documents.

A format is one entry of `FORMATS`. Nothing else in cuemark asks for a format by its name.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pkgutil import resolve_name
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base import Edit, Piece, Source
    from .encoding import Encoding
    from .signatures import Head


@dataclass(frozen=True)
class Format:
    """What every format says of itself. An entry is a `TextFormat` or a `BinaryFormat`."""

    #: What `--format` calls it.
    name: str
    #: The extensions of its files, in lower case and with their dots.
    suffixes: tuple[str, ...]
    _: KW_ONLY
    #: Recognises a file by its opening, where the name does not tell.
    sniff: Callable[[Head], bool] | None = None
    #: Its documents are the fields that `--text-field` names.
    holds_records: bool = False
    #: The name of a format whose extension its files often have.
    kin: str | None = None
    #: Such a file with no documents is usually a site's settings or template, and no surprise.
    may_be_settings: bool = False


@dataclass(frozen=True)
class TextFormat(Format):
    """A format of characters. Unpacking, encoding and writing back are done for it."""

    #: Cuts a file into its documents and the strings between them.
    pieces: Callable[[IO[bytes], Encoding, Source], Iterator[Piece]]
    _: KW_ONLY
    #: Any text can be read as it, so `--format` is believed of a file that shows nothing.
    takes_any_text: bool = False
    #: A file names its own encoding, which converting it would turn into a lie.
    declares_encoding: bool = False
    #: Names the true format of a file that is called this one, if its content shows another.
    relabel: Callable[[Head], str | None] | None = None
    #: Names the format as which version 0.1 marked a file, if it did so across its structure.
    version1: Callable[[Head], str | None] | None = None


@dataclass(frozen=True)
class BinaryFormat(Format):
    """A format that opens and writes its files itself. Its `sniff` outranks any file name."""

    read: Callable[[Source], Iterator[Piece]]
    #: Writes the file again, with the changes that `Edit` gives for each piece.
    rewrite: Callable[[Source, IO[bytes], Edit], None]


def _lazy(name: str) -> Callable[..., Any]:
    """A function whose module, and any extra that it needs, loads on the first call."""
    return lambda *arguments: resolve_name(f"{__name__}.{name}")(*arguments)


def _book(name: str, telling_entry: str) -> BinaryFormat:
    contents = _lazy(f"books.{name}:contents")
    return BinaryFormat(
        name,
        (f".{name}",),
        partial(_lazy("books.archive:read"), contents),
        partial(_lazy("books.archive:rewrite"), contents),
        sniff=lambda head: telling_entry in head.zip_entries,
    )


def _table(name: str, delimiter: str, *suffixes: str, sniff: Callable[[Head], bool]) -> TextFormat:
    return TextFormat(
        name,
        suffixes,
        partial(_lazy("records.delimited:pieces"), delimiter),
        sniff=sniff,
        holds_records=True,
        version1=_lazy("version1:of_a_table"),
    )


_MARKDOWN = (".md", ".markdown", ".mdown", ".mdwn", ".mkd", ".mkdn")
_WITH_CODE = (".mdx", ".qmd", ".rmd", ".rmarkdown")
#: What a file with no extension is, unless its content shows more.
PLAIN = TextFormat(
    "text",
    (".txt", ".text"),
    _lazy("markup.whole_file:plain_text"),
    takes_any_text=True,
    relabel=_lazy("signatures:instead_of_text"),
)
_ENTRIES = (
    PLAIN,
    TextFormat(
        "markdown",
        _MARKDOWN + _WITH_CODE,
        _lazy("markup.whole_file:markdown"),
        takes_any_text=True,
    ),
    TextFormat(
        "html",
        (".html", ".htm", ".xhtml"),
        _lazy("markup.whole_file:page"),
        sniff=_lazy("signatures:is_page"),
        takes_any_text=True,
        declares_encoding=True,
        relabel=_lazy("signatures:instead_of_a_page"),
        version1=_lazy("version1:of_a_page"),
    ),
    TextFormat(
        "feed",
        (".rss", ".atom"),
        _lazy("markup.feed:pieces"),
        sniff=_lazy("signatures:is_feed"),
        may_be_settings=True,
        declares_encoding=True,
        relabel=_lazy("signatures:instead_of_a_feed"),
        version1=_lazy("version1:of_a_feed"),
    ),
    _book("epub", "meta-inf/container.xml"),
    _book("docx", "word/document.xml"),
    BinaryFormat(
        "pdf",
        (".pdf",),
        _lazy("pdf.pdf:read"),
        _lazy("pdf.pdf:rewrite"),
        sniff=lambda head: head.magic.startswith(b"%PDF-"),
    ),
    TextFormat(
        "jsonl",
        (".jsonl", ".ndjson", ".jsonlines"),
        _lazy("records.json_records:line_pieces"),
        sniff=_lazy("signatures:is_json_lines"),
        holds_records=True,
        kin="json",
        relabel=_lazy("signatures:instead_of_json_lines"),
        version1=_lazy("version1:of_json"),
    ),
    TextFormat(
        "json",
        (".json",),
        _lazy("records.json_records:file_pieces"),
        sniff=_lazy("signatures:is_json"),
        holds_records=True,
        kin="jsonl",
        may_be_settings=True,
        # Exports are often named for the other of JSON and JSON Lines.
        relabel=lambda head: "jsonl" if head.has_a_record_a_line else None,
        version1=_lazy("version1:of_json"),
    ),
    _table("csv", ",", ".csv", sniff=lambda head: head.delimiter not in (None, "\t")),
    _table("tsv", "\t", ".tsv", ".tab", sniff=lambda head: head.delimiter == "\t"),
    BinaryFormat(
        "parquet",
        (".parquet", ".pq", ".parq"),
        _lazy("parquet.parquet:read"),
        _lazy("parquet.parquet:rewrite"),
        sniff=_lazy("signatures:is_parquet"),
        holds_records=True,
    ),
)
#: By name. A program adds a format of its own by adding an entry.
FORMATS: dict[str, TextFormat | BinaryFormat] = {each.name: each for each in _ENTRIES}
