"""Peaks of one signal, and how one train of events lies relative to another."""

import numpy as np

from nsca_core.arrays import Floats, Integers
from nsca_core.compiled import compiled


@compiled
def local_peaks(signal: Floats, reach: int) -> Integers:
    """The positive peaks that no sample within ``reach`` exceeds; of two equal ones, the first."""
    peaks, count, t = np.empty(signal.size // (reach + 1) + 1, np.int64), 0, 1
    while t < signal.size - 1:
        top, ahead = signal[t], t + 1
        if top > 0 and top > signal[t - 1]:
            end = min(t + reach + 1, signal.size)
            while ahead < end and signal[ahead] <= top:
                ahead += 1
            behind = t - 1
            while ahead == end and behind >= max(t - reach, 0) and signal[behind] < top:
                behind -= 1
            if ahead == end and behind < max(t - reach, 0):
                peaks[count] = t
                count += 1
        t = ahead
    return peaks[:count]


def between_samples(signal: Floats, peaks: Integers) -> Floats:
    """Sub-sample peak positions, by parabolic interpolation through three samples."""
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


def enclosing_interval(events: Floats | Integers, beats: Floats) -> Floats:
    """The length of the beat interval in which each event falls; infinite outside the beats."""
    intervals = np.diff(beats, prepend=-np.inf, append=np.inf)
    return intervals[np.searchsorted(beats, events)]


def thinned(events: Floats, most: int) -> Floats:
    """At most ``most`` of the events, evenly spread."""
    return events[:: 1 + events.size // most]
