"""Deflation: cancel the maternal ECG one component at a time, where it spans all dimensions.

Dropping a component would also drop the fetal part of it. Denoising it instead keeps the rank, so
there can be more rounds than leads.
"""

from collections.abc import Callable

import numpy as np

from nsca_core.arrays import Floats, as_float32, samples
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import around

EPOCH_REACH = samples(0.05)  # on either side of a maternal R peak


def deflate(
    signal: Floats, peaks: Floats, rounds: int, maternal_part: Callable[[Floats], Floats]
) -> Floats:
    """The maternal part of ``signal``. Each round denoises the top GEVD component of the rest."""
    maternal, epochs = np.zeros_like(signal), around(peaks, EPOCH_REACH, signal.shape[1])
    for _ in range(rounds):
        left = signal - maternal
        total = covariance(left)
        weights = gevd(covariance(left, epochs), total)[0][:, :1]
        if weights.size:
            maternal += as_float32(total @ weights) @ maternal_part(as_float32(weights.T) @ left)
    return maternal
