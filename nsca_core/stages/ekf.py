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
from nsca_core.signals.windows import stretches, within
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
    """Take the maternal ECG out of each lead, with a model for each stretch of one mixture.

    Missing samples are zero in the innovation.
    """
    parts = [
        _in_one_mixture(
            np.where(filtered.missing[:, part], 0, filtered.signal[:, part]),
            within(filtered.maternal_peaks, part),
            settings,
        )
        for part in stretches(filtered.changes, filtered.signal.shape[1])
    ]
    cancelled = _joined(parts)
    cancelled.innovation[filtered.missing] = 0
    return cancelled


def _in_one_mixture(signal: Floats, peaks: Floats, settings: CancelSettings) -> Cancelled:
    cancelled = _by_lead(signal, peaks, settings)
    if settings.deflations and peaks.size >= 3:
        return _deflated(cancelled, peaks, settings)
    return cancelled


def _joined(parts: list[Cancelled]) -> Cancelled:
    """The stretches end to end, with the beat model of the longest."""
    longest = max(parts, key=lambda part: part.innovation.size)
    if len(parts) == 1:
        return longest
    variances = [part.innovation_variance for part in parts]
    known = [variance for variance in variances if variance is not None]
    return Cancelled(
        np.hstack([part.maternal_ecg for part in parts]),
        np.hstack([part.innovation for part in parts]),
        np.hstack(known) if len(known) == len(parts) else None,
        longest.beat_model,
    )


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
