"""Whether beats are locked to the mother's, as the remains of her own waves would be."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import widened

LOCK = samples(0.04)  # beats that keep within this of one delay after the mother's are hers
# Two hearts at one mean rate still drift apart by more than this over this many beats.
DRIFT, STRETCH = samples(0.006), 21
COINCIDENT = 0.02  # the share by which two rates differ at most, over such a stretch


def independence(peaks: Floats | Integers, maternal_peaks: Floats) -> float:
    """1 for beats that fall anywhere in the mother's cycle, 0 for beats that keep one place."""
    if maternal_peaks.size < 2 or peaks.size == 0:
        return 1.0
    delays = np.sort(distance_to_nearest(peaks, maternal_peaks))
    crowd = np.max(np.searchsorted(delays, delays + 2 * LOCK) - np.arange(delays.size))
    chance = min(2 * LOCK / float(np.median(np.diff(maternal_peaks))), 0.5)
    return float(np.clip((1 - crowd / delays.size) / (1 - chance), 0, 1))


def locked(peaks: Floats, maternal_peaks: Floats) -> Mask:
    """The stretches of beats that keep one delay after the mother's."""
    if maternal_peaks.size < 2 or peaks.size < STRETCH:
        return np.zeros(peaks.size, dtype=bool)
    delays = sliding_window_view(distance_to_nearest(peaks, maternal_peaks), STRETCH)
    low, high = np.quantile(delays, [0.1, 0.9], axis=1)
    return widened(np.pad(high - low < 2 * DRIFT, STRETCH // 2), STRETCH // 2)


def rates_coincide(peaks: Floats, maternal_peaks: Floats) -> bool:
    """Whether the two hearts beat at one rate for a stretch."""
    if maternal_peaks.size < 2 or peaks.size < STRETCH:
        return False
    inside = peaks[(peaks >= maternal_peaks[0]) & (peaks <= maternal_peaks[-1])]
    hers = np.interp(inside, maternal_peaks, np.arange(maternal_peaks.size))
    return bool(np.any(np.abs((hers[STRETCH:] - hers[:-STRETCH]) / STRETCH - 1) < COINCIDENT))
