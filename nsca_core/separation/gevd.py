"""The generalised eigenvalue decomposition, and periodic component analysis by it."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.separation.covariance import covariance, whitener, with_fixed_signs


def gevd(target: Floats, total: Floats) -> tuple[Floats, Floats]:
    """W and Λ of equation (1): WᵀAW = Λ and WᵀBW = I, for A = ``target`` and B = ``total``.

    Eigenvalues descend, so the first column maximises the Rayleigh quotient of equation (2).
    """
    whiten = whitener(total)
    eigenvalues, axes = np.linalg.eigh(whiten.T @ target @ whiten)
    return with_fixed_signs(whiten @ axes[:, ::-1]), eigenvalues[::-1]


def pica(signal: Floats, peaks: Floats) -> tuple[Floats, Floats]:
    """πCA: components in order of how well they repeat at the same phase of the next beat."""
    if peaks.size < 3:
        return gevd(covariance(signal), covariance(signal))
    now = np.arange(int(np.ceil(peaks[0])), int(peaks[-2]))
    then = np.rint(np.interp(now, peaks[:-1], peaks[1:])).astype(int)
    lagged = signal[:, now].astype(float) @ signal[:, then].T / now.size
    return gevd((lagged + lagged.T) / 2, covariance(signal))
