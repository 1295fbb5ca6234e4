"""The log-likelihood ratio ("evidence") of beat against noise, given a peak's height."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.signals.windows import moving_mean
from nsca_core.tracking.parameters import Evidence


def noise_variance(signal: Floats, window: int) -> Floats:
    """The local variance along the last axis, with spikes clipped so that beats barely count.

    Samples that are exactly zero count as missing.
    """
    power, present = signal * signal, np.ones(1, signal.dtype)
    if not signal.all():
        present = np.maximum(moving_mean((signal != 0).astype(signal.dtype), window), 1 / window)
    variance = moving_mean(power, window) / present
    for _ in range(2):
        variance = moving_mean(np.minimum(power, Evidence.CLIP * variance), window) / present
    return variance / Evidence.CLIPPED_VARIANCE


def log_likelihood_ratio(height: Floats, expected: Floats) -> Floats:
    """log p(height | beat) / p(height | noise), for heights in standard deviations of noise."""
    miss = height - expected
    beat = (1 - Evidence.ODD_BEATS) * _normal(miss, 1 + (Evidence.HEIGHT_SPREAD * expected) ** 2)
    # The outliers are skewed: a beat may be far taller than expected, but is rarely far lower.
    taller = Evidence.TALLER * Evidence.ODD_SPREAD
    lower = Evidence.ODD_SPREAD * np.minimum(1, Evidence.LOWER * height / expected)
    odd = np.where(miss > 0, taller, lower)
    beat += Evidence.ODD_BEATS * _normal(miss, 1 + (odd * expected) ** 2)
    artefact = Evidence.ARTEFACT_SCALE / (np.pi * (Evidence.ARTEFACT_SCALE**2 + height**2))
    return np.log(beat + 1e-300) - np.log(_normal(height, 1.0) + Evidence.ARTEFACTS * artefact)


def _normal(deviation: Floats, variance: Floats | float) -> Floats:
    return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
