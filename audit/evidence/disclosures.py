"""The record, beside a key, of how much of its watermark each service has been sent."""

import json
import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from cuemark import CuemarkError, Key, stored

from .journal import now

FORMAT_VERSION = 1
_KIND = "disclosure"
_THIS_MACHINE = ("127.0.0.1", "::1", "0.0.0.0")


class Disclosure(NamedTuple):
    """An audit has sent a service so many of the watermark's first `characters`."""

    service: str
    audit: str
    characters: int
    time: str


def service_of(model: stored.Record) -> str:
    """A server may remember across its models and paths, so its host and port are what counts."""
    if "endpoint" not in model:
        return f"{model.get('kind')} {' '.join(str(model.get('name')).casefold().split())}"
    parts = urlsplit(str(model["endpoint"]))
    host = "localhost" if parts.hostname in _THIS_MACHINE else parts.hostname
    return f"{host}:{parts.port}" if parts.port not in (None, 80, 443) else str(host)


class Disclosures:
    """One line of JSON for each, only ever appended. A key with no file has no record."""

    def __init__(self, key: Key, model: stored.Record) -> None:
        self.path: Path | None = key.path and key.path.with_suffix(".sent")
        self.service = service_of(model)
        self._commitment = key.commitment

    def read(self) -> list[Disclosure]:
        if self.path is None or not self.path.exists():
            return []
        found = []
        lines = stored.read_bytes(self.path).removeprefix(b"\xef\xbb\xbf").split(b"\n")
        for number, line in enumerate(lines, 1):
            if line.strip():
                place = f"{self.path}, line {number}"
                record = stored.parse(line, place, _KIND, FORMAT_VERSION)
                with stored.blaming(place):
                    fields = Disclosure.__annotations__.items()
                    entry = Disclosure(*(stored.field(record, name, kind) for name, kind in fields))
                if (entry.service, record.get("commitment")) == (self.service, self._commitment):
                    found.append(entry)
        return found

    def most_sent(self) -> int:
        return max((each.characters for each in self.read()), default=0)

    def refuse_beyond(self, characters: int) -> None:
        """Stop an audit that takes for secret what the service has been sent."""
        for each in self.read():
            if each.characters > characters:
                raise CuemarkError(
                    f"{self.service} was sent characters of this mark that the audit must keep "
                    f"secret, on {each.time} (see {self.path}), so no verdict would prove "
                    "anything. Use another key, or --stateless if you run a server without state"
                )

    def note(self, audit: str, characters: int) -> None:
        """Call it before they are sent."""
        own = (each.characters for each in self.read() if each.audit == audit)
        if self.path is None or characters <= max(own, default=0):
            return
        entry = Disclosure(self.service, audit, characters, now())._asdict()
        record = stored.header(_KIND, FORMAT_VERSION) | {"commitment": self._commitment} | entry
        with open(self.path, "a+b") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
            gap = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(gap + json.dumps(record).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
