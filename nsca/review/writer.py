"""A background thread that writes saved corrections through to the datasets and the catalogue."""

import threading
import time
from collections.abc import Iterable

from nsca.storage.corrections.log import log_paths
from nsca.storage.corrections.results import write_through
from nsca.storage.store.results import Label

PAUSE_S = 2.0  # without an edit, before results are rewritten
PAUSE_SHARE = 1 / 3000  # of the record's duration: about the time a rewrite takes, slowing edits
RETRY_S = 10.0  # while a run holds the label, or the disk is full


class BackgroundWriter:
    """Rewrites results once editing pauses, starting with corrections left by an earlier review."""

    def __init__(self, labels: Iterable[Label]) -> None:
        corrected = (each for each in labels if any(log_paths(each.store, each.name)))
        self._pending = {each.name: each for each in corrected}
        self._due_at, self._closed = 0.0, threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def request(self, label: Label, duration_s: float) -> None:
        self._due_at = time.monotonic() + max(PAUSE_S, PAUSE_SHARE * duration_s)
        self._pending[label.name] = label

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._write()

    def _work(self) -> None:
        while not self._closed.wait(PAUSE_S):
            if time.monotonic() >= self._due_at:
                self._write()
                self._closed.wait(RETRY_S if self._pending else 0)

    def _write(self) -> None:
        for name in list(self._pending):
            label = self._pending.pop(name)
            if not write_through(label):
                self._pending[name] = label
