"""EDF+ with annotations, written a second at a time: edfio would need the whole signal."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats

LARGEST = 2**15 - 1
SPARE_BYTES = 16  # in each second, for its time stamp


class Annotation(NamedTuple):
    time_s: float
    text: str
    duration_s: float = 0.0

    def __str__(self) -> str:
        duration = f"\x15{self.duration_s:.4f}" if self.duration_s else ""
        return f"{self.time_s:+.4f}{duration}\x14{self.text}\x14"


def write_edf(
    path: Path,
    pieces: Iterable[Floats],
    fs: int,
    length: int,
    largest: float,
    annotations: Iterable[Annotation],
    unit: str,
) -> None:
    """Write the fetal ECG with its annotations. EDF has no missing value: gaps are 0.

    ``pieces`` have ``length`` samples in all, and none has a magnitude above ``largest``.
    """
    seconds = math.ceil(length / fs)
    peak = _rounded_up(largest)
    by_second: list[list[str]] = [[] for _ in range(seconds)]
    for each in sorted(annotations):
        second = min(max(int(each.time_s), 0), seconds - 1)
        by_second[second].append(str(each))
    words = (SPARE_BYTES + max(len("\0".join(each)) for each in by_second)) // 2
    with open(path, "wb") as file:
        file.write(_header(seconds, fs, peak, unit, words))
        for second, samples in enumerate(_seconds(pieces, fs)):
            notes = [f"+{second}\x14\x14", *by_second[second]]
            file.write(np.rint(np.nan_to_num(samples) * LARGEST / peak).astype("<i2").tobytes())
            file.write("\0".join(notes).encode().ljust(2 * words, b"\0"))


def gap_annotations(pieces: Iterable[Floats], fs: int) -> Iterator[Annotation]:
    """Where the signal stops and resumes. The padding of the last second counts as a gap."""
    has_signal = True
    for second, samples in enumerate(_seconds(pieces, fs)):
        for at in np.flatnonzero(np.diff(np.isfinite(samples), prepend=has_signal)):
            has_signal = not has_signal
            yield Annotation(second + at / fs, "Signal resumes" if has_signal else "No signal")


def _rounded_up(peak: float) -> float:
    """Round up to one significant digit, which fits the header's eight characters."""
    step = 10.0 ** max(math.floor(math.log10(peak or 1)), -5)
    return float(f"{(math.floor(peak / step) + 1) * step:.1g}")


def _seconds(pieces: Iterable[Floats], fs: int) -> Iterator[Floats]:
    held: Floats = np.empty(0)
    for piece in pieces:
        held = np.append(held, piece)
        whole, held = np.split(held, [held.size // fs * fs])
        yield from whole.reshape(-1, fs)
    if held.size:
        yield np.pad(held, (0, fs - held.size), constant_values=np.nan)


def _header(seconds: int, fs: int, peak: float, unit: str, annotation_words: int) -> bytes:
    """The fields in the standard's order, grouped by their width in characters."""
    fields: list[tuple[int, tuple[object, ...]]] = [
        (8, (0,)),
        (80, ("X X X X", "Startdate X X X nsca")),  # the patient and the date are unknown
        (8, ("01.01.85", "00.00.00", 3 * 256)),
        (44, ("EDF+C",)),
        (8, (seconds, 1)),
        (4, (2,)),
        (16, ("Fetal ECG", "EDF Annotations")),
        (80, ("", "")),
        (8, (unit, "", f"{-peak:g}", -1, f"{peak:g}", 1, -LARGEST, -LARGEST - 1, LARGEST, LARGEST)),
        (80, ("", "")),
        (8, (fs, annotation_words)),
        (32, ("", "")),
    ]
    return "".join(str(value).ljust(width) for width, values in fields for value in values).encode()
