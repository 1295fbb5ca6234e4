"""Covariances (steps 6 and 7), and the whitening that every separation starts from."""

import numpy as np

from nsca_core.arrays import Floats, Mask

# Eigenvalues below this share of the largest are only float32 rounding error.
RANK_TOLERANCE = 1e-9
BLOCKS = 20


def covariance(signal: Floats, epochs: Mask | None = None) -> Floats:
    """The second moments of a zero-mean signal, over the epochs or over all of it."""
    chosen = (signal if epochs is None else signal[:, epochs]).astype(float)
    return chosen @ chosen.T / max(chosen.shape[1], 1)


def shrunk_covariance(signal: Floats) -> Floats:
    """The covariance with Ledoit-Wolf shrinkage towards its diagonal.

    Neighbouring samples are far from independent, so the variance of the correlations is
    estimated between blocks of time, not between samples.
    """
    total = covariance(signal)
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total))) + 1e-300
    blocks = np.array([covariance(block) for block in np.array_split(signal, BLOCKS, axis=1)])
    across = ~np.eye(len(total), dtype=bool)
    uncertainty = np.sum((blocks / scale).var(axis=0, ddof=1)[across]) / BLOCKS
    intensity = min(uncertainty / (np.sum((total / scale)[across] ** 2) + 1e-300), 1.0)
    return np.where(across, (1 - intensity) * total, total)


def whitener(total: Floats) -> Floats:
    """The ``(channel, rank)`` matrix V with VᵀCV = I. Flat and dependent leads add no column."""
    deviation = np.sqrt(np.diag(total))
    # Find the rank from the correlation matrix, so that a lead in other units isn't dropped.
    scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    variances, axes = np.linalg.eigh(total * np.outer(scale, scale))
    kept = variances > RANK_TOLERANCE * max(variances[-1], 1.0)
    return scale[:, None] * axes[:, kept] / np.sqrt(variances[kept])


def with_fixed_signs(weights: Floats) -> Floats:
    """Columns signed so that their largest entry is positive, which makes results reproducible."""
    largest = weights[np.argmax(np.abs(weights), axis=0), np.arange(weights.shape[1])]
    return weights * np.where(largest < 0, -1, 1)
