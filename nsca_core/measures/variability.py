"""Variability of the beat intervals, in milliseconds. An interval that isn't normal is NaN."""

from collections.abc import Sequence

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.episodes import Episode

EPOCH_S, EPOCHS_A_MINUTE = 3.75, 16
LEAST_NORMAL_S = 30.0  # of normal intervals, for SDNN and RMSSD


def sdnn(normal: Floats) -> float:
    if np.nansum(normal) < LEAST_NORMAL_S:
        return np.nan
    return 1000 * float(np.nanstd(normal, ddof=1))


def rmssd(normal: Floats) -> float:
    steps = np.diff(normal)
    if np.sum(normal[1:][np.isfinite(steps)]) < LEAST_NORMAL_S:
        return np.nan
    return 1000 * float(np.sqrt(np.nanmean(steps**2)))


def short_term_variability(
    beats: Floats, intervals: Floats, duration_s: float, episodes: Sequence[Episode]
) -> float:
    """STV after Dawes and Redman: the mean step between the mean intervals of 3.75 s epochs.

    Steps are averaged by minute, then over the minutes. A minute is left out if it touches a
    deceleration or has lost more than half of its steps.
    """
    minutes = int(duration_s // 60)
    count = minutes * EPOCHS_A_MINUTE
    epoch = (beats // EPOCH_S).astype(int)
    used = np.isfinite(intervals) & (epoch < count)
    total = np.bincount(epoch[used], intervals[used], count)
    is_covered = total > EPOCH_S / 2
    beats_in_epoch = np.bincount(epoch[used], None, count)
    means = np.where(is_covered, total, np.nan) / np.maximum(beats_in_epoch, 1)
    steps = np.abs(np.diff(means, prepend=np.nan)).reshape(minutes, EPOCHS_A_MINUTE)
    valid = np.isfinite(steps).sum(axis=1) >= EPOCHS_A_MINUTE / 2
    for start_s, end_s, kind, *_ in episodes:
        if kind == "deceleration":
            valid[int(start_s // 60) : int(np.ceil(end_s / 60))] = False
    return 1000 * float(np.nanmean(steps[valid], axis=1).mean()) if valid.any() else np.nan
