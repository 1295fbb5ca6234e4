"""Approximate joint diagonalisation of several covariances (step 8), by UWEDGE."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.separation.covariance import whitener, with_fixed_signs

MOST_ITERATIONS = 100
TOLERANCE = 1e-9


def uwedge(targets: Floats, total: Floats) -> tuple[Floats, Floats]:
    """W with WᵀCW = I for C = ``total``, and WᵀAW nearly diagonal for each A in ``targets``.

    Also returns each component's mean variance in the targets, by which they are sorted.
    The iteration is Tichavský and Yeredor's (2009). That uses C only for scaling, so here it runs
    on whitened matrices, and its result is replaced by the nearest orthogonal matrix.
    """
    whiten = whitener(total)
    rank = whiten.shape[1]
    matrices = np.concatenate([np.eye(rank)[None], whiten.T @ targets @ whiten])
    unmixing = np.linalg.eigh(matrices.mean(axis=0))[1].T
    for _ in range(MOST_ITERATIONS):
        leak = _residual_mixing(unmixing @ matrices @ unmixing.T)
        unmixing = np.linalg.lstsq(np.eye(rank) + leak, unmixing)[0]
        unmixing /= np.linalg.norm(unmixing, axis=1, keepdims=True)
        if np.all(np.abs(leak) < TOLERANCE):
            break
    left, _, right = np.linalg.svd(unmixing)
    weights = whiten @ (left @ right).T
    variances = np.einsum("ck,cd,dk->k", weights, targets.mean(axis=0), weights)
    order = np.argsort(-variances)
    return with_fixed_signs(weights[:, order]), variances[order]


def _residual_mixing(matrices: Floats) -> Floats:
    """One Gauss step: the E for which M[i, j] ≈ E[i, j]·M[j, j] + E[j, i]·M[i, i] in every M."""
    diagonals = np.einsum("kii->ki", matrices)
    gram = diagonals.T @ diagonals
    energy = np.diag(gram)
    moments = np.einsum("kij,kj->ij", matrices, diagonals)
    scale = np.outer(energy, energy)
    determinant = scale - gram**2
    # Two sources whose variances are proportional over the matrices aren't identifiable: skip them.
    solvable = determinant > 1e-12 * scale
    solution = energy[:, None] * moments - gram * moments.T
    return np.divide(solution, determinant, out=np.zeros_like(gram), where=solvable)
