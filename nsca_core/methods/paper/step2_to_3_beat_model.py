"""Steps 2 and 3: the average maternal beat over the cardiac phase, as a sum of Gaussians."""

import numpy as np
import scipy

from nsca_core.arrays import Floats

PHASE_BINS = 400  # about one bin per sample at 75 bpm
PHASES = (np.arange(PHASE_BINS) / PHASE_BINS - 0.5) * 2 * np.pi
REWEIGHTINGS = 4

NARROWEST, WIDEST = 0.02, 0.8  # radians: from a notch in the QRS to a T wave
TRIAL_WIDTHS = np.geomspace(1.5 * NARROWEST, 0.75 * WIDEST, 10)
EVALUATIONS = 15  # the greedy start is close, and later steps gain under 0.1 % of the energy


def unwrapped_phase(peaks: Floats, length: int) -> Floats:
    """The phase φ of equation (19), which grows by 2π from each R peak to the next."""
    knots = np.concatenate([[peaks[0] - length], peaks, [peaks[-1] + length]])
    spare = length / np.median(np.diff(peaks))  # extrapolate both ends at the median rate
    turns = np.concatenate([[-spare], np.arange(peaks.size), [peaks.size - 1 + spare]])
    return 2 * np.pi * np.interp(np.arange(length), knots, turns)


def beats_by_phase(lead: Floats, phase: Floats, count: int) -> Floats:
    """The ``count`` beats of one lead as ``(beat, phase)``, each sampled at `PHASES`."""
    return np.interp(2 * np.pi * np.arange(count)[:, None] + PHASES, phase, lead)


def robust_average(beats: Floats) -> Floats:
    """The mean of beats weighted by the inverse of their noise variance (Łęski, 2002)."""
    average = np.median(beats, axis=0)
    for _ in range(REWEIGHTINGS):
        variance = np.mean((beats - average) ** 2, axis=1)
        # Without a floor, the beat nearest to the average ends up with all of the weight.
        weights = 1 / np.maximum(variance, max(0.5 * np.median(variance), 1e-200))
        average = weights @ beats / weights.sum()
    return average


def wrapped(phase: Floats) -> Floats:
    """``phase`` wrapped to [-π, π)."""
    return (phase + np.pi) % (2 * np.pi) - np.pi


def beat_model(kernels: Floats, phase: Floats) -> Floats:
    """The model and its first two derivatives by phase, as ``(3, phase)``.

    ``kernels`` has one row (α, b, ψ) for each Gaussian of equation (18).
    """
    height, width, centre = kernels.T[:, :, None]
    distance = wrapped(phase - centre) / width
    bells = height * np.exp(-(distance**2) / 2)
    terms = [bells, -bells * distance / width, bells * (distance**2 - 1) / width**2]
    return np.sum(terms, axis=1)


def fit_gaussians(beat: Floats, count: int) -> Floats:
    """The ``(count, 3)`` kernels that fit a beat at `PHASES`, by Levenberg-Marquardt."""
    scale = np.abs(beat).max() or 1.0
    target = beat / scale

    def parts(flat: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        height, width, centre = flat.reshape(3, count, 1)
        width = np.clip(width, NARROWEST, WIDEST)
        distance = wrapped(PHASES - centre) / width
        return height, width, distance, np.exp(-(distance**2) / 2)

    def misfit(flat: Floats) -> Floats:
        height, _, _, bells = parts(flat)
        return height[:, 0] @ bells - target

    def jacobian(flat: Floats) -> Floats:
        height, width, distance, bells = parts(flat)
        by_centre = height * bells * distance / width
        return np.vstack([bells, by_centre * distance, by_centre])

    start = _greedy_start(target, count).T.ravel()
    best, *_ = scipy.optimize.leastsq(
        misfit, start, Dfun=jacobian, col_deriv=True, maxfev=EVALUATIONS, full_output=True
    )
    height, width, centre = best.reshape(3, count)
    return np.column_stack([scale * height, np.clip(width, NARROWEST, WIDEST), wrapped(centre)])


def _greedy_start(beat: Floats, count: int) -> Floats:
    """Matching pursuit: repeatedly take the Gaussian that explains most of the residual."""
    atoms = np.exp(-((np.fft.ifftshift(PHASES) / TRIAL_WIDTHS[:, None]) ** 2) / 2)
    spectra, energies = np.fft.rfft(atoms), np.sum(atoms**2, axis=1, keepdims=True)
    left, kernels = beat.copy(), []
    for _ in range(count):
        heights = np.fft.irfft(np.fft.rfft(left) * spectra, beat.size) / energies
        width, centre = np.unravel_index(np.argmax(heights**2 * energies), heights.shape)
        left -= heights[width, centre] * np.roll(atoms[width], centre)
        kernels.append((heights[width, centre], TRIAL_WIDTHS[width], PHASES[centre]))
    return np.array(kernels)
