"""Step 4: the innovation, which is what is left of the leads without the maternal ECG."""

from dataclasses import replace

import numpy as np

from nsca_core.arrays import Floats, as_float32, rounded, samples
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.methods.paper.step2_to_3_beat_model import unwrapped_phase
from nsca_core.methods.paper.step4a_kalman_filter import follow_lead
from nsca_core.separation.spatial import covariance, leading_weights, without_shared_noise
from nsca_core.settings import CancelSettings
from nsca_core.signals.windows import around, stretches, within
from nsca_core.stages.inputs import Filtered, Innovation
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE

# If the cancellation leaves more than this share of the power, noise outweighs the maternal ECG.
NOISY_SHARE = 0.5
EPOCH_REACH = samples(0.05)  # for deflation: on either side of a maternal R peak


def cancel_mother(
    filtered: Filtered, settings: CancelSettings, *, split_shared_noise: bool = False
) -> Innovation:
    """Steps 2 to 4 for every lead, fitted anew after each change of the mixture.

    Missing samples become zero. ``split_shared_noise`` cancels the direction of loud shared noise
    apart from the others, since such noise hides from the SVD how the maternal beats vary.
    """
    signal = np.where(filtered.missing, 0, filtered.signal)
    parts = []
    for part in stretches(filtered.changes, signal.shape[1]):
        leads, peaks = signal[:, part], within(filtered.maternal_peaks, part)
        _, left = _cancel(leads, peaks, settings)
        if split_shared_noise and left.innovation.var() > NOISY_SHARE * leads.var():
            quiet = without_shared_noise(leads)
            if quiet is not leads:
                _, quiet_left = _cancel(quiet, peaks, settings)
                _, loud_left = _cancel(leads - quiet, peaks, settings)
                left = Innovation(quiet_left.innovation + loud_left.innovation)
        if settings.deflations and peaks.size >= FEWEST_FOR_TEMPLATE:
            left = replace(left, innovation=deflate(left.innovation, peaks, settings))
        parts.append(left)
    whole = _joined(parts)
    whole.innovation[filtered.missing] = 0
    return replace(whole, innovation=rounded(whole.innovation))


def subtract_mother(filtered: Filtered, settings: CancelSettings) -> Innovation:
    """The SVD canceller, guarded against loud noise that the leads share."""
    return cancel_mother(filtered, settings, split_shared_noise=True)


def _cancel(signal: Floats, peaks: Floats, settings: CancelSettings) -> tuple[Floats, Innovation]:
    """The best estimate of the maternal ECG, and the leads without its prediction."""
    if settings.canceller == "none" or peaks.size < FEWEST_FOR_TEMPLATE:
        return np.zeros_like(signal), Innovation(signal.copy())
    if settings.canceller == "svd":
        estimate = as_float32(maternal_ecg(signal, peaks, settings.rank))
        return estimate, Innovation(signal - estimate)
    phase = unwrapped_phase(peaks, signal.shape[1])
    by_lead = [follow_lead(lead.astype(float), phase, peaks.size, settings) for lead in signal]
    stacked = [as_float32(np.array(results)) for results in zip(*by_lead, strict=True)]
    estimate, innovation, variance, kernels = stacked
    return estimate, Innovation(innovation, variance, kernels)


def deflate(signal: Floats, peaks: Floats, settings: CancelSettings) -> Floats:
    """Deflation: cancel the maternal ECG one GEVD component at a time, where it spans all leads.

    Dropping a component would also drop the fetal part of it. Denoising it instead keeps the rank,
    so there can be more rounds than leads.
    """
    if settings.canceller == "none":  # each component still needs a denoiser
        settings = settings.model_copy(update={"canceller": "ekf"})
    maternal, epochs = np.zeros_like(signal), around(peaks, EPOCH_REACH, signal.shape[1])
    for _ in range(settings.deflations):
        left = signal - maternal
        total = covariance(left)
        weights = leading_weights(covariance(left, epochs), total, 1)
        if weights.size:
            component = as_float32(weights.T) @ left
            denoised = _cancel(component, peaks, settings)[0]
            maternal += as_float32(total @ weights) @ denoised
    return signal - maternal


def _joined(parts: list[Innovation]) -> Innovation:
    """The stretches end to end, with the beat model of the longest."""
    longest = max(parts, key=lambda part: part.innovation.size)
    if len(parts) == 1:
        return longest
    known = [part.innovation_variance for part in parts if part.innovation_variance is not None]
    variance = np.hstack(known) if len(known) == len(parts) else None
    return Innovation(np.hstack([part.innovation for part in parts]), variance, longest.beat_model)
