"""Marking and unmarking files and folders. The output appears whole or not at all."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from .._support.atomic import StrPath, atomic_file, copy_attributes
from ..errors import CuemarkError
from ..formats.base import ReadOptions, Source
from ..keys import KEY_SUFFIXES
from ..watermark import Watermark
from .discover import file_source, format_of, same_kind, suffix_of
from .editor import FileEditor
from .folders import mirror
from .read import as_watermark
from .report import STALE_LINKS, RewriteReport
from .secrets import holds_a_key


def mark(
    path: StrPath,
    output: StrPath,
    mark: Watermark | StrPath,
    options: ReadOptions | None = None,
    *,
    dry_run: bool = False,
) -> RewriteReport:
    """Write a marked copy of a file or folder, in which everything but the prose stays as it is.

    A damaged mark is mended, and an intact one is not touched.

    Args:
        path: A file in any format that cuemark reads, or a folder.
        output: Where to write. It may be `path` itself, and appears whole or not at all.
        mark: A watermark, or the path of a `.mark` file.
        options: How to read the files. By default their names and content tell.
        dry_run: Only report what would happen.

    Returns:
        What happened to each document and each file, with any warnings.

    Raises:
        CuemarkError: If a file or a record cannot be read, or the output would damage a key.

    Example:
        >>> from cuemark import mark
        >>> mark("corpus.jsonl", "copy.jsonl", "owner.mark").outcomes["marked"] > 0
        True
    """
    editor = FileEditor(as_watermark(mark), marking=True)
    return _rewrite(editor, Path(path), Path(output), options or ReadOptions(), dry_run)


def unmark(
    path: StrPath,
    output: StrPath,
    mark: Watermark | StrPath,
    options: ReadOptions | None = None,
    *,
    dry_run: bool = False,
) -> RewriteReport:
    """Write a copy of a file or folder without this mark.

    Args:
        path: A file in any format that cuemark reads, or a folder.
        output: Where to write. It may be `path` itself, and appears whole or not at all.
        mark: A watermark, or the path of a `.mark` file.
        options: How to read the files. By default their names and content tell.
        dry_run: Only report what would happen.

    Returns:
        What happened to each document and each file, with any warnings.

    Raises:
        CuemarkError: If a file or a record cannot be read, or the output would damage a key.

    Example:
        >>> from cuemark import unmark
        >>> unmark("marked.jsonl", "clean.jsonl", "owner.mark").outcomes["unmarked"] > 0
        True
    """
    editor = FileEditor(as_watermark(mark), marking=False)
    return _rewrite(editor, Path(path), Path(output), options or ReadOptions(), dry_run)


def _rewrite(
    editor: FileEditor, path: Path, output: Path, options: ReadOptions, dry_run: bool
) -> RewriteReport:
    with editor.bar:
        if path.is_dir():
            mirror(editor, path, output, options, dry_run)
            return editor.report
        if path.is_file() and holds_a_key(path):
            raise CuemarkError(f"{path}: holds a secret key, which is not for publishing")
        source = file_source(path, options)
        target = output / path.name if output.is_dir() else output
        _check_target(source, target)
        if dry_run:
            with tempfile.TemporaryFile() as file:
                editor.write(source, file, target)
        else:
            with suppress(_NothingToWriteError):
                _write_file(editor, source, target)
    return editor.report


def _check_target(source: Source, target: Path) -> None:
    if target.is_file() and (suffix_of(target) in KEY_SUFFIXES or holds_a_key(target)):
        raise CuemarkError(f"{target}: belongs to a key and is never overwritten")
    named = format_of(target)
    if not (named in (None, format_of(source.path)) or same_kind(named, source.format)):
        raise CuemarkError(f"{target}: is named as {named}, but the input is {source.format}")


class _NothingToWriteError(Exception):
    """Leaves `atomic_file` without touching its target."""


def _write_file(editor: FileEditor, source: Source, target: Path) -> None:
    in_place = target.exists() and target.samefile(source.path)
    status = source.path.stat()
    # A private file must not become readable by being marked, not even while it is a draft.
    with atomic_file(target, mode=0o600) as file:
        if not editor.write(source, file, target):
            if in_place:
                raise _NothingToWriteError
            file.seek(0)
            file.truncate()
            with open(source.path, "rb") as original:
                shutil.copyfileobj(original, file)
    copy_attributes(status, target)
    if in_place and status.st_nlink > 1:
        editor.report.warnings.append(f"{target}: {STALE_LINKS}")
