"""A folder's new files, kept aside until all are ready and then moved into place."""

import filecmp
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from .._support.atomic import copy_attributes
from ..errors import CuemarkError

_SCRATCH = ".cuemark-"
_DRAFT_OF_ONE_FILE = re.compile(r"\..+\.[0-9a-f]{8}\.tmp")  # .a.jsonl.09f3c1de.tmp


@dataclass
class DraftFolder:
    """Paths are those of the input. Each has its draft, and in the end its place in the output."""

    folder: Path
    output: Path
    scratch: Path
    dry_run: bool
    _drafts: dict[Path, Path] = field(default_factory=dict)
    _numbers: Iterator[int] = field(default_factory=count)

    def new(self, path: Path) -> Path:
        self._drafts[path] = self.scratch / str(next(self._numbers))
        return self._drafts[path]

    def get(self, path: Path) -> Path | None:
        return self._drafts.get(path)

    def discard(self, path: Path) -> None:
        self._drafts.pop(path).unlink(missing_ok=True)

    def target(self, path: Path) -> Path:
        return self.output / path.relative_to(self.folder)

    def move_into_place(self, folders: list[Path]) -> None:
        """`folders` are all those to have in the output, parents first. Other files there stay."""
        for path in (*folders, *self._drafts):
            target = self.target(path)
            is_folder = target.is_dir() and not target.is_symlink()
            if os.path.lexists(target) and is_folder == (path in self._drafts):
                raise CuemarkError(f"{target}: a file and a folder would have this same name")
        receiving = {path.parent for path in self._drafts}
        for path in folders:
            target = self.target(path)
            # Private until it has its own mode, and writable until it has its files.
            target.mkdir(0o700, exist_ok=True)
            if not os.access(target, os.W_OK) and (path in receiving or target != path.resolve()):
                target.chmod(stat.S_IMODE(target.stat().st_mode) | stat.S_IWUSR)
        for path, draft in self._drafts.items():
            if not _is_the_same(draft, self.target(path)):
                os.replace(draft, self.target(path))


def _is_the_same(draft: Path, target: Path) -> bool:
    """Whether an earlier run has left this very file, which then need not be touched."""
    if target.is_symlink() or draft.is_symlink():
        return target.is_symlink() and draft.is_symlink() and target.readlink() == draft.readlink()
    if not target.is_file():
        return False
    facts = [
        (s.st_size, s.st_mode, s.st_mtime_ns, s.st_uid, s.st_gid, s.st_nlink)
        for s in (draft.stat(), target.stat())
    ]
    is_alike = facts[0] == facts[1] and target.stat().st_nlink == 1
    return is_alike and filecmp.cmp(draft, target, shallow=False)


def is_leftover(path: Path) -> bool:
    """Whether this is the draft of another run, which as a rule has been killed."""
    if path.name.startswith(_SCRATCH) and path.is_dir() and not path.is_symlink():
        with suppress(OSError):
            return all(name.isdigit() for name in os.listdir(path))
    return _DRAFT_OF_ONE_FILE.fullmatch(path.name) is not None


def _lock(scratch: Path, locks: ExitStack) -> bool:
    """A lock ends with its process, and so tells the drafts of a live run from a killed one's."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            locks.callback(os.close, descriptor := os.open(scratch, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


def _delete_leftovers(folder: Path) -> None:
    for scratch in filter(is_leftover, folder.glob(f"{_SCRATCH}*")):
        with ExitStack() as locks:
            if _lock(scratch, locks):
                shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def drafting(
    folder: Path, folders: list[Path], output: Path, dry_run: bool
) -> Iterator[DraftFolder]:
    """If the block ends without an error, move the drafts into `output` and date its folders."""
    statuses = {path: path.stat() for path in folders}
    # On the output's own file system, which an existing output may be the root of.
    beside = output if output.is_dir() and os.access(output, os.W_OK) else output.parent
    before = output.stat() if output.is_dir() and not dry_run else None
    if not dry_run:
        beside.mkdir(parents=True, exist_ok=True)
        _delete_leftovers(beside)
    with ExitStack() as stack:
        if before:
            stack.callback(copy_attributes, before, output)
        scratch = tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=None if dry_run else beside)
        locks = stack.enter_context(ExitStack())
        draft = DraftFolder(folder, output, Path(stack.enter_context(scratch)), dry_run)
        _lock(draft.scratch, locks)
        yield draft
        if dry_run:
            return
        draft.move_into_place(folders)
    # An output folder that was there before may be shared with others, and stays as it was.
    for path, status in reversed(statuses.items()):
        if not (before and path == folder):
            copy_attributes(status, draft.target(path))
