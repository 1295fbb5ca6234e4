"""What is left of the leads once the mother, and perhaps other trains, have been subtracted."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import MAD_OF_NORMAL, WORKING_HZ, Floats, Integers, Mask, samples, single
from nsca_core.methods.auto.parameters import REACH, STEP
from nsca_core.methods.auto.search import Candidate
from nsca_core.methods.paper.step5a_indexes import power_envelope
from nsca_core.signals.peaks import between_samples, distance_to_nearest, local_peaks
from nsca_core.signals.windows import around, overlap_add, stack, stretches, within
from nsca_core.tracking.evidence import log_likelihood_ratio

HALF_WAVE = samples(0.07)  # a spike, with the ringing of the filters
LIKELY = 2.5  # the log-likelihood ratio at which a peak that was not tracked is subtracted too
FEWEST_FOR_SLOPES = 30  # spikes from which the template's change between samples can be fitted
# The paper's power envelope and its threshold, to find new epochs after a subtraction.
ENVELOPE, BACKGROUND, THRESHOLD_SD, MATERNAL_QRS = samples(0.01), samples(0.2), 3.0, samples(0.05)


class Heart(NamedTuple):
    """A heart's median rate, resting rate (20th percentile), and the RMS frequency of its QRS."""

    rate_bpm: float
    resting_bpm: float
    frequency_hz: float


@dataclass(frozen=True)
class Residual:
    """The leads without the mother, and what a search needs to know, at the working rate."""

    signal: Floats
    missing: Mask
    epochs: Mask
    changes: Integers
    maternal_peaks: Floats
    mother: Heart | None
    recorded: Floats  # the leads as they came, at their own rate
    recorded_hz: float

    def part(self, span: slice) -> "Residual":
        """One stretch, with positions counted from its start."""
        ratio = self.recorded_hz / WORKING_HZ
        recorded = self.recorded[:, round(span.start * ratio) : round(span.stop * ratio)]
        changes, peaks = within(self.changes, span), within(self.maternal_peaks, span)
        return Residual(
            self.signal[:, span],
            self.missing[:, span],
            self.epochs[span],
            changes[changes >= STEP],
            peaks,
            self.mother if peaks.size >= 3 else None,
            recorded,
            self.recorded_hz,
        )

    def with_signal(self, signal: Floats) -> "Residual":
        """The same stretch with other leads, and epochs from their power envelope."""
        envelope = power_envelope(signal, ENVELOPE, BACKGROUND)
        epochs = np.any(envelope > THRESHOLD_SD * envelope.std(axis=1, keepdims=True), axis=0)
        epochs &= ~around(self.maternal_peaks, MATERNAL_QRS, epochs.size)
        return replace(self, signal=signal, epochs=epochs)


def all_spikes(candidate: Candidate) -> Floats:
    """The tracked beats, plus the peaks of similar height that the tracker left out."""
    amplitude, beats = candidate.amplitude, candidate.track.beats
    peaks = local_peaks(amplitude, REACH)
    usual = np.median(amplitude[np.rint(beats).astype(int)])
    noise = candidate.noise[peaks].astype(float)
    likely = log_likelihood_ratio(amplitude[peaks] / noise, usual / noise) > LIKELY
    peaks = peaks[likely & (np.abs(distance_to_nearest(peaks, beats)) > REACH)]
    return np.union1d(beats, between_samples(amplitude, peaks))


def train_wave(residual: Residual, candidate: Candidate, spikes: Floats) -> Floats:
    """A train's part of the residual: its average spike, at each spike's time and size."""
    wave, sizes = np.zeros_like(residual.signal), _sizes(candidate, spikes)
    for part in stretches(residual.changes, wave.shape[1]):
        inside = (STEP * spikes >= part.start) & (STEP * spikes < part.stop)
        if inside.sum() >= 3:
            at = STEP * spikes[inside] - part.start
            wave[:, part] = _fitted(residual.signal[:, part], at, sizes[inside])
    return wave * ~residual.missing


def _sizes(candidate: Candidate, spikes: Floats) -> Floats:
    """Each spike's height relative to the median, shrunk towards 1 by a Wiener gain."""
    at = np.rint(spikes).astype(int)
    height, noise = candidate.amplitude[at].astype(float), candidate.noise[at].astype(float)
    usual = np.median(height)
    variance = (np.median(np.abs(height - usual)) / MAD_OF_NORMAL) ** 2 - np.median(noise) ** 2
    return 1 + (height / usual - 1) * max(variance, 0) / (max(variance, 0) + noise**2)


def _fitted(signal: Floats, spikes: Floats, sizes: Floats) -> Floats:
    """Least squares for a template that is quadratic in a spike's sub-sample delay."""
    stacked = stack(signal, spikes, HALF_WAVE, HALF_WAVE)
    orders = np.arange(3 if spikes.size > FEWEST_FOR_SLOPES else 1)
    basis = sizes * (spikes - np.rint(spikes)) ** orders[:, None]
    power = np.mean(stacked**2, axis=(0, 2))
    weighted = basis / np.maximum(power / (2 * np.median(power) + 1e-30), 1)  # bursts weigh less
    gram = weighted @ basis.T
    gram += np.diag(0.003 * gram[0, 0] * (orders > 0))  # ridge, in case all delays are equal
    shapes = single(np.linalg.solve(gram, weighted)) @ stacked
    taper = single(scipy.signal.windows.tukey(2 * HALF_WAVE + 1, 0.4))
    return overlap_add(single(basis.T) @ shapes * taper, spikes, HALF_WAVE, signal.shape[1])
