"""Spacing requests out, across threads."""

import threading
import time


class StoppedError(Exception):
    """The audit is ending, so no further request may start."""


class Pacer:
    def __init__(self, per_minute: float | None) -> None:
        self._interval = 60 / per_minute if per_minute else 0.0
        self._next = 0.0
        self._lock = threading.Lock()
        self.stopping = threading.Event()

    def hold_back(self, seconds: float) -> None:
        """Delay every thread: a server that asks one request to wait means them all."""
        with self._lock:
            self._next = max(self._next, time.monotonic() + seconds)

    def sleep(self, seconds: float) -> None:
        if self.stopping.wait(seconds):
            raise StoppedError

    def wait_for_turn(self) -> None:
        remaining = 0.0
        while True:
            self.sleep(remaining)
            with self._lock:
                now = time.monotonic()
                remaining = self._next - now
                if remaining <= 0:
                    self._next = now + self._interval
                    return
