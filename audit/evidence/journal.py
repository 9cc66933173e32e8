"""The journal: one line of ASCII JSON per answer, on disk before the next is awaited."""

import json
import os
import threading
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cuemark import stored

from ..models.interface import MAX_ANSWER_CHARACTERS, Answer, Request

MAX_JOURNAL_BYTES = 2 << 30


class Entry(NamedTuple):
    request: Request
    answer: Answer


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def read_journal(path: Path) -> tuple[list[Entry], int]:
    """Return the entries and the bytes they take. A last line that a crash tore is not counted."""
    data = stored.read_bytes(path, MAX_JOURNAL_BYTES) if path.exists() else b""
    entries = []
    whole = data.rfind(b"\n") + 1
    if _is_complete(data[whole:]):
        whole = len(data)
    for number, line in enumerate(data[:whole].split(b"\n"), 1):
        if line.strip():
            place = f"{path}, line {number}"
            record = stored.parse_object(line, place, "journal")
            with stored.blaming(place):
                request = Request(
                    stored.field(record, "id", str),
                    stored.field(record, "prompt", str),
                    stored.field(record, "seed", int),
                )
                entries.append(Entry(request, Answer.from_record(record)))
    return entries, whole


def _is_complete(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


class Journal:
    """Appends to a journal, from any thread."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        entries, whole = read_journal(path)
        self.answers = {entry.request.id: entry.answer for entry in entries}
        with open(path, "a+b") as file:
            if file.seek(0, os.SEEK_END) > whole:
                file.truncate(whole)
            file.seek(max(whole - 1, 0))
            if file.read(1) not in (b"", b"\n"):
                file.write(b"\n")

    def append(self, request: Request, answer: Answer) -> None:
        # Through JSON and back, so that the audit scores what a verifier will read: two halves of
        # a surrogate pair, for one, become a single character.
        answer = replace(answer, text=answer.text[:MAX_ANSWER_CHARACTERS])
        answer = Answer.from_record(json.loads(json.dumps(answer.to_record())))
        record = request._asdict() | {"received": now()} | answer.to_record()
        with self._lock, open(self._path, "ab") as file:
            file.write(json.dumps(record).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
            self.answers[request.id] = answer
