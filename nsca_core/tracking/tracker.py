"""Beat tracking in one detection signal, such as the output of a matched filter.

`weigh_peaks` gives each peak its evidence: the log-likelihood ratio of beat against noise, given
its height. `track` then finds the likeliest train of beats among those peaks.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.signals.windows import moving_mean
from nsca_core.tracking.lattice import Prior, best_path, build, posterior

CLIP = 4.0  # power is clipped at this many local variances: two standard deviations
CLIPPED_VARIANCE = 0.90  # what the clipping leaves of a Gaussian's variance
# Noise peaks are Gaussian, plus a heavy tail of artefacts: its weight, and its Cauchy scale.
ARTEFACTS, ARTEFACT_SCALE = 2e-3, 2.0
# Beat heights are a Gaussian mixture.
HEIGHT_SPREAD = 0.12  # their relative spread due to breathing
ODD_BEATS, ODD_SPREAD = 0.02, 0.25  # the weight and the relative spread of outliers
# The outliers' spread is TALLER times as wide above the expected height. It narrows to 0 below
# 1 / LOWER of that height, so that a tiny peak is not taken for a beat.
TALLER, LOWER = 4, 3

NEIGHBOURS = 15  # beats over which the usual height is taken: a few breaths
HEIGHT_FLOOR = 0.5  # of the overall beat height: keeps the local estimate above the noise
# A peak that is a thousand times likelier as noise is not a beat, whatever the rhythm.
EVIDENCE_FLOOR = -7.0
MOST_PEAKS_PER_SECOND = 22  # the tracker's run time is cubic in this
HEIGHT_BLOCK_S = 1.3  # long enough to hold a beat
# Peaks this close are alternative timings of one beat, so their posteriors add.
SAME_BEAT_S = 0.04


def noise_variance(signal: Floats, window: int) -> Floats:
    """The local variance along the last axis, with spikes clipped so that beats barely count.

    Samples that are exactly zero count as missing.
    """
    power, present = signal * signal, np.ones(1, signal.dtype)
    if not signal.all():
        present = np.maximum(moving_mean((signal != 0).astype(signal.dtype), window), 1 / window)
    variance = moving_mean(power, window) / present
    for _ in range(2):
        variance = moving_mean(np.minimum(power, CLIP * variance), window) / present
    return variance / CLIPPED_VARIANCE


def log_likelihood_ratio(height: Floats, expected: Floats) -> Floats:
    """log p(height | beat) / p(height | noise), for heights in standard deviations of noise."""
    miss = height - expected
    beat = (1 - ODD_BEATS) * _normal(miss, 1 + (HEIGHT_SPREAD * expected) ** 2)
    # The outliers are skewed: a beat may be far taller than expected, but is rarely far lower.
    taller = TALLER * ODD_SPREAD
    lower = ODD_SPREAD * np.minimum(1, LOWER * height / expected)
    odd = np.where(miss > 0, taller, lower)
    beat += ODD_BEATS * _normal(miss, 1 + (odd * expected) ** 2)
    artefact = ARTEFACT_SCALE / (np.pi * (ARTEFACT_SCALE**2 + height**2))
    return np.log(beat + 1e-300) - np.log(_normal(height, 1.0) + ARTEFACTS * artefact)


def _normal(deviation: Floats, variance: Floats | float) -> Floats:
    return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@dataclass(frozen=True)
class Track:
    """Beats in fractional samples. ``gains`` is what each adds to the path's log-likelihood ratio.

    The gains leave out `Prior.presence`, so that tracks under different priors can be compared.
    """

    beats: Floats
    gains: Floats
    confidence: Floats

    @property
    def score(self) -> float:
        return float(self.gains.sum())

    def only(self, kept: Mask) -> "Track":
        return Track(self.beats[kept], self.gains[kept], self.confidence[kept])


NO_TRACK = Track(np.empty(0), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Peaks:
    """Possible beats in fractional samples, each with its log-likelihood ratio against noise."""

    positions: Floats
    evidence: Floats
    fs: float


def weigh_peaks(
    signal: Floats, noise: Floats, fs: float, spacing_s: float, guide: Floats | float | None = None
) -> Peaks:
    """Find the peaks of a detection signal that may be beats, and the evidence for each.

    Args:
        signal: One channel, in which beats point up.
        noise: The standard deviation of its noise, at each sample.
        fs: Its sampling rate, in Hz.
        spacing_s: The least distance between peaks. A wide one gives a fast, coarse search.
        guide: The expected height of a beat, or known beats, whose heights are then expected near
            them. By default it is the median of the blocks' tallest peaks.
    """
    peaks = local_peaks(signal, samples(spacing_s, fs))
    if peaks.size < 3:
        return Peaks(np.empty(0), np.empty(0), fs)
    usual: Floats | float
    if isinstance(guide, float):
        usual = guide
    elif guide is None or guide.size == 0:
        blocks = np.flatnonzero(np.diff(peaks // samples(HEIGHT_BLOCK_S, fs), prepend=-1))
        usual = np.median(np.maximum.reduceat(signal[peaks], blocks))
    else:
        usual = _heights_near(signal, guide, peaks)
    deviation = noise[peaks].astype(float)
    evidence = log_likelihood_ratio(signal[peaks] / deviation, usual / deviation)
    most = round(MOST_PEAKS_PER_SECOND * signal.size / fs)
    cutoff = np.sort(evidence)[-most] if peaks.size > most else -np.inf
    possible = evidence > max(EVIDENCE_FLOOR, cutoff)
    return Peaks(between_samples(signal, peaks[possible]), evidence[possible], fs)


def track(peaks: Peaks, prior: Prior, *, confidence: bool = False) -> Track:
    """The likeliest train of beats among ``peaks``. Its ``confidence`` is NaN unless asked for."""
    times = peaks.positions / peaks.fs
    if times.size == 0:
        return NO_TRACK
    lattice = build(times, peaks.evidence, prior, keep_edges=confidence)
    nodes = best_path(lattice.peak, lattice.previous)
    beats = lattice.peak[nodes]
    certainty = np.full(beats.size, np.nan)
    if confidence:
        total = np.append(0, np.cumsum(posterior(lattice.peak, lattice.edges, times.size)))
        first = np.searchsorted(times, times[beats] - SAME_BEAT_S)
        stop = np.searchsorted(times, times[beats] + SAME_BEAT_S)
        certainty = np.clip(total[stop] - total[first], 0, 1)
    intervals = np.diff(times[beats], prepend=-np.inf)
    bias = prior.presence * np.where(intervals <= prior.longest_s, intervals, 0)
    gains = np.diff(lattice.score[nodes], prepend=0) - bias
    return Track(peaks.positions[beats], gains, certainty)


def jittered(peaks: Peaks, reach_s: float) -> Peaks:
    """A surrogate with each peak moved at random: as many and as tall, but with no exact rhythm."""
    shifts = np.random.default_rng(0).uniform(-reach_s, reach_s, peaks.positions.size)
    moved = peaks.positions + shifts * peaks.fs
    order = np.argsort(moved)
    return Peaks(moved[order], peaks.evidence[order], peaks.fs)


def _heights_near(signal: Floats, guide: Floats, peaks: Integers) -> Floats:
    at = np.clip(np.rint(guide).astype(int), 0, signal.size - 1)
    local = scipy.ndimage.median_filter(signal[at], NEIGHBOURS, mode="mirror")
    floor = max(HEIGHT_FLOOR * np.median(local), 1e-6 * signal.max())
    return np.interp(peaks, at, np.maximum(local, floor))
