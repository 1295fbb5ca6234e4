"""Step 4: the innovation, which is what is left of the leads without the maternal ECG."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nsca_core.arrays import Floats, as_float32, rounded, samples
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.methods.paper.step2_to_3_beat_model import unwrapped_phase
from nsca_core.methods.paper.step4a_kalman_filter import follow_lead
from nsca_core.pipeline.leads import Filtered, Innovation
from nsca_core.separation.second_order import covariance, gevd
from nsca_core.settings import CancelSettings
from nsca_core.signals.windows import around, stretches, within
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE

EPOCH_REACH = samples(0.05)  # on either side of a maternal R peak


def cancel_mother(filtered: Filtered, settings: CancelSettings) -> Innovation:
    """Steps 2 to 4 for every lead; or another canceller, if the settings ask for one."""

    def cancel(signal: Floats, peaks: Floats) -> Innovation:
        left = _by_lead(signal, peaks, settings)[1]
        if settings.deflations and peaks.size >= FEWEST_FOR_TEMPLATE:
            return _deflated(left, peaks, settings)
        return left

    return in_each_mixture(filtered, cancel)


def in_each_mixture(
    filtered: Filtered, cancel: Callable[[Floats, Floats], Innovation]
) -> Innovation:
    """Call ``cancel`` with the leads and R peaks of each stretch between changes of the mixture.

    Missing samples are zero in both its input and the result.
    """
    signal = np.where(filtered.missing, 0, filtered.signal)
    peaks, parts = filtered.maternal_peaks, stretches(filtered.changes, signal.shape[1])
    left = _joined([cancel(signal[:, part], within(peaks, part)) for part in parts])
    left.innovation[filtered.missing] = 0
    return replace(left, innovation=rounded(left.innovation))


def _joined(parts: list[Innovation]) -> Innovation:
    """The stretches end to end, with the beat model of the longest."""
    longest = max(parts, key=lambda part: part.innovation.size)
    if len(parts) == 1:
        return longest
    known = [part.innovation_variance for part in parts if part.innovation_variance is not None]
    variance = np.hstack(known) if len(known) == len(parts) else None
    return Innovation(np.hstack([part.innovation for part in parts]), variance, longest.beat_model)


def _by_lead(signal: Floats, peaks: Floats, settings: CancelSettings) -> tuple[Floats, Innovation]:
    """The best estimate of the maternal ECG, and the leads without its prediction."""
    if settings.canceller == "none" or peaks.size < FEWEST_FOR_TEMPLATE:
        return np.zeros_like(signal), Innovation(signal.copy())
    if settings.canceller == "svd":
        estimate = as_float32(maternal_ecg(signal, peaks, settings.rank))
        return estimate, Innovation(signal - estimate)
    phase = unwrapped_phase(peaks, signal.shape[1])
    by_lead = [follow_lead(lead.astype(float), phase, peaks.size, settings) for lead in signal]
    estimate, *results = (as_float32(np.array(part)) for part in zip(*by_lead, strict=True))
    return estimate, Innovation(*results)


def _deflated(left: Innovation, peaks: Floats, settings: CancelSettings) -> Innovation:
    if settings.canceller == "none":  # deflation still needs a denoiser for each component
        settings = settings.model_copy(update={"canceller": "ekf"})

    def maternal_part(component: Floats) -> Floats:
        return _by_lead(component, peaks, settings)[0]

    more = deflate(left.innovation, peaks, settings.deflations, maternal_part)
    return replace(left, innovation=left.innovation - more)


def deflate(
    signal: Floats, peaks: Floats, rounds: int, maternal_part: Callable[[Floats], Floats]
) -> Floats:
    """The maternal part of ``signal``. Each round denoises the top GEVD component of the rest."""
    maternal, epochs = np.zeros_like(signal), around(peaks, EPOCH_REACH, signal.shape[1])
    for _ in range(rounds):
        left = signal - maternal
        total = covariance(left)
        weights = gevd(covariance(left, epochs), total)[0][:, :1]
        if weights.size:
            maternal += as_float32(total @ weights) @ maternal_part(as_float32(weights.T) @ left)
    return maternal
