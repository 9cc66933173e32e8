"""What the bundle's time stamps and digests show."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from cuemark import Key, ReadOptions
from cuemark._support.atomic import StrPath
from cuemark.files.discover import sources
from cuemark.timestamps.digests import commitment_in, file_digest, load_digest, stamp_path

from .checks import SkippedError, UncheckedError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate


def spelled(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def is_before(time: datetime, model_date: date | None) -> bool:
    """A model's day counts from its start, since nothing says at what hour it was made."""
    return model_date is None or time.astimezone(UTC).date() < model_date


class DatedFiles:
    def __init__(
        self, folder: Path, certificates: "list[Certificate] | None", model_date: date | None
    ) -> None:
        self.digests = sorted(folder.glob("*.digest"))
        files = [*sorted(folder.glob("*.commit")), *self.digests]
        self.stamped = [path for path in files if stamp_path(path).exists()]
        self._certificates = certificates
        self._model_date = model_date

    def _time(self, path: Path, key: Key) -> datetime:
        from cuemark.timestamps.rfc3161 import stamped_time

        if commitment_in(path) != key.commitment:
            raise ValueError(f"{path.name} is about another key")
        return stamped_time(path, self._certificates)

    def check_stamp(self, key: Key, is_witnessed: bool) -> str:
        """A digest names the commitment, so its stamp dates the key as well."""
        earliest = min((self._time(path, key) for path in self.stamped), default=None)
        if is_witnessed:
            return "the issuer's receipt dates the key, so it needs no stamp"
        if earliest is None:
            raise UncheckedError("no authority has dated this key: the bundle holds no stamp")
        if not is_before(earliest, self._model_date):
            raise ValueError(
                f"the key is dated {spelled(earliest)}, which is not before the model's date, "
                f"{self._model_date}: it could have been fitted to the model"
            )
        if self._certificates is None:
            raise SkippedError(
                f"claims a date of {spelled(earliest)}: give --authority-cert to check that"
            )
        before = f", before the model's date, {self._model_date}" if self._model_date else ""
        return f"the key existed on {spelled(earliest)}{before}; a stamp does not limit tries"

    def check_digest(self, key: Key, marked: StrPath | None, options: ReadOptions) -> str:
        if not self.digests:
            raise UncheckedError("no digest says what the owner had published, or since when")
        records = {path: load_digest(path) for path in self.digests}
        for path, record in records.items():
            if record.commitment != key.commitment:
                raise ValueError(f"{path.name} is about another key")
        if marked is None:
            raise SkippedError("give --marked to compare the published files with their digests")
        files = {each.name: file_digest(each.path) for each in sources(Path(marked), options)}
        known = {digest for record in records.values() for digest in record.files.values()}
        new = [name for name, digest in files.items() if digest not in known]
        changed = [name for name in new if any(name in each.files for each in records.values())]
        if changed or len(new) == len(files):
            raise ValueError(f"{(changed or new)[0]} is not as any digest records it")
        if new:
            raise UncheckedError(f"{len(new)} of {len(files)} files are in no digest: {new[0]}")
        times = {path: self._time(path, key) for path in self.digests if path in self.stamped}
        first_seen: dict[str, datetime] = {}
        for path in sorted(times, key=times.__getitem__, reverse=True):
            first_seen |= dict.fromkeys(records[path].files.values(), times[path])
        return self._dated(len(files), [first_seen.get(digest) for digest in files.values()])

    def _dated(self, count: int, times: list[datetime | None]) -> str:
        said = f"the published files, {count:,} in all, are as recorded"
        dated = [each for each in times if each]
        if self._certificates is None or len(dated) < count:
            undated = f"{said}, but no checked stamp says since when"
            if self._model_date or self._certificates:
                raise UncheckedError(undated)
            return undated
        if late := sum(not is_before(each, self._model_date) for each in dated):
            raise UncheckedError(f"{said}, but {late:,} only after the model's date")
        return f"{said}, by {spelled(max(dated))}"
