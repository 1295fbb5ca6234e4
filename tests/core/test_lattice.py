"""The tracker's recursions, against sums over every path of its own graph and simple truths."""

import numpy as np
import pytest

from nsca_core.methods.auto.parameters import FETUS
from nsca_core.tracking.tracker import Peaks, best_path, build_lattice, posterior, track


def paths(edges, node, last):
    """Each path from a node to the last one, as its nodes and its weight."""
    if node == last:
        yield [node], 0.0
    for edge in edges[edges["source"] == node]:
        for nodes, weight in paths(edges, edge["target"], last):
            yield [node, *nodes], weight + edge["weight"]


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_and_the_posterior_agree_with_an_enumeration(seed):
    random = np.random.default_rng(seed)
    times = np.sort(np.append(0.4 * np.arange(1, 5), random.uniform(0.3, 1.9, 2)))
    lattice = build_lattice(times, random.uniform(1, 9, times.size), FETUS, keep_edges=True)
    every = list(paths(lattice.edges, 0, lattice.peak.size - 1))
    weights = np.array([weight for _, weight in every])
    holds = np.array([np.isin(np.arange(times.size), lattice.peak[nodes]) for nodes, _ in every])
    assert lattice.score[-1] == pytest.approx(weights.max())
    best = lattice.peak[best_path(lattice.peak, lattice.previous)]
    assert best.tolist() == np.flatnonzero(holds[weights.argmax()]).tolist()
    expected = np.exp(weights) @ holds / np.exp(weights).sum()
    np.testing.assert_allclose(posterior(lattice.peak, lattice.edges, times.size), expected)


def beats_among(times, evidence):
    order = np.argsort(times)
    return track(Peaks(np.array(times)[order], np.array(evidence, float)[order], 1.0), FETUS).beats


def test_rhythm_decides_between_doubtful_peaks():
    steady = 0.4 * np.arange(1, 21)
    evidence = np.where(np.arange(20) == 10, 0, 8)
    np.testing.assert_allclose(beats_among([*steady, 4.3], [*evidence, 1.5]), steady)


def test_a_clear_beat_counts_wherever_it_falls_and_none_is_invented():
    times = np.append(0.4 * np.arange(1, 11), 4.25 + 0.4 * np.array([0, 2, 3, 4, 5]))
    np.testing.assert_allclose(beats_among(times, [9] * 15), times)


def test_peaks_that_are_likelier_as_noise_make_no_heart():
    assert beats_among(0.4 * np.arange(1, 50), [-1] * 49).size == 0
