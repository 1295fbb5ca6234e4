"""Estimating the sampling rate and the lost rows from a column of time stamps or row numbers.

The model is ``stamp = position * step + delay``, where a row's position counts lost rows too. The
delay is bounded by the stamps' resolution or by a packet's length, so a larger jump is a gap.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import MAD_OF_NORMAL, Floats, Integers

BLOCK = 2**18  # rows that are fitted at a time
CATCH_UP = 8  # after a late stamp, the delay is back to normal within this many stamps
FEWEST_PACKETS, LONGEST_PACKET = 3, 40_000  # a count, and a length in rows
JITTERS = 4.0  # standard deviations of a step, beyond which rows were lost
MOST_SET_BACK = 3  # backward jumps of the clock that are allowed in a block


@dataclass
class Clock:
    """``lost`` maps a row to the number missing before it. Times are in the unit of the stamps."""

    lost: Counter[int] = field(default_factory=Counter)
    places: float = 0.0  # the number of sample intervals in ``span``
    span: float = 0.0
    error: float = 0.0  # of the span
    is_coarse: bool = False
    set_back: int = 0

    @property
    def step(self) -> float:
        return self.span / self.places

    def rate(self, unit_s: float) -> float:
        """In Hz; a whole number if that is within the error of the stamps."""
        rate = 1 / (self.step * unit_s)
        is_whole = rate >= 1 and abs(rate - round(rate)) <= rate * self.error / self.span
        return float(round(rate)) if is_whole else rate


def fit_clock(
    read: Callable[[int, int], Floats], length: int, known_lost: Counter[int] | None = None
) -> Clock | None:
    """Fit a clock to the stamps that ``read`` returns; None if they don't increase.

    ``known_lost`` has the rows that a counter has shown to be missing.
    """
    clock, start = Clock(Counter(known_lost)), 0
    gaps = np.array(sorted(clock.lost.items()), dtype=int).reshape(-1, 2)
    before = np.append(0, np.cumsum(gaps[:, 1]))
    while start < length - 1:
        stop = length if length - start < 2 * BLOCK else start + BLOCK
        stamps = read(start, stop)
        rows = start + np.flatnonzero(np.isfinite(stamps))
        places = rows + before[np.searchsorted(gaps[:, 0], rows, side="right")]
        last = _fit_block(clock, rows, places, stamps[rows - start])
        if last is None:
            return None
        start = stop if stop == length else max(last - 1, start + BLOCK // 2)
    return clock if clock.span > 0 else None


def _fit_block(clock: Clock, rows: Integers, places: Integers, stamps: Floats) -> int | None:
    """Add a block to the clock, and return the last row whose stamp was used."""
    if rows.size < 2:
        return None
    used = _packet_starts(places, stamps)
    clock.is_coarse |= used.size < rows.size / 2
    rows, places, stamps = rows[used], places[used], stamps[used] - stamps[0]
    counts, steps = np.diff(places), np.diff(stamps)
    if counts.size == 0 or (usual := float(np.median(steps / counts))) <= 0:
        return None
    # Rounded stamps bias the median, so the first estimate is the mean of the steps close to it.
    ordinary = np.abs(steps - usual * counts) < 0.5 * usual * counts + _resolution(steps, usual)
    step = steps[ordinary].sum() / counts[ordinary].sum()
    jitter = np.median(np.abs(steps - step * counts)) / MAD_OF_NORMAL
    for _ in range(2):  # the second time with a step from the whole block
        jumps = _jumps(stamps - step * places)
        limit = max(0.5 * step, JITTERS * jitter)
        skips = jumps > limit
        # Too few stamps follow the last ones to tell a delay from a gap, so require more there.
        skips[1 - CATCH_UP :] &= jumps[1 - CATCH_UP :] > 2 * limit - 0.5 * step
        set_back = jumps < -max(limit, CATCH_UP * step * np.median(counts))
        steady = ~(skips | set_back)
        if steps[steady].sum() <= 0:
            return None
        step = steps[steady].sum() / counts[steady].sum()
    if set_back.sum() > MOST_SET_BACK:
        return None
    delays = stamps - step * places
    jumps = _jumps(delays)
    jumps[skips] += _lateness(delays, np.flatnonzero(skips), np.append(0, np.cumsum(~steady)))
    missing = np.rint(jumps[skips] / step).astype(int)
    clock.lost.update(dict(zip(rows[1:][skips].tolist(), missing.tolist(), strict=True)))
    clock.set_back += int(set_back.sum())
    # A long gap's length in rows is itself estimated from the step, so it can't refine the step.
    left_out = set_back | (skips & (jumps > 100 * step))
    filled = places + np.append(0, np.cumsum(np.where(skips, np.rint(jumps / step), 0)))
    measured = float(np.diff(filled)[~left_out].sum())
    clock.places += measured
    clock.span += measured * _slope(filled, stamps, np.append(0, np.cumsum(left_out)))
    clock.error += (1 + left_out.sum()) * max(step, 2 * jitter)
    return int(rows[-1])


def _slope(places: Floats, stamps: Floats, stretch: Integers) -> float:
    """The least-squares step, with an offset of its own for each numbered stretch."""
    x, y = (v - (np.bincount(stretch, v) / np.bincount(stretch))[stretch] for v in (places, stamps))
    return float(x @ y / (x @ x))


def _jumps(delays: Floats) -> Floats:
    """Changes of the offset. A stamp can be late but not early, so a running minimum is used."""
    return np.diff(sliding_window_view(np.pad(delays, (0, CATCH_UP - 1), "edge"), CATCH_UP).min(1))


def _lateness(delays: Floats, at: Integers, stretch: Integers) -> Floats:
    """How late the last stamp before each gap was, going by the few before it in its stretch."""
    earlier = np.maximum(at[:, None] - np.arange(CATCH_UP), 0)
    same = stretch[earlier] == stretch[at, None]
    return delays[at] - np.where(same, delays[earlier], np.inf).min(axis=1)


def _resolution(steps: Floats, usual: float) -> float:
    """Extra tolerance for stamps rounded to about one step, whose steps vary by a rounding unit."""
    values, counts = np.unique(np.round(steps / usual, 3), return_counts=True)
    common = values[counts > 0.15 * steps.size]
    return 0.51 * usual * float(np.ptp(common)) if common.size > 1 else 0.0


def _packet_starts(places: Integers, stamps: Floats) -> Integers:
    """The index of the first stamp of each packet or clock tick; all indices if there are none.

    Within a packet, stamps differ only by the time that it took to write a row.
    """
    steps = np.diff(stamps) / np.diff(places)
    usual = max(float(np.median(steps)), 0.0)
    starts = 1 + np.flatnonzero(steps > 3 * usual)
    if starts.size >= FEWEST_PACKETS and np.median(np.diff(starts)) <= LONGEST_PACKET:
        waits = steps[starts[1:] - 1] / (np.diff(starts) * usual + 1e-300)
        # Pauses this long and this frequent are waits between packets, not gaps in the recording.
        if np.median(waits) > 0.5 and np.median(np.diff(starts)) * usual < 1:
            return starts
    return np.arange(stamps.size)


def unwrapped(values: Floats, period: float, last: float) -> Floats:
    """Unwrap a counter or a time of day that wraps at ``period``, continuing from ``last``."""
    known = np.isfinite(values)
    result, steps = values.copy(), np.diff(values[known], prepend=last)
    # A clock can be set back a little. A counter that falls has always wrapped.
    lowest = -period / 2 if period >= 86_400 else 0
    result[known] = last + np.cumsum((steps - lowest) % period + lowest)
    return result
