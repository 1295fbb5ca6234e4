"""Features of a spike train, for its classification: evidence, rhythm and shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, samples
from nsca_core.methods.auto.parameters import FETUS, FORCED, FS, REACH, STEP
from nsca_core.methods.auto.residual import Heart, Residual
from nsca_core.methods.auto.search import Candidate
from nsca_core.signals.peaks import distance_to_nearest, local_peaks
from nsca_core.signals.windows import stack, typical_size
from nsca_core.tracking.locking import independence
from nsca_core.tracking.tracker import jittered, track

HALF_WINDOW_S = 0.06  # holds a QRS complex of either heart
QRS_TOP_HZ = 100.0  # even the QRS of a small fetus has only a few percent of its power above this
MOST_AVERAGED = 160  # beats: more would cost time and change nothing
JITTER_S, SURROGATES = 0.06, 2  # several times the variability of a heart, yet under an interval
# Over this span, a heart's variability far exceeds the error in timing its beats.
CLOCK_SPAN_S, CLOCK_TOLERANCE_S, FEWEST_SPANS = 5.0, 0.003, 10
ALIKE_HEIGHT, ALIKE_DEVIATIONS = 0.75, 2.5  # a peak this tall could be one of the train's


@dataclass(frozen=True)
class Features:
    count: int
    rate_bpm: float
    resting_bpm: float
    """The 20th percentile of the beat-to-beat rate."""
    evidence: float
    """The log-likelihood ratio of a heart against noise, per beat."""
    rhythm: float
    """The part of `evidence` that is lost when the peaks are jittered."""
    irregularity: float
    """The lower quartile of the relative change between intervals one, two or three beats apart.

    A heart with premature beats still repeats many of its intervals closely. Muscle doesn't.
    """
    alternation: float
    """The same for adjacent intervals only. Far above `irregularity` in bigeminy and trigeminy."""
    periodicity: float
    """The fraction of beats followed by another at one fixed lag of about 5 s, less chance."""
    surplus: float
    """Spikes of the same shape that lie between the beats, per beat."""
    frequency_hz: float
    """The RMS frequency of the average spike: about 16 for an adult QRS, 20 to 50 for a fetal."""
    sharpness: float
    """The share of its power that lies above the band of any QRS."""
    independence: tuple[float, ...]
    """From each train subtracted earlier, the mother's first: 0 if phase-locked, 1 if not."""


def measure_train(
    candidate: Candidate, residual: Residual, subtracted: Sequence[Floats]
) -> Features:
    """Measure a train of the ``residual``. ``subtracted`` are the trains that were taken out."""
    beats = candidate.track.beats
    intervals = np.diff(beats) / FS
    unbroken = intervals <= FETUS.longest_s
    surrogates = (jittered(candidate.peaks, JITTER_S, seed) for seed in range(SURROGATES))
    by_chance = np.mean([track(peaks, FORCED).score for peaks in surrogates])
    logs = np.log(intervals[unbroken])
    changes = [float(np.quantile(np.abs(logs[lag:] - logs[:-lag]), 0.25)) for lag in (1, 2, 3)]
    return Features(
        count=beats.size,
        rate_bpm=float(60 / intervals[unbroken].mean()),
        resting_bpm=_resting_rate(intervals[unbroken]),
        evidence=float(candidate.track.gains[1:][unbroken].mean()),
        rhythm=float(track(candidate.peaks, FORCED).score - by_chance) / beats.size,
        irregularity=min(changes),
        alternation=changes[0],
        periodicity=_periodicity(beats / FS),
        surplus=_surplus(candidate),
        frequency_hz=_qrs_frequency(residual.signal, STEP * beats),
        sharpness=_sharpness(residual.recorded, residual.recorded_hz, beats / FS),
        independence=tuple(independence(STEP * beats, STEP * other) for other in subtracted),
    )


def measure_heart(signal: Floats, peaks: Floats) -> Heart:
    """The rate and QRS width of a heart whose R ``peaks`` in ``signal`` are known."""
    intervals_s = np.diff(peaks) / WORKING_HZ
    rate_bpm = 60 / float(np.median(intervals_s))
    return Heart(rate_bpm, _resting_rate(intervals_s), _qrs_frequency(signal, peaks))


