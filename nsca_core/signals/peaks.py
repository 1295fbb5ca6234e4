"""Peaks of one signal."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from nsca_core.arrays import Floats, Integers


def local_peaks(signal: Floats, reach: int) -> Integers:
    """The positive peaks that no sample within ``reach`` of them exceeds."""
    highest = maximum_filter1d(signal, 2 * reach + 1, mode="nearest")
    inner = signal[1:-1]
    peaks = np.flatnonzero((inner == highest[1:-1]) & (inner > signal[:-2]) & (inner > 0)) + 1
    return peaks[np.diff(peaks, prepend=-reach - 1) > reach]  # of two equal peaks, the first


def between_samples(signal: Floats, peaks: Integers) -> Floats:
    """Each peak's position on the parabola through it and its two neighbours."""
    left, top, right = (signal[peaks + step].astype(float) for step in (-1, 0, 1))
    curvature = left - 2 * top + right
    shift = np.divide(left - right, 2 * curvature, out=np.zeros(peaks.size), where=curvature < 0)
    return peaks + np.clip(shift, -0.5, 0.5)


def distance_to_nearest(events: Floats | Integers, others: Floats | Integers) -> Floats:
    """How long after the nearest of ``others`` each event comes; negative if before it."""
    if others.size == 0:
        return np.full(events.size, np.inf)
    nearest = np.searchsorted((others[1:] + others[:-1]) / 2, events)
    return np.asarray(events - others[nearest], dtype=float)
