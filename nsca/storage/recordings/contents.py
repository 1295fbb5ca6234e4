"""What a format's reader says of a file, before any channel is chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import Floats, Integers
from nsca_core.errors import BadRecord
from nsca_core.signals.limits import check_duration

# Reads samples ``start`` to ``stop`` of some channels that share a rate, as (channel, time).
Read = Callable[[Sequence[int], int, int], Floats]

MICROVOLTS_IN = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
SPELLINGS = {"µ": "u", "μ": "u", "â": "", "micro": "u", "milli": "m", "volts": "v", "volt": "v"}


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str = ""
    rate: float = 1.0  # as a multiple of the file's rate
    unusable: str = ""  # why it can't be a lead

    @property
    def microvolts(self) -> float | None:
        """How many there are in its unit; None if that is no known voltage."""
        unit = self.unit.strip().lower()
        for spelling, plain in SPELLINGS.items():
            unit = unit.replace(spelling, plain)
        return MICROVOLTS_IN.get(unit)


@dataclass(frozen=True)
class Contents:
    format: str
    channels: Sequence[Channel]
    fs: float | None  # None if the file doesn't say
    length: int  # in samples at ``fs``
    read: Read
    notes: tuple[str, ...] = ()
    mentions_scalp: bool = False  # somewhere, though perhaps in no channel's label
    beat_marks: Callable[[], Floats] | None = None  # annotations inside the file, in samples


def with_gaps(read: Read, stored_at: Integers, true_at: Integers, stored_length: int) -> Read:
    """A reader on the true time axis, for samples that are stored without their gaps.

    Each unbroken piece starts at sample ``stored_at`` of the file and at ``true_at`` in time.
    """
    sizes = np.diff(stored_at, append=stored_length)

    def read_true(channels: Sequence[int], start: int, stop: int) -> Floats:
        result = np.full((len(channels), stop - start), np.nan)
        for piece in np.flatnonzero((true_at < stop) & (true_at + sizes > start)):
            first, last = max(start, true_at[piece]), min(stop, true_at[piece] + sizes[piece])
            shift = stored_at[piece] - true_at[piece]
            result[:, first - start : last - start] = read(channels, first + shift, last + shift)
        return result

    return read_true


def cut_short(file: str, held: int, promised: int, what: str, promised_s: float) -> BadRecord:
    """The error for a file with less than its header promises, unless the promise is absurd."""
    check_duration(promised_s, at_least=False)
    return BadRecord(
        f"{file} is cut short: it holds {held} {what}, and its header says {promised}. "
        "If it is still being copied, a later run will take it; else copy it again."
    )
