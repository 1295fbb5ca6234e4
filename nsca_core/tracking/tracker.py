"""Beat tracking in one detection signal, such as the output of a matched filter.

`weigh_peaks` gives each peak its evidence: the log-likelihood ratio of beat against noise, given
its height. `track` then finds the likeliest train of beats among those peaks, as the best path
through a hidden Markov model.

At any time the heart is absent, irregular or steady. An irregular interval is independent of the
one before it and has a fixed, modest cost, so a clear beat counts wherever it falls. A steady one
resembles the one before it and costs less, so rhythm decides among doubtful peaks. All weights are
natural logarithms of probabilities, relative to there being no heart.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Integers, Mask, samples
from nsca_core.compiled import compiled
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.signals.windows import moving_mean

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

# The transitions of the hidden Markov model.
LEAVE_STEADY = -4.0  # about one interval in fifty
STAY_IRREGULAR = -0.2  # an irregular interval is followed by another about four times in five
BECOME_STEADY = -1.7  # and by a steady one otherwise
LARGEST_STEADY_CHANGE = 8.0  # times the usual one: a larger change is likelier as an irregular beat
LARGEST_STEADY_SHARE = 0.25  # of the interval: an upper limit on that change
AT_FIRST = 0.5  # scales `Prior.start` as the signal begins, where a heart is likely to be present
# Beam pruning: a steady node that scores this far below its peak's irregular node isn't extended.
# It can't be on the best path, and adds under a thousandth to any probability.
BEAM = 12.0
EDGE = np.dtype([("source", np.int32), ("target", np.int32), ("weight", np.float64)])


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


class Prior(NamedTuple):
    """The prior on a heart's beat intervals, and on its presence. Weights are log-probabilities."""

    shortest_s: float
    longest_s: float
    peak_width_s: float  # the bin width that turns an interval's density into a probability
    steadiness: float  # the Cauchy scale of the relative change between steady intervals
    start: float  # the weight of the transition from absent to present
    presence: float = 0.0  # added for each second in which it is present
    usual_s: tuple[float, float] = (0.0, np.inf)  # the range in which most intervals lie
    unusual: float = 0.0  # added for each steady interval outside that range
    slow_s: float = np.inf  # longer intervals are rare, and only join peaks that look like beats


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
    """The peaks that may be beats, and their evidence. ``noise`` is each sample's SD.

    A wide ``spacing_s`` between peaks gives a fast, coarse search. ``guide`` is the expected height
    of a beat, or known beats, whose heights are then expected near them. By default it is the
    median of the blocks' tallest peaks.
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
    lattice = build_lattice(times, peaks.evidence, prior, keep_edges=confidence)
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


class Lattice(NamedTuple):
    """Nodes in order of time, and the edges into them. The first and last nodes hold no peak."""

    peak: Integers  # for each node; -1 where the heart is absent
    score: Floats  # of the best path to each node
    previous: Integers  # the node before it on that path
    edges: NDArray[np.void]


def build_lattice(times: Floats, evidence: Floats, prior: Prior, keep_edges: bool) -> Lattice:
    """The Viterbi recursion over peaks at ``times`` (s) with log-likelihood ratios ``evidence``.

    Each peak has an irregular node, a steady node for each peak that could be the beat before it,
    and an absent node for the time after it. Only `posterior` needs ``keep_edges``.
    """
    earliest = np.searchsorted(times, times - prior.longest_s)
    latest = np.searchsorted(times, times - prior.shortest_s, side="right")
    first = np.append(1, 1 + np.cumsum(latest - earliest + 2))  # each peak's irregular node
    peak = np.append(-1, np.repeat(np.arange(times.size), np.diff(first)))
    peak[first - 1] = -1
    room = int(first[-1] * (np.max(latest - earliest, initial=0) + 4)) if keep_edges else 0
    score, previous = np.full(peak.size, -np.inf), np.zeros_like(peak)
    edges = np.empty(room, EDGE)
    count = _viterbi(times, evidence, prior, earliest, latest, first, score, previous, edges)
    return Lattice(peak, score, previous, edges[:count])


@compiled
def _viterbi(
    times: Floats,
    evidence: Floats,
    prior: Prior,
    earliest: Integers,
    latest: Integers,
    first: Integers,
    score: Floats,
    previous: Integers,
    edges: NDArray[np.void],
) -> int:
    def link(source: int, target: int, weight: float, count: int) -> int:
        if score[source] + weight > score[target]:
            score[target], previous[target] = score[source] + weight, source
        if count == edges.size:
            return count
        edges[count].source, edges[count].target, edges[count].weight = source, target, weight
        return count + 1

    score[0], count = 0.0, 0
    free = np.log(prior.peak_width_s / (min(prior.longest_s, prior.slow_s) - prior.shortest_s))
    for now in range(times.size):
        irregular, absent = first[now], first[now + 1] - 1
        # A new run can't start within the shortest interval of the previous run's last beat.
        start = prior.start * (AT_FIRST if times[now] < prior.longest_s / 2 else 1)
        count = link(first[latest[now]] - 1, irregular, start + evidence[now], count)
        oldest = 0  # the earliest possible steady predecessor of `before`; it never decreases
        for before in range(earliest[now], latest[now]):
            interval = times[now] - times[before]
            if interval > prior.slow_s and min(evidence[now], evidence[before]) < 0:
                continue
            gain = evidence[now] + prior.presence * interval
            steady = irregular + 1 + before - earliest[now]
            count = link(first[before], irregular, gain + free + STAY_IRREGULAR, count)
            count = link(first[before], steady, gain + free + BECOME_STEADY, count)
            if not prior.usual_s[0] <= interval <= prior.usual_s[1]:
                gain += prior.unusual
            spread, floor = prior.steadiness * interval, score[first[before]] - BEAM
            reach = min(LARGEST_STEADY_CHANGE * spread, LARGEST_STEADY_SHARE * interval)
            oldest = max(oldest, earliest[before])
            while times[oldest] < times[before] - interval - reach:
                oldest += 1
            for earlier in range(oldest, latest[before]):
                change = interval - (times[before] - times[earlier])
                if change > reach:
                    break
                node = first[before] + 1 + earlier - earliest[before]
                if score[node] > floor:
                    cauchy = spread / (np.pi * (spread**2 + change**2))
                    count = link(node, steady, gain + np.log(prior.peak_width_s * cauchy), count)
        for node in range(irregular + 1, absent):
            count = link(node, irregular, LEAVE_STEADY, count)
        count = link(irregular - 1, absent, 0.0, count)
        for node in range(irregular, absent):
            count = link(node, absent, 0.0, count)
    return count


@compiled
def best_path(peak: Integers, previous: Integers) -> Integers:
    """The node at which the best path leaves each of its peaks, in order."""
    nodes, count, node = np.empty(peak.size, np.int64), 0, peak.size - 1
    while node > 0:
        if peak[previous[node]] not in (-1, peak[node]):
            nodes[count] = previous[node]
            count += 1
        node = previous[node]
    return nodes[:count][::-1]


@compiled
def posterior(peak: Integers, edges: NDArray[np.void], peaks: int) -> Floats:
    """For each peak the probability that it is a beat, over all paths (forward-backward)."""
    forward, backward = np.full(peak.size, -np.inf), np.full(peak.size, -np.inf)
    forward[0] = backward[-1] = 0.0
    for edge in edges:
        arriving = forward[edge.source] + edge.weight
        forward[edge.target] = np.logaddexp(forward[edge.target], arriving)
    probability = np.zeros(peaks)
    for edge in edges[::-1]:
        onward = edge.weight + backward[edge.target]
        backward[edge.source] = np.logaddexp(backward[edge.source], onward)
        if peak[edge.target] not in (-1, peak[edge.source]):
            probability[peak[edge.target]] += np.exp(forward[edge.source] + onward - forward[-1])
    return probability
