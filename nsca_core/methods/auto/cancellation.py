"""The ``cancellation`` stage: subtract the mother's average beat and its main variations."""

from nsca_core.arrays import Floats, single
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.methods.paper.step4b_innovation import in_each_mixture
from nsca_core.pipeline.leads import Filtered, Innovation
from nsca_core.settings import CancelSettings


def subtract_mother(filtered: Filtered, settings: CancelSettings) -> Innovation:
    """The leads less the maternal ECG, with a template for each stretch of one mixture."""

    def subtract(signal: Floats, peaks: Floats) -> Innovation:
        return Innovation(signal - single(maternal_ecg(signal, peaks, settings.rank)))

    return in_each_mixture(filtered, subtract)
