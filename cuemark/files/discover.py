"""From a path to the files in it, and from a file's name and content to its format."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import CuemarkError
from ..formats import FORMATS, PLAIN, BinaryFormat, TextFormat
from ..formats.advice import advice, known_advice
from ..formats.base import ReadOptions, Source
from ..formats.compression import SUFFIXES
from ..formats.signatures import Head
from ..keys import KEY_SUFFIXES
from .containers import container_advice
from .globs import deciding_glob

# Text files that programs read.
_NOT_PROSE = {"robots.txt", "ads.txt", "security.txt", "requirements.txt", "cmakelists.txt"}
# What follows a dot in the name of a shard, and says nothing of its format.
_SHARD_SUFFIX = re.compile(
    r"""\. (?: \D*\d\d.* | \d                     # train.00001-of-00020, dump.3
             | shard | part | data? | snappy | gzip | jl | xml | rdf )?""",
    re.VERBOSE,
)
# LICENSE, Makefile
_PROJECT_FILE = re.compile(r"[A-Z_-]+|[A-Z][a-z]+file")


class Other(NamedTuple):
    """An entry of a folder that is not read, and why."""

    path: Path
    why: str
    is_unknown: bool = False

    @property
    def advice(self) -> str:
        """What to do with prose in a format that is not read. Empty for everything else."""
        return _advice(Head(self.path), in_folder=True) if self.is_unknown else ""


def _advice(head: Head, in_folder: bool = False) -> str:
    suffix = suffix_of(path := head.source.path)
    return (
        known_advice(suffix, "")
        or container_advice(path, suffix)
        or advice(suffix, head.text, in_folder)
    )


def suffix_of(path: Path) -> str:
    """The extension that tells the format, in lower case and under any compression."""
    packed = path.suffix.lower() in SUFFIXES
    return (path.with_suffix("") if packed else path).suffix.lower()


def format_of(path: Path) -> str | None:
    suffix = suffix_of(path)
    return next((each.name for each in FORMATS.values() if suffix in each.suffixes), None)


def same_kind(one: str | None, other: str | None) -> bool:
    return one == other or (one is not None and other is not None and FORMATS[one].kin == other)


def _sniffed(head: Head, kind: type) -> str | None:
    entries = (each for each in FORMATS.values() if isinstance(each, kind))
    return next((each.name for each in entries if each.sniff and each.sniff(head)), None)


def _by_content(head: Head) -> str | None:
    """The format that the file shows, if it is more than plain text."""
    found = _sniffed(head, BinaryFormat) or _sniffed(head, TextFormat)
    entry = FORMATS.get(found or "")
    if isinstance(entry, TextFormat) and entry.version1:
        return entry.version1(head) or found
    return found


def _refined(head: Head, named: str) -> str:
    """Correct the format that a name or `--format` gives, where the content contradicts it."""
    entry = FORMATS[named]
    if isinstance(entry, BinaryFormat):
        return named
    if not head.source.options.format and (found := _sniffed(head, BinaryFormat)):
        return found
    return (entry.relabel and entry.relabel(head)) or named


def file_source(path: Path, options: ReadOptions) -> Source:
    if not path.is_file():
        raise CuemarkError(
            f"{path}: {'is not a regular file' if path.exists() else 'no such file'}"
        )
    head, suffix = Head(path, options), suffix_of(path)
    if named := options.format or format_of(path):
        return Source(path, path.name, _refined(head, named), options)
    found = None if suffix in KEY_SUFFIXES else _by_content(head)
    if not found and suffix:
        remedy = _advice(head)
        raise CuemarkError(
            f"{path}: the extension '{suffix}' names no format that cuemark reads"
            + (f"; {remedy}" if remedy else f", and the content shows none ({', '.join(FORMATS)})")
        )
    return Source(path, path.name, found or PLAIN.name, options)


def folder_entries(folder: Path, options: ReadOptions) -> Iterator[Source | Other]:
    """Yield everything under the folder in order: a `Source` for each file that is to be read."""

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, files in os.walk(folder, onerror=fail):
        folders.sort()
        yield from (Other(Path(parent, name), "a folder") for name in folders)
        for name in sorted(files):
            path = Path(parent, name)
            relative = path.relative_to(folder)
            found = _passed_over(path, relative.parts, options) or _in_a_folder(path, options)
            if isinstance(found, Other):
                yield found
            else:
                yield Source(path, relative.as_posix(), found, options, in_folder=True)


def _passed_over(path: Path, parts: tuple[str, ...], options: ReadOptions) -> Other | None:
    if pattern := deciding_glob(options.exclude, parts):
        return Other(path, f"--exclude {pattern} matches it")
    if options.include and not deciding_glob(options.include, parts):
        return Other(path, "no --include matches it")
    if any(part.startswith((".", "~$")) for part in parts):
        return Other(path, "it is hidden")
    if not path.is_file():
        return Other(path, "it is no regular file")
    return Other(path, "programs read it") if path.name.lower() in _NOT_PROSE else None


def _in_a_folder(path: Path, options: ReadOptions) -> str | Other:
    named, suffix, wanted = format_of(path), suffix_of(path), options.format
    is_bookkeeping = not suffix and (path.name[0] == "_" or _PROJECT_FILE.fullmatch(path.name))
    # `--format` also speaks for a file whose name says nothing, or that `--include` picks.
    offered = FORMATS[wanted] if wanted and (not suffix or options.include) else None
    if not named and isinstance(offered, TextFormat) and offered.takes_any_text:
        named = wanted
    elif not named and (is_bookkeeping or not path.stat().st_size):
        return Other(path, "it holds no documents")
    elif not named and (offered or not suffix or _SHARD_SUFFIX.fullmatch(suffix)):
        found = _by_content(Head(path, options))
        if found and (not wanted or same_kind(found, wanted)):
            return found
        named = wanted if offered and offered.holds_records and not found else None
    if named:
        found = _refined(Head(path, options), named)
        is_wanted = not wanted or same_kind(named, wanted) or same_kind(found, wanted)
        return found if is_wanted else Other(path, f"it is not {wanted}")
    return Other(path, "it is in no format that cuemark reads", is_unknown=True)


def nothing_to_read(folder: Path, otherwise: CuemarkError | None = None) -> CuemarkError:
    """The error that names a remedy if there is one, and `otherwise` if not."""
    others = (each for each in folder_entries(folder, ReadOptions()) if isinstance(each, Other))
    remedy = next((f". As for {e.path.name}, {said}" for e in others if (said := e.advice)), "")
    if otherwise and not remedy:
        return otherwise
    return CuemarkError(f"{folder}: holds no file in a format that cuemark reads{remedy}")


def sources(path: Path, options: ReadOptions) -> list[Source]:
    """Return the files to read, each once. A folder with none is an error."""
    if not path.is_dir():
        return [file_source(path, options)]
    found = [each for each in folder_entries(path, options) if isinstance(each, Source)]
    if not found:
        raise nothing_to_read(path)
    files = {each.path.resolve() for each in found if not each.path.is_symlink()}
    return [each for each in found if not (each.path.is_symlink() and each.path.resolve() in files)]
