"""JADE (Cardoso and Souloumiac, 1993): independent components from fourth-order cumulants."""

from itertools import combinations, combinations_with_replacement

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord
from nsca_core.separation.second_order import covariance, whitener, with_fixed_signs

MOST_SOURCES = 40  # time and memory grow with the fourth power of their number
MOST_SWEEPS = 100
SMALLEST_ANGLE = 1e-7


def jade(signal: Floats) -> tuple[Floats, Floats]:
    """The ``(channel, source)`` weights, and the excess kurtosis by which they are sorted."""
    centred = signal - signal.mean(axis=1, keepdims=True, dtype=float)
    whiten = whitener(covariance(centred))
    if whiten.shape[1] > MOST_SOURCES:
        limit = f"jade takes at most {MOST_SOURCES} leads."
        raise BadRecord(f"{limit} Choose some with ", Argument("channels"), ".")
    weights = whiten @ _jacobi_rotation(_cumulant_matrices(whiten.T @ centred))
    kurtosis = np.mean(np.square((weights.T @ centred) ** 2), axis=1) - 3
    order = np.argsort(-kurtosis)
    return with_fixed_signs(weights[:, order]), kurtosis[order]


def _cumulant_matrices(white: Floats) -> Floats:
    """The cumulant tensor applied to an orthonormal basis of the symmetric matrices."""
    rank, length = white.shape
    identity = np.eye(rank)
    matrices = np.empty((rank * (rank + 1) // 2, rank, rank))
    for matrix, (i, j) in zip(matrices, combinations_with_replacement(range(rank), 2), strict=True):
        pair = np.outer(identity[i], identity[j])
        gaussian = identity[i, j] * identity + pair + pair.T
        matrix[:] = (white * (white[i] * white[j])) @ white.T / length - gaussian
        matrix *= 1 if i == j else np.sqrt(2)
    return matrices


def _jacobi_rotation(matrices: Floats) -> Floats:
    """The orthogonal matrix that makes ``matrices`` most nearly diagonal, one plane at a time."""
    rotation = np.eye(matrices.shape[1])
    for _ in range(MOST_SWEEPS):
        largest = 0.0
        for p, q in combinations(range(len(rotation)), 2):
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            largest = max(largest, abs(float(angle)))
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            plane = [p, q]
            rotation[:, plane] = rotation[:, plane] @ turn
            matrices[:, :, plane] = matrices[:, :, plane] @ turn
            matrices[:, plane, :] = turn.T @ matrices[:, plane, :]
        if largest < SMALLEST_ANGLE:
            break
    return rotation
