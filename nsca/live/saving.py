"""Saving the live signal as a CSV recording that is valid at every moment."""

import io
import os
import time
from pathlib import Path

import numpy as np

from nsca_core.arrays import MICROVOLTS, Floats
from nsca_core.errors import Argument, BadSettings
from nsca_core.words import clock

SYNC_EVERY_S = 1.0


def check_target(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        problem = f"{path}: the signal is saved as CSV."
        raise BadSettings(f"{problem} Give ", Argument("save"), " a name ending in .csv.")
    if os.path.lexists(path):
        problem = f"{path} exists, and is never overwritten."
        raise BadSettings(f"{problem} Give ", Argument("save"), " a new name.")


def _closed_to_others(path: str, flags: int) -> int:
    return os.open(path, flags, 0o660)


class Saver:
    """Flushes each block as whole lines, so that nothing is lost if the process is killed."""

    def __init__(self, path: Path, fs: float, leads: int, unit: str = MICROVOLTS) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = open(path, "xb", opener=_closed_to_others)  # noqa: SIM115 - see `close`
        self._fs, self._count, self._synced_at = fs, 0, time.monotonic()
        titles = ["time (s)", *(f"Abdomen {number + 1} ({unit})" for number in range(leads))]
        self._file.write(",".join(titles).encode() + b"\n")

    def write(self, block: Floats) -> None:
        times = (self._count + np.arange(block.shape[1])) / self._fs
        lines = io.BytesIO()
        np.savetxt(lines, np.vstack([times, block]).T, ["%.6f"] + ["%.10g"] * len(block), ",")
        self._file.write(lines.getvalue())
        self._file.flush()
        self._count += times.size
        if time.monotonic() - self._synced_at > SYNC_EVERY_S:
            self._sync()

    def skip(self, samples: int) -> None:
        """Leave a gap, which the next row's time shows."""
        self._count += samples

    def close(self) -> str:
        """Close the file, and return a message that says what was saved."""
        saved = f"The leads are saved in {self._file.name}, up to {clock(self._count / self._fs)}."
        with self._file:
            self._file.flush()
            self._sync()
        return saved

    def _sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced_at = time.monotonic()
