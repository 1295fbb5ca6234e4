"""Step 2: the cardiac phase, and the average maternal beat over it."""

import numpy as np

from nsca_core.arrays import Floats

PHASE_BINS = 400  # about one bin per sample at 75 bpm
PHASES = (np.arange(PHASE_BINS) / PHASE_BINS - 0.5) * 2 * np.pi
REWEIGHTINGS = 4


def unwrapped_phase(peaks: Floats, length: int) -> Floats:
    """The phase φ of equation (19), which grows by 2π from each R peak to the next."""
    knots = np.concatenate([[peaks[0] - length], peaks, [peaks[-1] + length]])
    spare = length / np.median(np.diff(peaks))  # extrapolate both ends at the median rate
    turns = np.concatenate([[-spare], np.arange(peaks.size), [peaks.size - 1 + spare]])
    return 2 * np.pi * np.interp(np.arange(length), knots, turns)


def beats_by_phase(lead: Floats, phase: Floats, count: int) -> Floats:
    """The ``count`` beats of one lead as ``(beat, phase)``, each sampled at `PHASES`."""
    return np.interp(2 * np.pi * np.arange(count)[:, None] + PHASES, phase, lead)


def robust_average(beats: Floats) -> Floats:
    """The mean of beats weighted by the inverse of their noise variance (Łęski, 2002)."""
    average = np.median(beats, axis=0)
    for _ in range(REWEIGHTINGS):
        variance = np.mean((beats - average) ** 2, axis=1)
        # Without a floor, the beat nearest to the average ends up with all of the weight.
        weights = 1 / np.maximum(variance, max(0.5 * np.median(variance), 1e-200))
        average = weights @ beats / weights.sum()
    return average
