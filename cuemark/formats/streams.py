"""Reading a file of any format as pieces, and writing it again with its texts edited."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..errors import CuemarkError
from ..text.edits import changed
from . import FORMATS, BinaryFormat, TextFormat, compression
from .base import Bad, Edit, Field, NoDocumentsError, Note, Piece, Source
from .encoding import Encoding, detect


@contextmanager
def _opened(entry: TextFormat, source: Source) -> Iterator[tuple[Encoding, Iterator[Piece]]]:
    with compression.reading(source.path) as stream:
        encoding = detect(stream, source, entry.declares_encoding)
        pieces = entry.pieces(stream, encoding, source)
        yield encoding, _if_any_has_the_field(entry, source, pieces) if source.in_folder else pieces


def _if_any_has_the_field(
    entry: TextFormat, source: Source, pieces: Iterator[Piece]
) -> Iterator[Piece]:
    """A folder also holds settings and lists, which are records too, but of something else."""
    for piece in pieces:
        if isinstance(piece, Bad) and piece.absent:
            with _opened(entry, source._replace(in_folder=False)) as (_, again):
                if all(
                    isinstance(p, str | Note) or (isinstance(p, Bad) and p.absent) for p in again
                ):
                    raise NoDocumentsError(f"{source.path}, {piece.place}: {piece.cause}")
        yield piece
        if not isinstance(piece, str):
            break
    yield from pieces


def read_pieces(source: Source) -> Iterator[Piece]:
    entry = FORMATS[source.format]
    if isinstance(entry, BinaryFormat):
        yield from entry.read(source)
        return
    with _opened(entry, source) as (_, pieces):
        yield from pieces


def rewrite(source: Source, file: IO[bytes], target: Path, edit: Edit) -> bool:
    """Write to `file`, to be named `target`. Return whether the encoding or packing has changed."""
    entry = FORMATS[source.format]
    if isinstance(entry, BinaryFormat):
        entry.rewrite(source, file, edit)
        return False
    packing, repacked = compression.packing_for(source.path, target)
    with _opened(entry, source) as (encoding, pieces), compression.writing(file, packing) as output:
        converts = source.options.to_utf8 and not entry.declares_encoding
        converts = converts and encoding.name != "utf-8"
        encoding = Encoding("utf-8") if converts else encoding
        write_pieces(pieces, edit, encoding, output.write, source)
    return converts or repacked


def write_pieces(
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
            raise source.fault("a lone surrogate cannot be converted") from None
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
