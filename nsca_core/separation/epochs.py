"""Steps 6 to 8: from epochs to the weights that bring them out."""

import numpy as np

from nsca_core.arrays import Floats, Mask
from nsca_core.separation.covariance import covariance, shrunk_covariance
from nsca_core.separation.gevd import gevd
from nsca_core.separation.joint import uwedge


def epoch_weights(
    signal: Floats, epochs: Mask, jointly: bool, shrinkage: bool
) -> tuple[Floats, Floats]:
    """W and Λ for ``(set, time)`` epochs: AJD of the sets, or GEVD of their union.

    Shrinkage keeps the weights out of faint directions, where a few epochs stand out by chance.
    """
    total = shrunk_covariance(signal) if shrinkage else covariance(signal)
    if jointly:
        return uwedge(np.array([covariance(signal, each) for each in epochs]), total)
    return gevd(covariance(signal, np.logical_or.reduce(epochs)), total)
