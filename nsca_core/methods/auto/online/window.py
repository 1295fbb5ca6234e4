"""The last few seconds of the leads, as recorded and as filtered."""

from dataclasses import dataclass
from math import floor

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, as_float32, samples
from nsca_core.maternal import detection
from nsca_core.settings import PeakSettings
from nsca_core.signals.leads import conditioned, without_zero_packets
from nsca_core.stages.inputs import LARGEST, Leads, ingest

MEMORY_S = 16.0
# The filters run forwards and backwards over at least this much: enough to detect mains hum. The
# newest part of their output is provisional, and is replaced until it has settled.
FILTERED_S, PROVISIONAL_S = 2.0, 1.2
GRID = detection.STEP  # lengths are multiples of the maternal detector's step, the coarsest one


@dataclass(frozen=True)
class Excerpt:
    """Filtered leads at the working rate, up to the present. Missing samples are zero."""

    start_s: float
    signal: Floats
    missing: Mask

    @property
    def end_s(self) -> float:
        return self.start_s + self.signal.shape[1] / WORKING_HZ

    def positions(self, times_s: Floats, fs: float = WORKING_HZ) -> Floats:
        """The times that lie inside the excerpt, as fractional samples at ``fs``."""
        inside = (times_s >= self.start_s) & (times_s < self.end_s - GRID / WORKING_HZ)
        return (times_s[inside] - self.start_s) * fs

    def span(self, start_s: float, end_s: float, fs: float) -> slice:
        """The samples at ``fs`` between two times."""
        start, stop = round((start_s - self.start_s) * fs), round((end_s - self.start_s) * fs)
        return slice(max(start, 0), max(stop, 0))


class Window:
    def __init__(self, fs: float, leads: int, band: PeakSettings) -> None:
        self.fs, self.received, self._band = fs, 0, band
        self.faults: tuple[str, ...] = ("",) * leads
        self._recorded: Floats = np.empty((leads, 0))
        self._signal: Floats = np.zeros((leads, samples(MEMORY_S)), np.float32)
        self._missing = np.ones(self._signal.shape, dtype=bool)
        self._length = 0  # the number of working samples filtered so far

    @property
    def now_s(self) -> float:
        return self._length / WORKING_HZ

    def extend(self, block: Floats) -> None:
        block = np.where(np.abs(block) < LARGEST, block, np.nan)
        self._recorded = np.hstack([self._recorded, block])[:, -samples(MEMORY_S + 1, self.fs) :]
        self.received += block.shape[1]
        length = GRID * round(self.received / self.fs * WORKING_HZ / GRID)
        # A whole second is a whole number of samples at both rates.
        start_s = max(floor(length / WORKING_HZ - FILTERED_S), 0)
        recorded = without_zero_packets(self._recorded_from(start_s))
        filtered = conditioned(recorded, self.fs, self._band.low_hz, self._band.high_hz)
        signal, missing, self.faults = filtered.signal, filtered.missing, filtered.faults
        wanted = length - round(start_s * WORKING_HZ)
        fresh = np.arange(max(wanted - samples(PROVISIONAL_S), 0), wanted)
        fresh = np.minimum(fresh, signal.shape[1] - 1)
        self._signal = np.roll(self._signal, self._length - length, axis=1)
        self._missing = np.roll(self._missing, self._length - length, axis=1)
        self._signal[:, -fresh.size :] = np.where(missing[:, fresh], 0, signal[:, fresh])
        self._missing[:, -fresh.size :] = missing[:, fresh]
        self._length = length

    def since(self, start_s: float) -> Excerpt:
        count = GRID * floor((self.now_s - max(start_s, 0)) * WORKING_HZ / GRID)
        count = min(max(count, GRID), self._signal.shape[1])
        start_s = (self._length - count) / WORKING_HZ
        return Excerpt(start_s, as_float32(self._signal[:, -count:]), self._missing[:, -count:])

    def as_recorded(self, start_s: float) -> tuple[float, Leads]:
        """The leads for the offline stages, and the exact time at which they start."""
        signal = self._recorded_from(max(start_s, self.now_s - MEMORY_S, 0))
        return (self.received - signal.shape[1]) / self.fs, ingest(signal, signal[:0], self.fs)

    def _recorded_from(self, start_s: float) -> Floats:
        return self._recorded[:, round(start_s * self.fs) - self.received :]
