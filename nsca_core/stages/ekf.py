"""The ``ekf`` stage: what is left of the leads without the maternal ECG (steps 2 to 4)."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Variable, rounded, single
from nsca_core.maternal.average_beat import unwrapped_phase
from nsca_core.maternal.deflation import deflate
from nsca_core.maternal.ekf import follow_lead
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.settings import CancelSettings
from nsca_core.signals.windows import stretches, within
from nsca_core.stages.peaks import Filtered


@dataclass(frozen=True)
class Cancelled:
    """The maternal ECG itself is not kept: it is the filtered signal less the innovation."""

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
    return replace(cancelled, innovation=rounded(cancelled.innovation))


def _in_one_mixture(signal: Floats, peaks: Floats, settings: CancelSettings) -> Cancelled:
    cancelled = _by_lead(signal, peaks, settings)[1]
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
        np.hstack([part.innovation for part in parts]),
        np.hstack(known) if len(known) == len(parts) else None,
        longest.beat_model,
    )


def _by_lead(signal: Floats, peaks: Floats, settings: CancelSettings) -> tuple[Floats, Cancelled]:
    """The best estimate of the maternal ECG, and the leads without its prediction."""
    if settings.canceller == "none" or peaks.size < 3:
        return np.zeros_like(signal), Cancelled(signal.copy())
    if settings.canceller == "svd":
        estimate = single(maternal_ecg(signal, peaks, settings.rank))
        return estimate, Cancelled(signal - estimate)
    phase = unwrapped_phase(peaks, signal.shape[1])
    by_lead = [follow_lead(lead.astype(float), phase, peaks.size, settings) for lead in signal]
    estimate, *results = (single(np.array(part)) for part in zip(*by_lead, strict=True))
    return estimate, Cancelled(*results)


def _deflated(cancelled: Cancelled, peaks: Floats, settings: CancelSettings) -> Cancelled:
    if settings.canceller == "none":  # a component still needs something to denoise it
        settings = settings.model_copy(update={"canceller": "ekf"})

    def maternal_part(component: Floats) -> Floats:
        return _by_lead(component, peaks, settings)[0]

    more = deflate(cancelled.innovation, peaks, settings.deflations, maternal_part)
    return replace(cancelled, innovation=cancelled.innovation - more)
