"""Rewriting a folder like a careful `cp -a`: links, modes, dates and owners stay. Keys stay in."""

import os
import shutil
import stat
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from .._support.atomic import copy_attributes
from .._support.wording import counted
from ..errors import CuemarkError
from ..formats.advice import is_mostly_prose
from ..formats.base import BadFileError, NoDocumentsError, ReadOptions, Source
from ..formats.compression import SUFFIXES
from ..formats.parquet import sidecars
from ..formats.signatures import Head
from .discover import Other, folder_entries, format_of, nothing_to_read, suffix_of
from .draft_folder import DraftFolder, drafting, is_leftover
from .editor import FileEditor
from .links import stand_ins
from .read import no_documents, passed_over_warning
from .report import CHANGED, FAILED, LEFT_OUT, LINKED, STALE_LINKS, UNCHANGED, FileResult
from .secrets import holds_a_key
from .stale import ChangedFiles

_OPEN_TO_OTHERS = stat.S_IRGRP | stat.S_IXGRP | stat.S_IROTH | stat.S_IXOTH


def mirror(
    editor: FileEditor, folder: Path, output: Path, options: ReadOptions, dry_run: bool
) -> None:
    entries = list(folder_entries(folder, options))
    leftovers = {each.path for each in entries if is_leftover(each.path)}
    entries = [each for each in entries if leftovers.isdisjoint((each.path, each.path.parent))]
    if not (dry_run or any(isinstance(entry, Source) for entry in entries)):
        raise nothing_to_read(folder)
    inside, outside = folder.resolve(), output.resolve()
    if inside in outside.parents or outside in inside.parents:
        raise CuemarkError(f"{output}: the output folder and {folder} must not hold each other")
    if output.exists() and not output.is_dir():
        raise CuemarkError(f"{output}: is a file, but the input is a folder")
    folders = [each.path for each in entries if stat.S_ISDIR(each.path.lstat().st_mode)]
    files = [each for each in entries if not stat.S_ISDIR(each.path.lstat().st_mode)]
    sidecars.refuse_tables(folders, [each.path for each in entries if isinstance(each, Source)])
    if output.is_dir() and output.stat().st_mode & ~folder.stat().st_mode & _OPEN_TO_OTHERS:
        editor.report.warnings.append(f"{output}: is open to more users than {folder} is")
    with drafting(folder, [folder, *folders], outside, dry_run) as draft:
        copier = _Mirror(editor, draft, stand_ins(folder, entries))
        for path in sorted(filter(os.path.lexists, leftovers)):
            copier.leave_out(path, "it is the draft of a run that did not end: delete it")
        # A summary describes data, and a checksum may describe a summary.
        files.sort(key=lambda each: (each.path.suffix == ".crc", each.path.name == "_metadata"))
        for entry in files:
            copier.add(entry)
        copier.finish()


def _cause(error: CuemarkError, path: Path) -> str:
    return str(error).removeprefix(str(path)).lstrip(":, ")


