"""The ``.fhr`` files of the FHRMA toolbox: two fetal heart rates and a TOCO, at 4 Hz."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from nsca.readers.contents import COPY_AGAIN, Channel, Contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

START = np.dtype("<u4")  # seconds since 1970, or 0
SAMPLE = np.dtype([("FHR1", "<u2"), ("FHR2", "<u2"), ("TOCO", "u1"), ("status", "u1")])
STEPS = {Channel("FHR1", "bpm"): 0.25, Channel("FHR2", "bpm"): 0.25, Channel("TOCO"): 0.5}
FS_HZ = 4.0


def open_fhr(path: Path) -> Contents:
    length, rest = divmod(path.stat().st_size - START.itemsize, SAMPLE.itemsize)
    if rest or length < 0:
        cause = "It ends within a sample, so it is cut short or is not FHRMA's format."
        raise BadRecord(f"{cause} {COPY_AGAIN}")
    channels, start = list(STEPS), int(np.fromfile(path, START, 1)[0])

    def read(chosen: Sequence[int], first: int, stop: int) -> Floats:
        offset = START.itemsize + first * SAMPLE.itemsize
        rows = np.fromfile(path, SAMPLE, stop - first, offset=offset)
        return np.array([rows[channels[n].label] * STEPS[channels[n]] for n in chosen])

    started = datetime.fromtimestamp(start, UTC).isoformat() if start else ""
    return Contents("FHRMA", channels, FS_HZ, length, read, recorded_at=started)
