"""Steps 6 to 9: the covariances, the weights that diagonalise them, and the sources."""

import numpy as np

from nsca_core.arrays import Floats, Mask, as_float32
from nsca_core.methods.paper.step5b_epochs import Epochs
from nsca_core.methods.paper.step9_source_choice import Separated
from nsca_core.notes import Note, Notes
from nsca_core.separation.spatial import covariance, gevd, jade, pica, shrunk_covariance, uwedge
from nsca_core.settings import SeparationSettings
from nsca_core.stages.inputs import Filtered, Innovation

SAMPLES_PER_LEAD = 5  # with fewer, the covariance estimate is mostly noise


def separate(
    filtered: Filtered,
    left: Innovation | None = None,
    epochs: Epochs | None = None,
    *,
    settings: SeparationSettings,
) -> Separated:
    """y = Wᵀx (step 9), where x is the innovation unless the settings ask for the leads."""
    signal = filtered.signal
    if left and settings.input == "innovation":
        signal = left.innovation
    notes: Notes = ()
    if epochs is not None:
        jointly = settings.algorithm == "uwedge"
        weights, eigenvalues = epoch_weights(signal, epochs.epochs, jointly, settings.shrinkage)
        if epochs.epochs.sum(axis=1).min() < SAMPLES_PER_LEAD * len(signal):
            notes = (Note("few_epochs"),)
    elif settings.algorithm == "jade":
        weights, eigenvalues = jade(signal)
    else:
        weights, eigenvalues = pica(signal, filtered.maternal_peaks)
    return Separated(weights, eigenvalues, as_float32(weights.T @ signal), notes=notes)


def epoch_weights(
    signal: Floats, epochs: Mask, jointly: bool, shrinkage: bool
) -> tuple[Floats, Floats]:
    """Steps 6 to 8: W and Λ for ``(set, time)`` epochs, by AJD, or by GEVD of their union.

    Shrinkage suppresses low-variance directions, where a few epochs give large ratios by chance.
    """
    total = shrunk_covariance(signal) if shrinkage else covariance(signal)
    if jointly:
        return uwedge(np.array([covariance(signal, each) for each in epochs]), total)
    return gevd(covariance(signal, np.logical_or.reduce(epochs)), total)
