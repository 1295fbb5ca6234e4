"""Deflation: cancelling the maternal ECG a component at a time, where it spans all dimensions.

Dropping a component would drop the fetus's part of it too. Denoising it loses no dimension, so
this can go on for more rounds than there are leads.
"""

from collections.abc import Callable

import numpy as np

from nsca_core.arrays import Floats, samples, single
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import around

EPOCH_REACH = samples(0.05)  # to either side of her R peak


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
            maternal += single(total @ weights) @ maternal_part(single(weights.T) @ left)
    return maternal
