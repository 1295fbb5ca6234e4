"""Beat tracking in one detection signal, such as the output of a matched filter."""

from dataclasses import dataclass

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.tracking.evidence import log_likelihood_ratio
from nsca_core.tracking.lattice import Prior, best_path, build, posterior
from nsca_core.tracking.parameters import Tracking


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
    """The peaks of ``signal``, whose noise has the standard deviation ``noise`` at each sample.

    A beat is expected to be as tall as the ``guide`` beats near it, or to have the height
    ``guide``; without a guide, to be as tall as the median of the blocks' tallest peaks.
    Peaks are at least ``spacing_s`` apart: a wide spacing gives a fast, coarse search.
    """
    peaks = local_peaks(signal, samples(spacing_s, fs))
    if peaks.size < 3:
        return Peaks(np.empty(0), np.empty(0), fs)
    usual: Floats | float
    if isinstance(guide, float):
        usual = guide
    elif guide is None or guide.size == 0:
        blocks = np.flatnonzero(np.diff(peaks // samples(Tracking.HEIGHT_BLOCK_S, fs), prepend=-1))
        usual = np.median(np.maximum.reduceat(signal[peaks], blocks))
    else:
        usual = _heights_near(signal, guide, peaks)
    deviation = noise[peaks].astype(float)
    evidence = log_likelihood_ratio(signal[peaks] / deviation, usual / deviation)
    most = round(Tracking.MOST_PEAKS_PER_SECOND * signal.size / fs)
    cutoff = np.sort(evidence)[-most] if peaks.size > most else -np.inf
    possible = evidence > max(Tracking.EVIDENCE_FLOOR, cutoff)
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
        near = np.searchsorted(
            times, times[beats] + np.array([[-Tracking.SAME_BEAT_S], [Tracking.SAME_BEAT_S]])
        )
        certainty = np.clip(total[near[1]] - total[near[0]], 0, 1)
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
    local = scipy.ndimage.median_filter(signal[at], Tracking.NEIGHBOURS, mode="mirror")
    floor = max(Tracking.HEIGHT_FLOOR * np.median(local), 1e-6 * signal.max())
    return np.interp(peaks, at, np.maximum(local, floor))
