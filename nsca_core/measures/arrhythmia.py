"""Tachy- and bradyarrhythmias, distinguished from sinus rate changes by onset and regularity.

The sinus rate changes over several beats and rarely stays constant. A re-entry tachycardia or a
block starts and ends within one beat, and has a constant rate in between. Rates are logarithms
here, so that a difference is a ratio.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nsca_core.arrays import Floats, Mask
from nsca_core.compiled import compiled
from nsca_core.measures.episodes import EXCURSION_S
from nsca_core.measures.heart_rate import (
    FAST_BPM,
    NEVER_SINUS_BPM,
    NORMAL_BPM,
    RARELY_SINUS_BPM,
    SLOW_BPM,
)
from nsca_core.measures.pauses import SUSTAINED, is_steady
from nsca_core.signals.windows import runs

BLOCKED_BPM = NORMAL_BPM[1] / 2
SMOOTHED = 5  # intervals in the running median (the "level"), which ignores two outliers
STEP = np.log(1.2)  # the minimum change of level across one interval
ALL_AT_ONCE = 0.75  # the share of the whole change of rate that the step must make
# A rate is constant if REGULAR of its intervals are steady, and the middle 80 % of its levels lie
# within a range of HELD. Decelerations with steep edges vary by more.
REGULAR, HELD = 0.5, 0.12
NEW_RATIO = np.log(1.3)  # a larger jump, as from 2:1 to 3:1 block, doesn't count as drift
HELD_INTERVALS = 64  # a long stretch is judged in parts, since any rate drifts over minutes
LONGEST_SKIPPED_S = 1.0  # a step can still be seen across a pause or a missed beat


def find_arrhythmias(beats: Floats, intervals: Floats) -> tuple[Mask, Mask]:
    """The intervals of tachyarrhythmias, and of bradyarrhythmias. Pauses and losses are NaN."""
    known = np.flatnonzero(np.isfinite(intervals))
    fast, slow = np.zeros((2, intervals.size), dtype=bool)
    if known.size >= SUSTAINED:
        rates = _Rates(beats[known], intervals[known])
        for stretch in (*rates.beyond_sinus(), *rates.between_steps(1)):
            fast[known[stretch]] = True
        for stretch in (*rates.blocked_throughout(), *rates.between_steps(-1)):
            slow[known[stretch]] = True
    return fast, slow & ~fast


@dataclass(frozen=True)
class _Rates:
    """The known intervals in a row, each with the beat that ends it."""

    beats: Floats
    intervals: Floats

    @cached_property
    def rate(self) -> Floats:
        return np.log(60 / self.intervals)

    @cached_property
    def level(self) -> Floats:
        return scipy.ndimage.median_filter(self.rate, SMOOTHED, mode="mirror")

    def beyond_sinus(self) -> Iterator[slice]:
        for start, stop in runs(self.level > np.log(RARELY_SINUS_BPM)).tolist():
            if np.sum(self.level[start:stop] > np.log(NEVER_SINUS_BPM)) >= SUSTAINED:
                yield slice(start, stop)

    def blocked_throughout(self) -> Iterator[slice]:
        """A block throughout the record, which leaves no onset or sinus rate to compare with."""
        if self.level.max() < np.log(BLOCKED_BPM) and self._is_held(slice(None)):
            yield slice(None)

    def between_steps(self, sign: int) -> Iterator[slice]:
        """Stretches where the rate steps up from its surroundings, or down if ``sign`` is -1."""
        height = sign * self.level
        limit_bpm = max(NORMAL_BPM) if sign > 0 else min(NORMAL_BPM)
        steps = height[2:] - height[:-2]
        for before in np.flatnonzero(np.abs(steps) > STEP).tolist():
            inside = before + 2 if steps[before] > 0 else before
            if sign * (self.level[inside] - np.log(limit_bpm)) > 0:
                stretch = slice(*_run_above(height, height[before] + steps[before] / 2, inside))
                if stretch.stop - stretch.start >= SUSTAINED and self._is_abnormal(stretch, sign):
                    yield stretch

    def _is_abnormal(self, stretch: slice, sign: int) -> bool:
        bpm, count = np.exp(np.median(self.rate[stretch])), self.rate.size
        edges = (stretch.start, -1), (stretch.stop - 1, 1)
        steps = [self._is_a_step(*edge) for edge in edges if 0 <= sum(edge) < count]
        if bpm > RARELY_SINUS_BPM:
            return sign > 0 and any(steps)
        # Just above the normal range, flag only stretches long enough to be mistaken for
        # accelerations.
        lasts = self.intervals[stretch].sum() > EXCURSION_S
        fastest_bpm = NORMAL_BPM[1] if lasts else FAST_BPM
        is_out = bpm < SLOW_BPM if sign < 0 else bpm > fastest_bpm
        return bool(is_out and all(steps) and self._is_held(stretch))

    def _is_a_step(self, edge: int, outward: int) -> bool:
        """Whether the rate changes abruptly at this edge, and is nearer to normal outside it."""

        def levels(*offsets: int) -> Floats:
            return self.level.take(edge + outward * np.array(offsets), mode="clip")

        around = slice(max(edge - 1, 0), edge + 2)
        skipped_s = np.diff(self.beats[around]) - self.intervals[around][1:]
        step = max(np.ptp(levels(-1, 1)), np.ptp(levels(0, 2)))
        inside, outside = ends = levels(-SMOOTHED, SMOOTHED)
        inner, outer = np.abs(ends - np.log(NORMAL_BPM).mean())
        is_sudden = step > max(STEP, ALL_AT_ONCE * abs(inside - outside))
        return bool(is_sudden and outer < inner and skipped_s.max() < LONGEST_SKIPPED_S)

    def _is_held(self, stretch: slice) -> bool:
        changes = np.diff(self.level[stretch], prepend=self.level[stretch][0])
        levels = np.cumsum(np.where(np.abs(changes) > NEW_RATIO, 0, changes))
        parts = np.array_split(levels, max(levels.size // HELD_INTERVALS, 1))
        wander = np.median([np.ptp(np.quantile(part, [0.1, 0.9])) for part in parts])
        return bool(is_steady(self.intervals[stretch]).mean() > REGULAR and wander < HELD)


@compiled
def _run_above(values: Floats, limit: float, inside: int) -> tuple[int, int]:
    """The start and stop of the run of values above ``limit`` that holds the index ``inside``."""
    start, stop = inside, inside + 1
    while start > 0 and values[start - 1] > limit:
        start -= 1
    while stop < values.size and values[stop] > limit:
        stop += 1
    return start, stop
