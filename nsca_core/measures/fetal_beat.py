"""The average fetal beat at each lead, in a band that keeps its P and T waves."""

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, samples, single
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.signals.leads import conditioned
from nsca_core.signals.windows import stack

BAND_HZ = (1.0, 150.0)  # from below the slowest fetal rate to above the sharpest QRS
BEFORE, AFTER = samples(0.16), samples(0.26)  # from before the P wave to the end of the T wave
LAGS_S = np.arange(-BEFORE, AFTER + 1) / WORKING_HZ


def beat_moments(leads: Floats, fs: float, fetal_s: Floats, maternal_s: Floats) -> Floats:
    """Sums of weights, beats and squared beats, as ``(3, lead, lag)``. Those of stretches add up.

    A beat in a burst of noise weighs less.
    """
    signal, missing, _ = conditioned(leads, fs, *BAND_HZ)
    fetal, maternal = fetal_s * WORKING_HZ, maternal_s * WORKING_HZ
    beats = stack(signal - maternal_ecg(signal, maternal, rank=1), fetal, BEFORE, AFTER)
    whole = stack(single(~missing * 1.0), fetal, BEFORE, AFTER).all(axis=2)
    power = np.mean(beats**2, axis=2)
    usual = np.median(power, axis=1, keepdims=True)
    weights = whole * np.divide(2 * usual, power, out=np.ones_like(power), where=power > 2 * usual)
    return np.array([np.einsum("lb,lbt->lt", weights, beats**order) for order in range(3)])


def mean_and_sd(moments: Floats) -> tuple[Floats, Floats]:
    """The average beat and the deviation about it, each ``(lead, lag)``; NaN with no beats."""
    mean, square = moments[1:] / np.where(moments[0] > 0, moments[0], np.nan)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
