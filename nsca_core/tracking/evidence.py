"""How much a peak's height says for a beat and against noise."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.signals.windows import moving_mean

CLIP = 4.0  # of the local variance: two deviations
CLIPPED_VARIANCE = 0.90  # what the clipping leaves of a Gaussian's variance
# Noise is Gaussian but for artefacts: this share of its peaks, spread like a Cauchy variable.
ARTEFACTS, ARTEFACT_SCALE = 2e-3, 2.0
# A beat's height varies by this share with breathing, and rarely by much more.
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
    """log p(height | beat) / p(height | noise), with both heights in noise deviations."""
    miss = height - expected
    beat = (1 - ODD_BEATS) * _normal(miss, 1 + (HEIGHT_SPREAD * expected) ** 2)
    # A beat may be much taller than usual, but one that is much lower is hardly a peak.
    odd = np.where(miss > 0, 4 * ODD_SPREAD, ODD_SPREAD * np.minimum(1, 3 * height / expected))
    beat += ODD_BEATS * _normal(miss, 1 + (odd * expected) ** 2)
    artefact = ARTEFACT_SCALE / (np.pi * (ARTEFACT_SCALE**2 + height**2))
    return np.log(beat + 1e-300) - np.log(_normal(height, 1.0) + ARTEFACTS * artefact)


def _normal(deviation: Floats, variance: Floats | float) -> Floats:
    return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
