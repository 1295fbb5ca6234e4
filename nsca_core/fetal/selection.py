"""The paper's way to beats: pick the source that looks most fetal, and take its local peaks."""

import numpy as np

from nsca_core.arrays import Floats, Integers, samples
from nsca_core.signals.peaks import distance_to_nearest, local_peaks
from nsca_core.signals.windows import stack

QRS = samples(0.04)  # to either side of a fetal R peak
STEADY_CHANGE = 0.1  # successive intervals of a heart mostly differ by less than this share
LOCK = samples(0.04)  # beats that keep within this of one delay after the mother's are hers


def choose_source(
    sources: Floats, maternal_peaks: Floats, reach: int
) -> tuple[Floats, Integers, Floats]:
    """The most fetal source, turned so that its R waves point up; its peaks; their quality."""
    best: tuple[Floats, Integers, Floats] = (sources[0], np.empty(0, dtype=int), np.empty(0))
    best_quality = -1.0
    for source in sources:
        for signed in (source, -source):
            peaks = local_peaks(signed, reach)
            if peaks.size < 3:
                continue
            quality = regularity(peaks) * likeness(signed, peaks) * independence(peaks, maternal_peaks)
            if quality.mean() > best_quality:
                best, best_quality = (signed, peaks, quality), quality.mean()
    return best


def regularity(peaks: Integers) -> Floats:
    """For each beat, 1 where the intervals on its two sides are equal, falling towards 0."""
    change = np.diff(np.log(np.diff(peaks))) / STEADY_CHANGE
    return np.pad(1 / (1 + change**2), 1, mode="edge")


def likeness(source: Floats, peaks: Integers) -> Floats:
    """Each beat's correlation with the average beat, and no less than 0."""
    beats = stack(source[None], peaks, QRS, QRS)[0].astype(float)
    average = beats.mean(axis=0)
    return np.maximum(beats @ average / np.linalg.norm(beats, axis=1) / np.linalg.norm(average), 0)


def independence(peaks: Floats | Integers, maternal_peaks: Floats) -> float:
    """1 for beats that fall anywhere in the mother's cycle, 0 for beats that keep one place."""
    if maternal_peaks.size < 2 or peaks.size == 0:
        return 1.0
    delays = np.sort(distance_to_nearest(peaks, maternal_peaks))
    crowd = np.max(np.searchsorted(delays, delays + 2 * LOCK) - np.arange(delays.size))
    chance = min(2 * LOCK / np.median(np.diff(maternal_peaks)), 0.5)
    return float(np.clip((1 - crowd / delays.size) / (1 - chance), 0, 1))
