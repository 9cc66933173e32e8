"""The files of a folder that depend on the exact characters of those that marking has changed."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from ..formats.records.copies import DIGESTS, HEX_DIGEST, MarkedPassages
from ..timestamps.digests import file_digest
from .containers import heads

#: Beside `train.jsonl`, these are made from it: `train.idx`, `train_text_document.bin`.
_DERIVED = {".idx", ".index", ".offsets", ".bin", ".npy", ".tokens", ".ann", ".sha256", ".md5"}
_TRANSLATIONS = {".po", ".pot", ".mo", ".xlf", ".xliff", ".tmx"}
_FILE_NAME = re.compile(r"[\w.-]++")
_NAME_BREAK = re.compile(r"[._-]")
_SIZE = re.compile(r"\b\d{4,15}\b")
_BINARY_WITHIN = 1000

_INDEX = "if it is made from that, as an index or a packed copy is, make it again from the output"
_TRANSLATION = (
    "translations are looked up by the exact text, and will not be found: build from the unmarked "
    "source, and mark what is built"
)
_COPY = "if that copy is published or used, make it again from the marked text"


class ChangedFiles:
    """Ask it while the originals are still in place."""

    def __init__(self, paths: Iterable[Path], passages: MarkedPassages) -> None:
        self._passages = passages
        self._digest = cache(file_digest)
        self._by_name: dict[str, list[Path]] = {}
        self._by_stem: dict[Path, Path] = {}
        for path in sorted(paths):
            self._by_name.setdefault(path.name, []).append(path)
            self._by_stem[path.with_name(path.name.partition(".")[0] or path.name)] = path

    def dependence_of(self, path: Path, advice: str) -> tuple[str, str] | None:
        """How a file that was copied depends on a changed one, and what to do about it.

        `advice` is for a file that is prose itself, and may be what the changed one is built from.
        """
        if not self._by_name:
            return None
        if origin := self._namesake(path):
            return f"is named after {origin.name}, which has changed", _INDEX
        head = next(heads(path), ("", b""))[1]
        is_translation = path.suffix.lower() in _TRANSLATIONS
        if b"\0" in head[:_BINARY_WITHIN] and not is_translation:
            return None
        text = head.decode(errors="replace")
        if name := self._passages.origin_of(text):
            remedy = _TRANSLATION if is_translation else advice or _COPY
            return f"repeats text of {name} without the mark", remedy
        if origin := self._described_in(text):
            return f"records the old checksum or size of {origin.name}", "make it again"
        return None

    def _namesake(self, path: Path) -> Path | None:
        name = path.name.lstrip(".")
        for start in filter(None, (name[: each.start()] for each in _NAME_BREAK.finditer(name))):
            beside = path.with_name(start)
            if beside in self._by_name.get(start, ()):
                return beside
            if path.suffix.lower() in _DERIVED and beside in self._by_stem:
                return self._by_stem[beside]
        return None

    def _described_in(self, text: str) -> Path | None:
        names = sorted(self._by_name.keys() & _FILE_NAME.findall(text))
        digests = set(HEX_DIGEST.findall(text.lower())) if names else set()
        sizes = set(_SIZE.findall(text)) if names else set()
        algorithms = {DIGESTS[len(each)] for each in digests if len(each) in DIGESTS}
        for path in (path for name in names for path in self._by_name[name]):
            old = (self._digest(path, each) for each in algorithms)
            if str(path.stat().st_size) in sizes or digests.intersection(old):
                return path
        return None
