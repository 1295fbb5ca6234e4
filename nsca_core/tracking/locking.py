"""Phase locking between two beat trains, which suggests that one is a residue of the other."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import runs, widened

LOCK = samples(0.04)  # beats within this of a fixed delay after the maternal ones are maternal
WIDEST_WINDOW = 0.2  # of the maternal interval: narrows the window of ±LOCK at fast rates
# Two hearts at one mean rate still drift apart by more than this over this many beats.
DRIFT, STRETCH = samples(0.006), 21
OUTLIER_ONE_IN = 10  # the drift ignores the longest and the shortest tenth of the delays
# The largest relative difference between rates that coincide over STRETCH beats.
COINCIDENT = 0.02
LOST_BEAT = 1.5  # maternal cycles: at the maternal rate, a longer interval has lost a beat
# A few beats locked 1:1 to the mother's are maternal if the rate jumps at the ends of the run.
SHORTEST_LOCK = 4  # beats
SAME_DELAY = samples(0.025)
JUMP = 0.15  # a fetal heart that really slows to that rate changes its log interval by less a beat
ON_MATERNAL_QRS = samples(0.08)  # a run this close to the maternal R peaks lies on the QRS


def independence(peaks: Floats | Integers, maternal_peaks: Floats) -> float:
    """1 for beats spread evenly over the maternal cycle, 0 for beats at a fixed delay in it."""
    if maternal_peaks.size < 2 or peaks.size == 0:
        return 1.0
    interval = float(np.median(np.diff(maternal_peaks)))
    width = min(2 * LOCK, WIDEST_WINDOW * interval)
    delays = np.sort(_delays(peaks, maternal_peaks))
    crowd = max(np.max(np.searchsorted(d, d + width) - np.arange(peaks.size)) for d in delays)
    chance = width / interval
    return float(np.clip((1 - crowd / peaks.size) / (1 - chance), 0, 1))


def locked(peaks: Floats, maternal_peaks: Floats) -> Mask:
    """Which beats of an unbroken run are locked to the mother's, for long or with a rate jump."""
    if maternal_peaks.size < 2:
        return np.zeros(peaks.size, dtype=bool)
    delays = _delays(peaks, maternal_peaks)
    for_long = np.any([_constant_delay(each) for each in delays], axis=0)
    return for_long | _abruptly_locked(peaks, delays[0], maternal_peaks)


def duplicated(peaks: Floats, others: Floats) -> Mask:
    """Which beats are second detections of ``others``: at a small, constant delay from them."""
    if others.size < 2:
        return np.zeros(peaks.size, dtype=bool)
    delays = distance_to_nearest(peaks, others)
    return _constant_delay(delays) & (np.abs(delays) < SAME_DELAY)


def _delays(peaks: Floats | Integers, maternal_peaks: Floats) -> Floats:
    """Delays from the nearest, the previous (for T waves) and the next (for P waves) R peak."""
    following = np.searchsorted(maternal_peaks, peaks)
    from_previous = peaks - maternal_peaks.take(following - 1, mode="clip")
    from_next = peaks - maternal_peaks.take(following, mode="clip")
    return np.vstack([distance_to_nearest(peaks, maternal_peaks), from_previous, from_next])


def _constant_delay(delays: Floats) -> Mask:
    if delays.size < STRETCH:
        return np.zeros(delays.size, dtype=bool)
    ordered = np.sort(sliding_window_view(delays, STRETCH), axis=1)
    outliers, half = STRETCH // OUTLIER_ONE_IN, STRETCH // 2
    low, high = ordered[:, outliers], ordered[:, -1 - outliers]
    return widened(np.pad(high - low < 2 * DRIFT, half), half)


def _abruptly_locked(peaks: Floats, delays: Floats, maternal_peaks: Floats) -> Mask:
    """Runs locked 1:1 to the mother, with a rate jump at both ends, or at one if on the QRS."""
    cycles = np.searchsorted(maternal_peaks, peaks - delays - 1)
    in_step = (np.diff(cycles) == 1) & (np.abs(np.diff(delays)) < SAME_DELAY)
    intervals, result = np.log(np.diff(peaks)), np.zeros(peaks.size, dtype=bool)
    for start, stop in runs(in_step).tolist():
        run = slice(start, stop + 1)
        steady = np.ptp(delays[run]) < 2 * LOCK
        if stop - start + 1 < SHORTEST_LOCK or not steady:
            continue
        sides = intervals[max(start - 3, 0) : start + 1], intervals[stop - 1 : stop + 3]
        jumps = [np.abs(np.diff(side)).max() > JUMP for side in sides if side.size > 2]
        if abs(np.median(delays[run])) < ON_MATERNAL_QRS:
            result[run] = any(jumps) or not jumps
        else:
            result[run] = all(jumps) and bool(jumps)
    return result


def coinciding_rates(peaks: Floats, maternal_peaks: Floats) -> Floats:
    """The stretches in which the two hearts beat at one rate, as ``(stretch, 2)`` positions."""
    if maternal_peaks.size < 2:
        return np.empty((0, 2))
    inside = peaks[(peaks >= maternal_peaks[0]) & (peaks <= maternal_peaks[-1])]
    cycles = np.interp(inside, maternal_peaks, np.arange(maternal_peaks.size))
    ratios = (cycles[STRETCH:] - cycles[:-STRETCH]) / STRETCH
    # Across lost beats, a faster heart can have as many as the mother by chance.
    losses = np.cumsum(np.diff(cycles, prepend=cycles[:1]) > LOST_BEAT)
    is_unbroken = losses[STRETCH:] == losses[:-STRETCH]
    coincide = is_unbroken & (np.abs(ratios - 1) < COINCIDENT)
    return inside[runs(coincide) + np.array([0, STRETCH - 1])]
