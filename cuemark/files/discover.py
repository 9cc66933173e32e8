"""From a path to the files in it, and from a file's name and content to its format."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import CuemarkError
from ..formats.base import FORMATS, ReadOptions, Source
from ..formats.compression import SUFFIXES
from ..prose.rule import RunningProse
from .globs import first_match
from .sniffing import Head, binary_format

_FORMAT_OF_SUFFIX = {f".{name}": name for name in FORMATS if name != "feed"} | {
    ".txt": "text",
    **dict.fromkeys((".md", ".mdx", ".mdown", ".mkd"), "markdown"),
    **dict.fromkeys((".htm", ".xhtml"), "html"),
    **dict.fromkeys((".rss", ".atom"), "feed"),
    **dict.fromkeys((".ndjson", ".jsonlines"), "jsonl"),
    **dict.fromkeys((".pq", ".parq"), "parquet"),
    ".tab": "tsv",
}
_JSON = ("json", "jsonl")
_BINARY = ("parquet", "pdf", "epub", "docx")
_RECORDS = (*_JSON, "csv", "tsv", "parquet")
# Text files that programs read.
_NOT_PROSE = {"robots.txt", "ads.txt", "security.txt", "requirements.txt", "cmakelists.txt"}
# What follows a dot in the name of a shard, and says nothing of its format.
_SHARD_SUFFIX = re.compile(r"\.(?:\D*\d\d.*|\d|shard|part|data?|snappy|gzip|jl|xml|rdf)?")
_PROJECT_FILE = re.compile(r"[A-Z_-]+|[A-Z][a-z]+file")
# These hold text too, which a user may believe to have been marked.
_UNREAD = {".arrow", ".feather", ".orc", ".avro", ".doc", ".odt", ".rtf", ".mobi", ".azw3", ".xlsx"}
_UNREAD_PACKING = {".br", ".lz4", ".lz", ".z", ".zip", ".7z", ".deflate", ".snappy"}


class Other(NamedTuple):
    """An entry of a folder that is not read, and why. `surprising` asks for a warning."""

    path: Path
    why: str
    surprising: bool = False


def suffix_of(path: Path) -> str:
    """The extension that tells the format, in lower case and under any compression."""
    packed = path.suffix.lower() in SUFFIXES
    return (path.with_suffix("") if packed else path).suffix.lower()


def format_of(path: Path) -> str | None:
    return _FORMAT_OF_SUFFIX.get(suffix_of(path))


def same_kind(one: str | None, other: str | None) -> bool:
    return one == other or (one in _JSON and other in _JSON)


def _by_content(path: Path, options: ReadOptions) -> str | None:
    if found := binary_format(path):
        return found
    head = Head(path, options)
    found = head.text_format()
    return found and (head.earlier_format(found) or found)


def _refined(path: Path, named: str, options: ReadOptions) -> str:
    """Correct the format that a name or `--format` gives, where the content contradicts it."""
    if named in _BINARY:
        return named
    if not options.format and (found := binary_format(path)):
        return found
    if named in _JSON:
        return Head(path, options).json_format(named)
    if named in ("html", "feed") and (head := Head(path, options)).is_feed():
        earlier = head.earlier_format("feed")
        return "feed" if earlier is None else named if named == "html" else earlier
    if named == "text" and not options.format:
        found = _by_content(path, options)
        return found if found == "jsonl" else named
    return named


def file_source(path: Path, options: ReadOptions) -> Source:
    if not path.is_file():
        raise CuemarkError(
            f"{path}: {'is not a regular file' if path.exists() else 'no such file'}"
        )
    if named := options.format or format_of(path):
        return Source(path, path.name, _refined(path, named, options), options)
    found = (
        _by_content(path, options) if suffix_of(path) not in (".key", ".mark", ".commit") else None
    )
    if not found and suffix_of(path):
        raise CuemarkError(
            f"{path}: the extension '{suffix_of(path)}' names no format that cuemark reads, and "
            f"the content shows none{_advice(Head(path, options).text)}"
        )
    return Source(path, path.name, found or "text", options)


def _advice(text: str) -> str:
    """Suggest an option only for a file that it suits."""
    rule, words = RunningProse(text), [word.end() for word in re.finditer(r"\S+", text)]
    if "\0" not in text and sum(map(rule.allows, words)) > 0.9 * len(words):
        return ". It looks like prose: give --format text or --format markdown"
    return f" ({', '.join(FORMATS)})"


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
    if pattern := first_match(options.exclude, parts):
        return Other(path, f"--exclude {pattern} matches it")
    if options.include and not first_match(options.include, parts):
        return Other(path, "no --include matches it")
    if any(part.startswith((".", "~$")) for part in parts):
        return Other(path, "it is hidden")
    if not path.is_file():
        return Other(path, "it is no regular file")
    return Other(path, "programs read it") if path.name.lower() in _NOT_PROSE else None


def _in_a_folder(path: Path, options: ReadOptions) -> str | Other:
    named, suffix, wanted = format_of(path), suffix_of(path), options.format
    is_bookkeeping = not suffix and (path.name[0] == "_" or _PROJECT_FILE.fullmatch(path.name))
    if wanted in ("text", "markdown", "html") and not named and (not suffix or options.include):
        named = wanted
    elif not named and (is_bookkeeping or not path.stat().st_size):
        return Other(path, "it holds no documents")
    elif not named and (
        not suffix or _SHARD_SUFFIX.fullmatch(suffix) or (wanted and options.include)
    ):
        found = _by_content(path, options)
        if found and (not wanted or same_kind(found, wanted)):
            return found
        named = (
            wanted if wanted in _RECORDS and not found and (not suffix or options.include) else None
        )
    if named:
        found = _refined(path, named, options)
        is_wanted = not wanted or same_kind(named, wanted) or same_kind(found, wanted)
        return found if is_wanted else Other(path, f"it is not {wanted}")
    if suffix in _UNREAD_PACKING and format_of(path.with_suffix("")):
        return Other(path, f"cuemark does not unpack {suffix}: make it again from the output", True)
    return Other(path, "it is in no format that cuemark reads", suffix in _UNREAD and not wanted)


def nothing_to_read(folder: Path) -> CuemarkError:
    return CuemarkError(f"{folder}: holds no file in a format that cuemark reads")


def sources(path: Path, options: ReadOptions) -> list[Source]:
    """Return the files to read, each once. A folder with none is an error."""
    if not path.is_dir():
        return [file_source(path, options)]
    found = [each for each in folder_entries(path, options) if isinstance(each, Source)]
    if not found:
        raise nothing_to_read(path)
    files = {each.path.resolve() for each in found if not each.path.is_symlink()}
    return [each for each in found if not (each.path.is_symlink() and each.path.resolve() in files)]
