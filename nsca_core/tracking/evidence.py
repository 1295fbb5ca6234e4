"""The log-likelihood ratio ("evidence") of beat against noise, given a peak's height."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.signals.windows import moving_mean

CLIP = 4.0  # power is clipped at this many local variances: two standard deviations
CLIPPED_VARIANCE = 0.90  # what the clipping leaves of a Gaussian's variance
# Noise peaks are Gaussian, plus a heavy tail of artefacts: its weight, and its Cauchy scale.
ARTEFACTS, ARTEFACT_SCALE = 2e-3, 2.0
# Beat heights are a Gaussian mixture: the relative spread due to breathing, then the weight and
# relative spread of outliers.
HEIGHT_SPREAD, ODD_BEATS, ODD_SPREAD = 0.12, 0.02, 0.25


def noise_variance(signal: Floats, window: int) -> Floats:
    """The local variance along the last axis, with spikes clipped so that beats barely count.

    Samples that are exactly zero count as missing.
    """
    power, present = signal * signal, np.ones(1, signal.dtype)
    if not signal.all():
        present = np.maximum(moving_mean((signal != 0).astype(signal.dtype), window), 1 / window)
    variance = moving_mean(power, window) / present
    for _ in range(2):
        variance = moving_mean(np.minimum(power, CLIP * variance), window) / present
    return variance / CLIPPED_VARIANCE


def log_likelihood_ratio(height: Floats, expected: Floats) -> Floats:
    """log p(height | beat) / p(height | noise), for heights in standard deviations of noise."""
    miss = height - expected
    beat = (1 - ODD_BEATS) * _normal(miss, 1 + (HEIGHT_SPREAD * expected) ** 2)
    # The outliers are skewed: a beat may be far taller than expected, but is rarely far lower.
    odd = np.where(miss > 0, 4 * ODD_SPREAD, ODD_SPREAD * np.minimum(1, 3 * height / expected))
    beat += ODD_BEATS * _normal(miss, 1 + (odd * expected) ** 2)
    artefact = ARTEFACT_SCALE / (np.pi * (ARTEFACT_SCALE**2 + height**2))
    return np.log(beat + 1e-300) - np.log(_normal(height, 1.0) + ARTEFACTS * artefact)


def _normal(deviation: Floats, variance: Floats | float) -> Floats:
    return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
