"""The ``ekf`` stage: the maternal ECG, and what is left without it (steps 2 to 4)."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Variable, single
from nsca_core.maternal.average_beat import beats_by_phase, robust_average, unwrapped_phase
from nsca_core.maternal.deflation import deflate
from nsca_core.maternal.ekf import TABLE_PHASES, Noise, kalman_filter, model_table
from nsca_core.maternal.gaussians import fit_gaussians, wrapped
from nsca_core.maternal.peaks import Filtered
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.settings import CancelSettings

# The spread of the heart's speed within a beat, as a share of it.
SPEED_ERROR = 0.1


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
    peaks = filtered.maternal_peaks
    cancelled = _by_lead(filtered.signal, peaks, settings)
    if settings.deflations and peaks.size >= 3:
        denoiser = (
            settings.model_copy(update={"canceller": "ekf"})
            if settings.canceller == "none"
            else settings
        )
        more = deflate(
            cancelled.innovation,
            peaks,
            settings.deflations,
            lambda component: _by_lead(component, peaks, denoiser).maternal_ecg,
        )
        cancelled = replace(
            cancelled,
            maternal_ecg=cancelled.maternal_ecg + more,
            innovation=cancelled.innovation - more,
        )
    cancelled.innovation[filtered.missing] = 0
    return cancelled


def _by_lead(signal: Floats, peaks: Floats, settings: CancelSettings) -> Cancelled:
    if settings.canceller == "none" or peaks.size < 3:
        return Cancelled(np.zeros_like(signal), signal.copy())
    if settings.canceller == "svd":
        estimate = single(maternal_ecg(signal, peaks, settings.rank))
        return Cancelled(estimate, signal - estimate)
    phase = unwrapped_phase(peaks, signal.shape[1])
    by_lead = [_follow(lead.astype(float), phase, peaks.size, settings) for lead in signal]
    return Cancelled(*(single(np.array(part)) for part in zip(*by_lead, strict=True)))


def _follow(
    lead: Floats, phase: Floats, count: int, settings: CancelSettings
) -> tuple[Floats, Floats, Floats, Floats]:
    beats = beats_by_phase(lead, phase, count)
    average = robust_average(beats) if settings.average == "robust" else beats.mean(axis=0)
    kernels = fit_gaussians(average, settings.gaussians)
    table = model_table(kernels)
    omega = np.diff(phase, append=2 * phase[-1] - phase[-2])
    speed = float(np.median(omega))
    misfit = float(np.var(lead - np.interp(wrapped(phase), TABLE_PHASES, table[:, 0]))) or 1.0
    noise = Noise(
        phase=speed**2 / 12,  # an R peak is known to within a sample
        lead=misfit,
        phase_step=(SPEED_ERROR * speed) ** 2,
        amplitude_step=settings.process_noise * misfit,
    )
    return *kalman_filter(lead, phase, omega, table, noise), kernels
