"""Which faint beats of a fetal train are reported."""

import numpy as np

from nsca_core.methods.auto.judgement import judge
from nsca_core.methods.auto.parameters import FS
from nsca_core.tracking.tracker import Peaks

CLEAR, FAINT = 6.0, 1.0  # log-likelihood ratios
INTERVAL_S = 0.42


def reported(faint_intervals_s):
    """The share that is reported of a run of faint beats between clear ones."""
    clear = np.full(60, INTERVAL_S)
    beats = FS * np.cumsum([*clear, *faint_intervals_s, *clear])
    evidence = np.full(beats.size, CLEAR)
    evidence[clear.size : -clear.size] = FAINT
    ones = np.ones(round(beats[-1] + FS))
    found, kept = judge(Peaks(beats, evidence, FS), 0.3 * ones, ones, np.empty(0), abstain=True)
    return np.isin(beats[evidence == FAINT], found.beats[kept]).mean()


def test_a_missed_beat_does_not_cost_its_faint_neighbours():
    assert reported(INTERVAL_S * np.array([1] * 15 + [3] + [1] * 15)) == 1


def test_faint_beats_around_a_jump_of_phase_are_not_reported():
    assert 0.6 < reported(INTERVAL_S * np.array([1] * 15 + [3.4] + [1] * 15)) < 0.8


def test_faint_beats_far_from_the_usual_rate_are_not_reported():
    assert reported(np.full(31, 1.35 * INTERVAL_S)) < 0.3
