"""Reading the documents of one file, and writing the file again with their texts edited."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO

from ..errors import CuemarkError
from ..text.edits import changed
from . import compression
from .base import Bad, BadFileError, Edit, Field, NoDocumentsError, Note, Piece, Source
from .encoding import Encoding, detect
from .markup import feed, whole_file
from .records import delimited, json_records

_READERS = {
    "text": whole_file.pieces,
    "markdown": whole_file.pieces,
    "html": whole_file.pieces,
    "feed": feed.pieces,
    "jsonl": json_records.line_pieces,
    "json": json_records.file_pieces,
    "csv": delimited.pieces,
    "tsv": delimited.pieces,
}
_ARCHIVES = ("epub", "docx")


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Encoding, Iterator[Piece]]]:
    with compression.reading(source.path) as stream:
        encoding = detect(stream, source)
        pieces = _READERS[source.format](stream, encoding, source)
        yield encoding, _if_any_has_the_field(pieces, source) if source.in_folder else pieces


def _if_any_has_the_field(pieces: Iterator[Piece], source: Source) -> Iterator[Piece]:
    """A folder also holds settings and lists, which are records too, but of something else."""
    for piece in pieces:
        if isinstance(piece, Bad) and piece.absent:
            with _opened(source._replace(in_folder=False)) as (_, again):
                if all(
                    isinstance(p, str | Note) or (isinstance(p, Bad) and p.absent) for p in again
                ):
                    raise NoDocumentsError(f"{source.path}, {piece.place}: {piece.cause}")
        yield piece
        if not isinstance(piece, str):
            break
    yield from pieces


def _pieces(source: Source) -> Iterator[Piece]:
    if source.format == "pdf":
        from .pdf.pdf import pdf_text

        yield Field("", pdf_text(source.path), "text")
    elif source.format == "parquet":
        from .parquet import parquet

        yield from parquet.read(source)
    elif source.format in _ARCHIVES:
        from .books.archive import opened

        kind = import_module(f".books.{source.format}", __package__)
        with opened(source) as archive:
            for name, read in kind.readers(archive).items():
                with archive.blaming(name):
                    yield from read(*archive.text(name, kind.MAX_PART))
    else:
        with _opened(source) as (_, pieces):
            yield from pieces


def read_fields(source: Source) -> Iterator[Field | Bad | Note]:
    return (piece for piece in _pieces(source) if not isinstance(piece, str))


def rewrite_fields(source: Source, file: IO[bytes], target: Path, edit: Edit) -> bool:
    """Write the source to `file`, which is to be named `target`. PDF has its own functions.

    Return whether it was given another encoding or packing on the way.
    """
    if source.format == "parquet":
        from .parquet import parquet

        parquet.rewrite(source, file, edit)
        return False
    if source.format in _ARCHIVES:
        _rewrite_archive(source, file, edit)
        return False
    packing, repacked = compression.packing_for(source.path, target)
    with _opened(source) as (encoding, pieces), compression.writing(file, packing) as output:
        # A page or a feed names its own encoding, which converting it would turn into a lie.
        converts = source.options.to_utf8 and source.format not in ("html", "feed")
        converts = converts and encoding.name != "utf-8"
        _write(pieces, edit, Encoding("utf-8") if converts else encoding, output.write, source)
    return converts or repacked


def _rewrite_archive(source: Source, file: IO[bytes], edit: Edit) -> None:
    from .books.archive import EntryReader, opened

    def edited(name: str, read: EntryReader) -> bytes:
        text, encoding = archive.text(name, kind.MAX_PART)
        data = bytearray()
        with archive.blaming(name):
            _write(read(text, encoding), edit, encoding, data.extend, source)
        return bytes(data)

    kind = import_module(f".books.{source.format}", __package__)
    with opened(source) as archive:
        readers = kind.readers(archive)
        if kind.is_signed(archive):
            raise archive.fault("is signed, and a change would void the signature: mark it first")
        archive.write(file, {name: partial(edited, name, read) for name, read in readers.items()})


def _write(
    pieces: Iterable[Piece],
    edit: Edit,
    encoding: Encoding,
    write: Callable[[bytes], object],
    source: Source,
) -> None:
    write(encoding.bom)
    encode = codecs.getincrementalencoder(encoding.name)(encoding.errors).encode
    try:
        for piece in pieces:
            write(encode(piece if isinstance(piece, str) else _edited(piece, edit)))
    except UnicodeEncodeError:
        if encoding.holds_marks:
            raise BadFileError(f"{source.path}: a lone surrogate cannot be converted") from None
        raise CuemarkError(
            f"{source.path}: its encoding, {encoding.name}, cannot hold the mark's characters: "
            "add --to-utf8 to convert the output"
        ) from None
    write(encode("", True))


def _edited(piece: Field | Bad | Note, edit: Edit) -> str:
    changes = edit(piece)
    if isinstance(piece, Field):
        return piece.respell(changes) if piece.respell else changed(piece.text, changes)
    return piece.raw if isinstance(piece, Bad) else ""