class _Mirror:
    def __init__(self, editor: FileEditor, draft: DraftFolder, followed: set[Path]) -> None:
        self._editor = editor
        self._report = editor.report
        self._folder = draft.folder
        self._draft = draft
        self._followed = followed
        self._in_place = draft.folder.resolve() == draft.output
        self._changed: set[Path] = set()
        self._read: set[Path] = set()
        self._links: list[Source] = []
        self._passed_over: list[tuple[Source, NoDocumentsError]] = []
        self._copied: list[Other] = []
        # Why a file that was taken for settings, and yet holds prose, has no documents.
        self._missed: dict[Path, str] = {}
        # The names that a file with several has here, by how each is read.
        self._names: dict[tuple[int, int], dict[tuple[str, str], list[Path]]] = {}

    def _record(self, path: Path, action: str, why: str, warn: bool = False) -> None:
        name = path.relative_to(self._folder).as_posix()
        self._report.files.append(FileResult(name, action, why))
        if warn:
            self._report.warnings.append(f"{path}: {action}: {why}")

    def leave_out(self, path: Path, why: str, warn: bool = True) -> None:
        self._record(path, UNCHANGED if self._in_place else LEFT_OUT, why, warn)

    def add(self, entry: Source | Other) -> None:
        path, is_followed = entry.path, entry.path in self._followed
        status = path.stat(follow_symlinks=is_followed)
        if isinstance(entry, Source) and stat.S_ISREG(status.st_mode) and not is_followed:
            self._read.add(path.resolve())
        if path.is_file() and holds_a_key(path):
            self._withhold(path)
        elif stat.S_ISLNK(status.st_mode):
            self._link(entry, status)
        elif not stat.S_ISREG(status.st_mode):
            self.leave_out(path, "it is a pipe, a socket or a device", not self._in_place)
        elif status.st_nlink > 1 and not is_followed and self._hard_link(entry, status):
            pass
        elif isinstance(entry, Source):
            self._document(entry)
        elif not self._sidecar(path):
            self._copy(entry)

    def _withhold(self, path: Path) -> None:
        if self._in_place:
            self._record(path, UNCHANGED, "it is secret: move it out before you publish", True)
            return
        self._report.withheld_keys.append(str(path))
        self._record(path, LEFT_OUT, "it holds a secret key")
        if (earlier := self._draft.target(path)).is_file() and holds_a_key(earlier):
            self._report.warnings.append(f"{earlier}: is secret, and was there before: delete it")

    def _link(self, entry: Source | Other, status: os.stat_result) -> None:
        path, points_to = entry.path, entry.path.readlink()
        if not self._in_place:
            draft = self._draft.new(path)
            draft.symlink_to(points_to)
            copy_attributes(status, draft, follow_symlinks=False)
        self._record(path, LINKED, f"a symbolic link to {points_to}")
        if isinstance(entry, Source):
            self._links.append(entry)
        elif path.is_dir() and not path.resolve().is_relative_to(self._folder.resolve()):
            self._report.warnings.append(f"{path}: stays a link, to a folder that is not changed")
        self._report.other_files += 1

    def _hard_link(self, entry: Source | Other, status: os.stat_result) -> bool:
        """Link to an earlier name of the same file, if that was read in the same way."""
        packing = entry.path.suffix if entry.path.suffix.lower() in SUFFIXES else ""
        way = (entry.format, packing) if isinstance(entry, Source) else ("", "")
        names = self._names.setdefault((status.st_dev, status.st_ino), {}).setdefault(way, [])
        names.append(entry.path)
        if len(names) == 1:
            return False
        if draft := self._draft.get(names[0]):
            self._draft.new(entry.path).hardlink_to(draft)
        if names[0] in self._changed:
            self._changed.add(entry.path)
        self._record(entry.path, LINKED, f"a hard link to {names[0].relative_to(self._folder)}")
        return True

    def _write(self, path: Path, write: Callable[[BinaryIO], bool]) -> bool:
        """Keep what `write` writes if it says that this differs from the original."""
        draft, is_changed = self._draft.new(path), False
        try:
            with open(draft, "w+b") as file:
                is_changed = write(file)
                file.flush()
                if is_changed and not self._draft.dry_run:
                    os.fsync(file.fileno())
        finally:
            if not is_changed:
                self._draft.discard(path)
        if is_changed:
            copy_attributes(path.stat(), draft, extended_from=path)
            self._changed.add(path)
        return is_changed

    def _keep(self, path: Path) -> None:
        if not (self._in_place or self._draft.dry_run):
            status, draft = path.stat(), self._draft.new(path)
            shutil.copyfile(path, draft)
            copy_attributes(status, draft, extended_from=path)

    def _copy(self, entry: Other) -> None:
        self._keep(entry.path)
        self._record(entry.path, UNCHANGED, entry.why)
        self._copied.append(entry)
        self._report.other_files += 1

    def _document(self, source: Source) -> None:
        path = source.path
        try:
            if not self._write(path, lambda file: self._editor.write(source, file, path)):
                self._keep(path)
        except NoDocumentsError as error:
            self._passed_over.append((source, error))
            self._copy(Other(path, _cause(error, path), is_unknown=True))
            if warning := passed_over_warning(source, error):
                self._report.warnings.append(warning)
            elif is_mostly_prose(Head(path, source.options).text):
                self._missed[path] = _cause(error, path)
        except CuemarkError as error:
            why = _cause(error, path)
            if isinstance(error, BadFileError) and source.options.keep_bad:
                self._report.bad.meet(source, error)
                self._keep(path)
                self._record(path, UNCHANGED, why)
            elif self._draft.dry_run:
                self._record(path, FAILED, why)
            else:
                raise

    def _current(self, path: Path) -> Path | None:
        if path in self._changed:
            return self._draft.get(path)
        is_inside = path.resolve().is_relative_to(self._folder.resolve())
        return path if (is_inside or path in self._followed) and path.is_file() else None

    def _sidecar(self, path: Path) -> bool:
        """Bring a file up to date that describes changed ones. Return whether it is one."""
        data = sidecars.checksummed_file(path)
        if data and data in self._changed and (new := self._current(data)):
            self._write(path, lambda file: sidecars.write_checksums(path, new, file))
            self._record(path, CHANGED, f"the checksums of {data.name}")
            return True
        if not (
            sidecars.is_summary(path) and any(path.parent in each.parents for each in self._changed)
        ):
            return False
        try:
            self._write(path, lambda file: sidecars.write_summary(path, self._current, file))
        except (ValueError, KeyError) as error:
            self.leave_out(path, f"it is stale, and cannot be rebuilt: {error}")
        else:
            self._record(path, CHANGED, "the summary of the Parquet files")
        return True

    def finish(self) -> None:
        if self._passed_over and not (self._report.documents or self._draft.dry_run):
            raise no_documents(self._folder, self._passed_over)
        self._warn_of_copied_files()
        for link in (each.path for each in self._links):
            leads_back = link.readlink().is_absolute() and not self._in_place
            if leads_back or link.resolve() not in self._read:
                self._report.warnings.append(f"{link}: stays a link, to a file that is not changed")
        for ways in self._names.values():
            groups = list(ways.values())
            changed = [names[0] for names in groups if names[0] in self._changed]
            has_more = self._in_place and groups[0][0].stat().st_nlink > sum(map(len, groups))
            if changed and (groups[1:] or has_more):
                self._report.warnings.append(f"{changed[0]}: {STALE_LINKS}")
            elif not self._in_place and (first := self._draft.get(groups[0][0])):
                # None of the names has changed, so they are one file still.
                for path in chain.from_iterable(groups[1:]):
                    self._draft.new(path).hardlink_to(first)
        self._report.files.sort()

    def _warn_of_copied_files(self) -> None:
        """Those that the mark makes stale, and text that was not read: one warning for a kind."""
        changed = ChangedFiles(self._changed, self._editor.passages)
        kinds: dict[tuple[str, str], list[tuple[Path, str]]] = {}
        for entry in self._copied:
            path, is_known = entry.path, format_of(entry.path) is not None
            in_hidden = any(each[0] == "." for each in path.relative_to(self._folder).parts[:-1])
            # A document that the options leave out is unmarked on purpose.
            if in_hidden or (is_known and not entry.is_unknown):
                continue
            advice = "" if is_known else entry.advice
            unread = "is not read", self._missed.get(path, advice)
            fault, remedy = changed.dependence_of(path, advice) or unread
            if remedy:
                kinds.setdefault((suffix_of(path), remedy), []).append((path, fault))
        for (suffix, remedy), ((path, fault), *more) in kinds.items():
            kind = f"more {suffix or 'such'} file"
            others = f", like {counted(len(more), kind)}" if more else ""
            self._report.warnings.append(f"{path}: {fault}{others}: {remedy}")
