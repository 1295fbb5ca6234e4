"""The ``ekf`` stage: the maternal ECG, and what is left without it (steps 2 to 4)."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Variable, single
from nsca_core.maternal.average_beat import unwrapped_phase
from nsca_core.maternal.deflation import deflate
from nsca_core.maternal.ekf import follow_lead
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.settings import CancelSettings
from nsca_core.stages.peaks import Filtered


@dataclass(frozen=True)
class Cancelled:
    maternal_ecg: Annotated[Floats, Variable("lead time", "uV", "Estimate of the maternal ECG")]
    innovation: Annotated[Floats, Variable("lead time", "uV", "Leads less the predicted mother")]
    innovation_variance: Annotated[
        Floats | None, Variable("lead time", "uV2", "The EKF's prediction of that variance")
    ] = None
    beat_model: Annotated[
        Floats | None,
        Variable("lead gaussian parameter", "1", "Height (uV), width and centre (rad) of kernels"),
    ] = None


def cancel_mother(filtered: Filtered, settings: CancelSettings) -> Cancelled:
    """Take the maternal ECG out of each lead. Missing samples are zero in the innovation."""
    cancelled = _by_lead(filtered.signal, filtered.maternal_peaks, settings)
    if settings.deflations and filtered.maternal_peaks.size >= 3:
        cancelled = _deflated(cancelled, filtered.maternal_peaks, settings)
    cancelled.innovation[filtered.missing] = 0
    return cancelled


def _by_lead(signal: Floats, peaks: Floats, settings: CancelSettings) -> Cancelled:
    if settings.canceller == "none" or peaks.size < 3:
        return Cancelled(np.zeros_like(signal), signal.copy())
    if settings.canceller == "svd":
        estimate = single(maternal_ecg(signal, peaks, settings.rank))
        return Cancelled(estimate, signal - estimate)
    phase = unwrapped_phase(peaks, signal.shape[1])
    by_lead = [follow_lead(lead.astype(float), phase, peaks.size, settings) for lead in signal]
    return Cancelled(*(single(np.array(part)) for part in zip(*by_lead, strict=True)))


def _deflated(cancelled: Cancelled, peaks: Floats, settings: CancelSettings) -> Cancelled:
    if settings.canceller == "none":  # a component still needs something to denoise it
        settings = settings.model_copy(update={"canceller": "ekf"})

    def maternal_part(component: Floats) -> Floats:
        return _by_lead(component, peaks, settings).maternal_ecg

    more = deflate(cancelled.innovation, peaks, settings.deflations, maternal_part)
    return replace(
        cancelled,
        maternal_ecg=cancelled.maternal_ecg + more,
        innovation=cancelled.innovation - more,
    )
