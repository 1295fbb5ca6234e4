"""The likeliest train of beats among peaks, as the best path through a hidden Markov model.

At any time the heart is absent, irregular or steady. An irregular interval is independent of the
one before it and has a fixed, modest cost, so a clear beat counts wherever it falls. A steady one
resembles the one before it and costs less, so rhythm decides among doubtful peaks. All weights are
natural logarithms of probabilities, relative to there being no heart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Integers
from nsca_core.compiled import compiled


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


class Lattice(NamedTuple):
    """Nodes in order of time, and the edges into them. The first and last nodes hold no peak."""

    peak: Integers  # for each node; -1 where the heart is absent
    score: Floats  # of the best path to each node
    previous: Integers  # the node before it on that path
    edges: NDArray[np.void]


def build(times: Floats, evidence: Floats, prior: Prior, keep_edges: bool) -> Lattice:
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
