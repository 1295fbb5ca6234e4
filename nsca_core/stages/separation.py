"""The ``separation`` stage: weights that bring out the epochs, and sources (steps 6 to 9)."""

from dataclasses import dataclass
from typing import Annotated

from nsca_core.arrays import Floats, Variable, single
from nsca_core.separation.epochs import epoch_weights
from nsca_core.separation.gevd import pica
from nsca_core.separation.jade import jade
from nsca_core.settings import SeparationSettings
from nsca_core.stages.ekf import Cancelled
from nsca_core.stages.fusion import Epochs
from nsca_core.stages.peaks import Filtered

SAMPLES_A_LEAD = 5  # with fewer, a covariance is mostly chance


@dataclass(frozen=True)
class Separated:
    weights: Annotated[Floats, Variable("lead source", "1/uV", "Separating weights, W")]
    eigenvalues: Annotated[Floats, Variable("source", "1", "What the sources are sorted by")]
    sources: Annotated[Floats, Variable("source time", "1", "Separated sources, y")]
    notes: tuple[str, ...] = ()


def separate(
    filtered: Filtered,
    cancelled: Cancelled | None = None,
    epochs: Epochs | None = None,
    *,
    settings: SeparationSettings,
) -> Separated:
    """y = Wᵀx (step 9), where x is the innovation unless the settings ask for the leads."""
    signal = filtered.signal
    if cancelled and settings.input == "innovation":
        signal = cancelled.innovation
    notes: tuple[str, ...] = ()
    if epochs is not None:
        jointly = settings.algorithm == "uwedge"
        weights, eigenvalues = epoch_weights(signal, epochs.epochs, jointly, settings.shrinkage)
        if epochs.epochs.sum(axis=1).min() < SAMPLES_A_LEAD * len(signal):
            notes = ("Too few samples passed the thresholds to estimate a covariance.",)
    elif settings.algorithm == "jade":
        weights, eigenvalues = jade(signal)
    else:
        weights, eigenvalues = pica(signal, filtered.maternal_peaks)
    return Separated(weights, eigenvalues, single(weights.T @ signal), notes=notes)
