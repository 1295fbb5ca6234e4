"""Beats in one signal whose peaks are tallest where the beats are."""

from dataclasses import dataclass

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.tracking.evidence import log_likelihood_ratio
from nsca_core.tracking.lattice import Prior, best_path, build, posterior

NEIGHBOURS = 15  # beats over which the usual height is taken: a few breaths
FAINTEST = 0.5  # of the overall height: below that, the local standard would be the noise's own
HOPELESS = -7.0  # a peak that is a thousand times likelier as noise is no beat, whatever the rhythm
SAME_BEAT_S = 0.04  # peaks this close are rival timings of one beat


@dataclass(frozen=True)
class Track:
    """Beats in fractional samples, with what each adds to the log-likelihood ratio of a heart.

    The gains leave out the prior's presence, so tracks under different priors compare.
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


def track(
    signal: Floats,
    noise: Floats,
    fs: float,
    prior: Prior,
    *,
    guide: Floats | None = None,
    spacing_s: float | None = None,
    confidence: bool = False,
) -> Track:
    """The likeliest beats in ``signal``, whose noise has the deviation ``noise`` at each sample.

    A beat is expected to be as tall as the ``guide`` beats near it or, without a guide, as the
    tallest peak of a long interval usually is. Peaks are at least ``spacing_s`` apart: a wide
    spacing gives a quick first look.
    """
    peaks = local_peaks(signal, samples(spacing_s or 2 * prior.peak_width_s, fs))
    if peaks.size < 3:
        return NO_TRACK
    if guide is None or guide.size == 0:
        blocks = np.flatnonzero(np.diff(peaks // samples(prior.longest_s, fs), prepend=-1))
        usual = np.median(np.maximum.reduceat(signal[peaks], blocks))
    else:
        usual = _heights_near(signal, guide, peaks)
    evidence = log_likelihood_ratio(
        (signal[peaks] / noise[peaks]).astype(float), usual / noise[peaks]
    )
    positions = between_samples(signal, peaks[evidence > HOPELESS])
    times = positions / fs
    lattice = build(times, evidence[evidence > HOPELESS], prior, keep_edges=confidence)
    nodes = best_path(lattice.peak, lattice.previous)
    beats = lattice.peak[nodes]
    certainty = np.full(beats.size, np.nan)
    if confidence:
        total = np.append(0, np.cumsum(posterior(lattice.peak, lattice.edges, times.size)))
        near = np.searchsorted(times, times[beats] + np.array([[-SAME_BEAT_S], [SAME_BEAT_S]]))
        certainty = np.clip(total[near[1]] - total[near[0]], 0, 1)
    intervals = np.diff(times[beats], prepend=-np.inf)
    bias = prior.presence * np.where(intervals <= prior.longest_s, intervals, 0)
    return Track(positions[beats], np.diff(lattice.score[nodes], prepend=0) - bias, certainty)


def _heights_near(signal: Floats, guide: Floats, peaks: Integers) -> Floats:
    at = np.clip(np.rint(guide).astype(int), 0, signal.size - 1)
    local = scipy.ndimage.median_filter(signal[at], NEIGHBOURS, mode="mirror")
    return np.interp(
        peaks, at, np.maximum(local, max(FAINTEST * np.median(local), 1e-6 * signal.max()))
    )
