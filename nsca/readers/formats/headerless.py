"""Monitors' files that hold plain counts, with no header to describe them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from nsca.readers.contents import COPY_AGAIN, Channel, Contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

START = np.dtype("<u4")  # seconds since 1970, or 0
FETAL, LAST = [("FHR1", "<u2"), ("FHR2", "<u2")], [("TOCO", "u1"), ("status", "u1")]
SAMPLES = [np.dtype(FETAL + LAST), np.dtype([*FETAL, ("MHR", "<u2"), *LAST])]  # .fhr and .fhrm
RATE_STEP_BPM, TOCO_STEP, FHRMA_HZ = 0.25, 0.5, 4.0
JUDGED_BYTES = 2**20
MONICA_HZ, COUNT = 300.0, np.dtype("<i4")
MONICA_RATES = {".ch1": 1, ".ch2": 1, ".ch3": 1, ".ch4": 3}  # as multiples of MONICA_HZ


def open_fhr(path: Path) -> Contents:
    """The traces of FHRMA and of OpenCTG, whose ``.fhr`` is FHRMA's ``.fhrm``.

    So a sample's size is the lag at which most bytes repeat, and the suffix only breaks a tie.
    """
    data = np.fromfile(path, np.uint8, JUDGED_BYTES)[START.itemsize :]
    layouts = SAMPLES[::-1] if path.suffix.lower().endswith("m") else SAMPLES
    sample = min(layouts, key=lambda s: np.sum(data[s.itemsize :] != data[: -s.itemsize]) // 8)
    length, rest = divmod(path.stat().st_size - START.itemsize, sample.itemsize)
    if rest or length < 0:
        cause = "It ends within a sample, so it is cut short or is not FHRMA's format."
        raise BadRecord(f"{cause} {COPY_AGAIN}")
    rates = [name for name in sample.names or () if "HR" in name]
    channels = [Channel(name, "bpm") for name in rates] + [Channel("TOCO")]
    steps = [RATE_STEP_BPM] * len(rates) + [TOCO_STEP]
    start = int(np.fromfile(path, START, 1)[0])

    def read(chosen: Sequence[int], first: int, stop: int) -> Floats:
        offset = START.itemsize + first * sample.itemsize
        rows = np.fromfile(path, sample, stop - first, offset=offset)
        return np.array([rows[channels[n].label] * steps[n] for n in chosen])

    started = datetime.fromtimestamp(start, UTC).isoformat() if start else ""
    return Contents("FHRMA", channels, FHRMA_HZ, length, read, recorded_at=started)


def open_monica(path: Path) -> Contents:
    """The export of Monica's DK program: a file of counts for each lead."""
    cased = str.upper if path.suffix.isupper() else str.lower
    beside = {path.with_suffix(cased(suffix)): rate for suffix, rate in MONICA_RATES.items()}
    files = [file for file in beside if file.is_file()]
    lengths = [file.stat().st_size // (COUNT.itemsize * beside[file]) for file in files]
    if max(lengths) - min(lengths) > MONICA_HZ:
        raise BadRecord(f"Its files .ch1 to .ch4 differ in length. {COPY_AGAIN}")

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        offset = start * COUNT.itemsize
        leads = [np.fromfile(files[n], COUNT, stop - start, offset=offset) for n in chosen]
        return np.array(leads, float)

    channels = [Channel(file.suffix[1:], rate=beside[file], is_lead=True) for file in files]
    return Contents("Monica", channels, MONICA_HZ, min(lengths), read)
