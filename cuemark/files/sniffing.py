"""Telling a file's format by its content."""

from pathlib import Path

from ..formats import FORMATS, BinaryFormat, TextFormat
from ..formats.base import ReadOptions
from ..formats.signatures import Head


def _sniffed(head: Head, kind: type) -> str | None:
    entries = (each for each in FORMATS.values() if isinstance(each, kind))
    return next((each.name for each in entries if each.sniff and each.sniff(head)), None)


def binary_format(path: Path) -> str | None:
    return _sniffed(Head(path), BinaryFormat)


def by_content(path: Path, options: ReadOptions) -> str | None:
    """The format that the file shows, if it is more than plain text."""
    head = Head(path, options)
    found = _sniffed(head, BinaryFormat) or _sniffed(head, TextFormat)
    entry = FORMATS.get(found or "")
    if isinstance(entry, TextFormat) and entry.version1:
        return entry.version1(head) or found
    return found


def refined(path: Path, named: str, options: ReadOptions) -> str:
    """Correct the format that a name or `--format` gives, where the content contradicts it."""
    entry = FORMATS[named]
    if isinstance(entry, BinaryFormat):
        return named
    if not options.format and (found := binary_format(path)):
        return found
    return (entry.relabel and entry.relabel(Head(path, options))) or named