def _resting_rate(intervals_s: Floats) -> float:
    return float(60 / np.quantile(intervals_s, 0.8))


def _qrs_frequency(signal: Floats, beats: Floats) -> float:
    """The RMS frequency of the average beat. Leads are weighted by signal-to-noise ratio."""
    stacked = _some_beats(signal, beats, samples(HALF_WINDOW_S))
    frequency, power = _spectrum(stacked, WORKING_HZ)
    noise = typical_size(np.var(stacked, axis=2)) + 1e-300
    power = np.maximum((power / noise[:, None]).sum(axis=0), 0) * (frequency <= QRS_TOP_HZ)
    return float(np.sqrt(power @ frequency**2 / (power.sum() + 1e-300)))


def _sharpness(recorded: Floats, fs: float, beats_s: Floats) -> float:
    stacked = _some_beats(recorded, fs * beats_s, samples(HALF_WINDOW_S / 2, fs))
    # Differencing keeps wander from leaking into the high band. Its gain is divided out again.
    frequency, power = (each[..., 1:] for each in _spectrum(np.nan_to_num(np.diff(stacked)), fs))
    power = power.sum(axis=0) / np.sin(np.pi * frequency / fs) ** 2 * (frequency <= 2 * QRS_TOP_HZ)
    return float(power[frequency >= QRS_TOP_HZ].sum() / (np.abs(power).sum() + 1e-300))


def _some_beats(signal: Floats, beats: Floats, reach: int) -> Floats:
    return stack(signal, beats[:: 1 + beats.size // MOST_AVERAGED], reach, reach).astype(float)


def _spectrum(beats: Floats, fs: float) -> tuple[Floats, Floats]:
    """Frequencies, and each lead's power of the wave that ``(lead, beat, lag)`` beats share.

    This is the cross-spectrum of the even and the odd beats' averages, in which noise cancels.
    """
    beats = beats - beats.mean(axis=2, keepdims=True)
    taper = scipy.signal.windows.tukey(beats.shape[2], 0.5)
    even, odd = (np.fft.rfft(_trimmed_mean(beats[:, half::2]) * taper) for half in (0, 1))
    return np.fft.rfftfreq(beats.shape[2], 1 / fs), (even * odd.conj()).real


def _trimmed_mean(beats: Floats) -> Floats:
    count = beats.shape[1]
    return np.sort(beats, axis=1)[:, count // 5 : count - count // 5].mean(axis=1)


def _periodicity(beats_s: Floats) -> float:
    starts = beats_s[beats_s < beats_s[-1] - CLOCK_SPAN_S - FETUS.longest_s / 2]
    if starts.size < FEWEST_SPANS:
        return 0.0
    # The next few beats are all tried, since a train can skip a beat or hold a wrong one.
    ends = np.searchsorted(beats_s, starts + CLOCK_SPAN_S)[:, None] + np.arange(3)
    spans = np.sort((np.append(beats_s, np.full(3, np.nan))[ends] - starts[:, None]).ravel())
    spans = spans[np.isfinite(spans)]
    # A heart can be nearly periodic over a few beats, so short trains get a tighter tolerance.
    tolerance_s = CLOCK_TOLERANCE_S * min(starts.size / (3 * FEWEST_SPANS), 1)
    alike = np.searchsorted(spans, spans + tolerance_s) - np.arange(spans.size)
    return float(alike.max() / starts.size - 1.5 / np.sqrt(starts.size))


def _surplus(candidate: Candidate) -> float:
    """Tall peaks between the beats, per beat. Troughs are subtracted, to cancel noise."""
    amplitude, beats = candidate.amplitude, candidate.track.beats
    height = ALIKE_HEIGHT * np.median(amplitude[np.rint(beats).astype(int)])
    counts = []
    for signed in (amplitude, -amplitude):
        peaks = local_peaks(signed, REACH)
        tall = signed[peaks] > np.maximum(height, ALIKE_DEVIATIONS * candidate.noise[peaks])
        distance = np.abs(distance_to_nearest(peaks, beats))
        counts.append(np.sum(tall & (distance > 2 * REACH) & (distance < FETUS.longest_s * FS / 2)))
    return float(counts[0] - counts[1]) / beats.size
