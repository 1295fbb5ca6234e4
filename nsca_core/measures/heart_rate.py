"""Heart rate as a cardiotocograph draws it, and its baseline."""

import numpy as np

from nsca_core.arrays import Floats, samples
from nsca_core.signals.windows import moving_mean

RATE_HZ = 4.0
BASELINE_S = 600.0  # FIGO 2015 estimates the baseline over ten minutes
BASELINE_STEP_S = 60.0
LEVEL_BPM = 8.0  # half of what counts as an acceleration: anything nearer is still the baseline
LEAST_LEVEL_S = 120.0  # with less level trace in the ten minutes, the baseline is indeterminate
SMOOTHING_S = 2.0  # several beats, so that a premature beat and its pause cancel


def held(time: Floats, beats: Floats, values: Floats) -> Floats:
    """At each time, the value of the beat that ends the interval around it; else NaN."""
    return np.append(values, np.nan)[np.searchsorted(beats, time, side="right")]


def smoothed(rate: Floats) -> Floats:
    """The mean rate over a few beats. Lost signal stays lost."""
    known, width = np.isfinite(rate), samples(SMOOTHING_S, RATE_HZ) + 1
    share = moving_mean(known.astype(float), width)
    return moving_mean(np.where(known, rate, 0), width) / np.where(known, share, np.nan)


def baseline(rate: Floats) -> Floats:
    """The mean of the level part of the surrounding ten minutes. NaN in a shorter record."""
    width, step = samples(BASELINE_S, RATE_HZ), samples(BASELINE_STEP_S, RATE_HZ)
    starts = np.arange(0, rate.size - width + 1, step)
    levels = np.array([_level(rate[start : start + width]) for start in starts])
    if not np.isfinite(levels).any():
        return np.full(rate.size, np.nan)
    known = np.isfinite(levels)
    line = np.interp(np.arange(rate.size), starts[known] + width / 2, levels[known])
    nearest = np.clip(np.rint((np.arange(rate.size) - width / 2) / step), 0, starts.size - 1)
    return np.where(known[nearest.astype(int)] & np.isfinite(rate), line, np.nan)


def _level(rate: Floats) -> float:
    """The mean of the band of rates in which the trace spends most time."""
    values = np.sort(rate[np.isfinite(rate)])
    if values.size == 0:
        return np.nan
    crowd = np.searchsorted(values, values + 2 * LEVEL_BPM) - np.arange(values.size)
    level = values[np.argmax(crowd) :][: crowd.max()]
    for _ in range(2):
        level = values[np.abs(values - level.mean()) <= LEVEL_BPM]
    return float(level.mean()) if level.size >= LEAST_LEVEL_S * RATE_HZ else np.nan
