"""The residual: the leads after subtracting the maternal ECG and any earlier trains."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, as_float32, samples
from nsca_core.methods.auto.parameters import REACH, STEP
from nsca_core.methods.auto.search import Candidate
from nsca_core.signals.peaks import between_samples, distance_to_nearest, local_peaks
from nsca_core.signals.windows import repeated_at, stack, stretches, within
from nsca_core.tracking.anatomy import Share
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import log_likelihood_ratio

HALF_WAVE = samples(0.07)  # a spike, with the ringing of the filters
TAPER = 0.4  # the share of the template that a Tukey window fades, to avoid steps at its ends
BURST = 2  # a spike is down-weighted above this multiple of the median power
LIKELY = 2.5  # the log-likelihood ratio at which a peak that was not tracked is subtracted too


class Heart(NamedTuple):
    """A heart's median rate, resting rate (20th percentile), QRS size and anatomy."""

    rate_bpm: float
    resting_bpm: float
    size: float
    anatomy: Share


@dataclass(frozen=True)
class Residual:
    """The leads after maternal cancellation, with the context for a search, at the working rate."""

    signal: Floats
    missing: Mask
    epochs: Mask
    changes: Integers
    maternal_peaks: Floats
    mother: Heart | None
    recorded: Floats  # the unfiltered leads, at their original rate
    recorded_hz: float
    has_mother: bool = True  # false where the user declares that the recording holds none

    @property
    def lacks_mother(self) -> bool:
        """Whether the recording should hold a mother, and none was found."""
        return self.has_mother and self.mother is None

    def part(self, span: slice) -> "Residual":
        """One stretch, with positions counted from its start."""
        ratio = self.recorded_hz / WORKING_HZ
        recorded = self.recorded[:, round(span.start * ratio) : round(span.stop * ratio)]
        changes, peaks = within(self.changes, span), within(self.maternal_peaks, span)
        return replace(
            self,
            signal=self.signal[:, span],
            missing=self.missing[:, span],
            epochs=self.epochs[span],
            changes=changes[changes >= STEP],
            maternal_peaks=peaks,
            recorded=recorded,
        )


def all_spikes(candidate: Candidate) -> Floats:
    """The tracked beats, plus the peaks of similar height that the tracker left out."""
    amplitude, beats = candidate.amplitude, candidate.track.beats
    peaks = local_peaks(amplitude, REACH)
    usual = np.median(amplitude[np.rint(beats).astype(int)])
    noise = candidate.noise[peaks].astype(float)
    likely = log_likelihood_ratio(amplitude[peaks] / noise, usual / noise) > LIKELY
    peaks = peaks[likely & (np.abs(distance_to_nearest(peaks, beats)) > REACH)]
    return np.union1d(beats, between_samples(amplitude, peaks))


def train_wave(residual: Residual, spikes: Floats) -> Floats:
    """A train's part of the residual: its average spike, at each spike's time."""
    wave = np.zeros_like(residual.signal)
    for part in stretches(residual.changes, wave.shape[1]):
        at = within(STEP * spikes, part)
        if at.size >= FEWEST_FOR_TEMPLATE:
            wave[:, part] = _fitted(residual.signal[:, part], at)
    return wave * ~residual.missing


def _fitted(signal: Floats, spikes: Floats) -> Floats:
    """The average spike at each of their times. Those in a burst of noise weigh less."""
    stacked = stack(signal, spikes, HALF_WAVE)
    power = np.mean(stacked**2, axis=(0, 2))
    weights = 1 / np.maximum(power / (BURST * np.median(power) + 1e-30), 1)
    taper = scipy.signal.windows.tukey(2 * HALF_WAVE + 1, TAPER)
    average = as_float32(weights / weights.sum() @ stacked * taper)
    return repeated_at(average, spikes, signal.shape[1])
