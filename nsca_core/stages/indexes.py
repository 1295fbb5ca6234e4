"""The ``indexes`` stage: the nonstationarity of what the maternal model leaves (step 5)."""

from dataclasses import dataclass
from typing import Annotated

from nsca_core.arrays import INDEX_BITS, WORKING_HZ, Floats, Variable, rounded
from nsca_core.nonstationarity.indexes import track_indexes
from nsca_core.settings import IndexSettings
from nsca_core.stages.ekf import Cancelled


@dataclass(frozen=True)
class Indexes:
    mean: Annotated[Floats | None, Variable("lead time", "uV", "Local mean, a")] = None
    variance: Annotated[Floats | None, Variable("lead time", "1", "Variance ratio, gamma")] = None
    colour: Annotated[
        Floats | None, Variable("lead time", "1", "Correlation time in samples, epsilon")
    ] = None
    power: Annotated[Floats | None, Variable("lead time", "uV2", "Correlated power, q")] = None
    lpe: Annotated[Floats | None, Variable("lead time", "1", "Local power envelope, rho")] = None


def track_innovation(cancelled: Cancelled, settings: IndexSettings) -> Indexes:
    """The indexes that the settings name. The others are None."""
    found = track_indexes(cancelled.innovation, WORKING_HZ, settings, cancelled.innovation_variance)
    return Indexes(**{name: rounded(index, INDEX_BITS) for name, index in found.items()})
