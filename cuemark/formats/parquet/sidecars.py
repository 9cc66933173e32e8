"""Files that describe other files of a data set, and go stale when those are marked."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ...errors import CuemarkError
from ..signatures import Head, is_parquet
from . import parquet_layout
from .thrift import Struct

_CHECKSUMS = b"crc\0"


def refuse_tables(folders: list[Path], documents: list[Path]) -> None:
    for table in (path.parent for path in folders if path.name in ("_delta_log", ".hoodie")):
        if any(table in path.parents and is_parquet(Head(path)) for path in documents):
            raise CuemarkError(
                f"{table}: is a table whose log records the size of each file: export its rows "
                "and mark those, or leave it out with --exclude"
            )


def is_summary(path: Path) -> bool:
    return path.name == "_metadata" and is_parquet(Head(path))


def checksummed_file(path: Path) -> Path | None:
    """Hadoop keeps the checksums of NAME in `.NAME.crc`, and refuses a file that fails them."""
    if not (path.name.startswith(".") and path.name.endswith(".crc") and path.name[1:-4]):
        return None
    with open(path, "rb") as file:
        header = file.read(8)
    return path.with_name(path.name[1:-4]) if header[:4] == _CHECKSUMS and any(header[4:]) else None


def write_checksums(old: Path, data: Path, output: IO[bytes]) -> bool:
    with open(old, "rb") as file:
        header = file.read(8)
    output.write(header)
    with open(data, "rb") as file:
        while block := file.read(int.from_bytes(header[4:])):
            output.write(zlib.crc32(block).to_bytes(4))
    return True


def write_summary(old: Path, current: Callable[[Path], Path | None], output: IO[bytes]) -> bool:
    """Write Parquet's `_metadata` again. `current` tells where a file of the input is by now."""

    def footer_of(name: str) -> Struct:
        if (path := current(old.parent / name)) is None:
            raise ValueError(f"it lists {name!a}, which is not a file of this folder")
        with open(path, "rb") as file:
            return parquet_layout.read_footer(file)

    with open(old, "rb") as file:
        parquet_layout.write_summary(parquet_layout.read_footer(file), footer_of, output)
    return True
