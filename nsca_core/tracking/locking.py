"""Whether beats are locked to another train's, as the remains of that train's waves would be."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import runs, widened

LOCK = samples(0.04)  # beats that keep this near to one delay after the mother's are maternal
MOST_CHANCE = 0.2  # of an interval: beside a fast train, the window has to be narrower
# Two hearts at one mean rate still drift apart by more than this over this many beats.
DRIFT, STRETCH = samples(0.006), 21
COINCIDENT = 0.02  # the share by which two rates differ at most, over such a stretch
# A few beats in step with the mother's are maternal if the rate jumps to get there. A heart that
# slows to her rate changes by less than this from one beat to the next.
FEWEST_IN_STEP, SAME_DELAY, JUMP = 4, samples(0.025), 0.15
ON_MATERNAL_QRS = samples(0.08)


def independence(peaks: Floats | Integers, maternal_peaks: Floats) -> float:
    """1 for beats that fall anywhere in the mother's cycle, 0 for beats that keep one place."""
    if maternal_peaks.size < 2 or peaks.size == 0:
        return 1.0
    delays = np.sort(distance_to_nearest(peaks, maternal_peaks))
    interval = float(np.median(np.diff(maternal_peaks)))
    width = min(2 * LOCK, MOST_CHANCE * interval)
    crowd = np.max(np.searchsorted(delays, delays + width) - np.arange(delays.size))
    chance = width / interval
    return float(np.clip((1 - crowd / delays.size) / (1 - chance), 0, 1))


def locked(peaks: Floats, maternal_peaks: Floats) -> Mask:
    """Which beats of an unbroken run follow the mother's, for long or after a jump of the rate."""
    if maternal_peaks.size < 2:
        return np.zeros(peaks.size, dtype=bool)
    delays = distance_to_nearest(peaks, maternal_peaks)
    return _never_drifting(delays) | _jumping_into_step(peaks, delays, maternal_peaks)


def duplicated(peaks: Floats, others: Floats) -> Mask:
    """Which beats are another train's own, found a second time: on them, and never drifting."""
    if others.size < 2:
        return np.zeros(peaks.size, dtype=bool)
    delays = distance_to_nearest(peaks, others)
    return _never_drifting(delays) & (np.abs(delays) < SAME_DELAY)


def _never_drifting(delays: Floats) -> Mask:
    if delays.size < STRETCH:
        return np.zeros(delays.size, dtype=bool)
    ordered = np.sort(sliding_window_view(delays, STRETCH), axis=1)
    low, high = ordered[:, STRETCH // 10], ordered[:, -1 - STRETCH // 10]
    return widened(np.pad(high - low < 2 * DRIFT, STRETCH // 2), STRETCH // 2)


def _jumping_into_step(peaks: Floats, delays: Floats, maternal_peaks: Floats) -> Mask:
    """Runs of one beat to each maternal one, unless the beats around them lead there smoothly."""
    cycles = np.searchsorted(maternal_peaks, peaks - delays - 1)
    in_step = (np.diff(cycles) == 1) & (np.abs(np.diff(delays)) < SAME_DELAY)
    intervals, result = np.log(np.diff(peaks)), np.zeros(peaks.size, dtype=bool)
    for start, stop in runs(in_step).tolist():
        steady = np.ptp(delays[start : stop + 1]) < 2 * LOCK
        if stop - start + 1 < FEWEST_IN_STEP or not steady:
            continue
        sides = intervals[max(start - 3, 0) : start + 1], intervals[stop - 1 : stop + 3]
        jumps = [np.abs(np.diff(side)).max() > JUMP for side in sides if side.size > 2]
        on_maternal_qrs = abs(np.median(delays[start : stop + 1])) < ON_MATERNAL_QRS
        result[start : stop + 1] = (
            any(jumps or [True]) if on_maternal_qrs else all(jumps or [False])
        )
    return result


def coinciding_rates(peaks: Floats, maternal_peaks: Floats) -> Floats:
    """The stretches in which the two hearts beat at one rate, as ``(stretch, 2)`` positions."""
    if maternal_peaks.size < 2:
        return np.empty((0, 2))
    inside = peaks[(peaks >= maternal_peaks[0]) & (peaks <= maternal_peaks[-1])]
    cycles = np.interp(inside, maternal_peaks, np.arange(maternal_peaks.size))
    ratios = (cycles[STRETCH:] - cycles[:-STRETCH]) / STRETCH
    return inside[runs(np.abs(ratios - 1) < COINCIDENT) + np.array([0, STRETCH - 1])]
