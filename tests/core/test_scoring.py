import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from nsca_core.measures.scoring import f1_of, match, score

BEATS = np.arange(1, 11) * 0.5
ticks = st.lists(st.integers(0, 80), min_size=1, max_size=25, unique=True).map(sorted)


def test_a_worked_example():
    found = score(np.array([0.51, 0.98, 1.25, 1.5, 2.06]), BEATS[:4])
    assert (found.se, found.ppv) == (75, 60)
    assert found.f1 == pytest.approx(200 * 3 / 9)
    assert found.timing_error == pytest.approx(10)


def test_f1_ignores_the_order_of_beats_and_a_repeated_reference():
    detected, reference = np.array([1.5, 0.51, 1.25]), np.array([1.5, 0.5, 0.5, 1.0])
    assert f1_of(detected, reference) == score(detected, reference).f1 == pytest.approx(200 * 2 / 6)


@pytest.mark.parametrize(("lag_s", "f1"), [(0.049, 100), (0.05, 0), (-0.05, 0)])
def test_beats_match_only_under_50_ms(lag_s, f1):
    assert score(BEATS + lag_s, BEATS).f1 == f1


def test_of_two_detections_the_nearer_matches():
    found = score(np.array([0.46, 0.501]), BEATS[:1])
    assert (found.ppv, found.timing_error) == (50, pytest.approx(1))


@given(ticks, ticks)
def test_matching_finds_as_many_pairs_as_scipy(ours, theirs):
    close = csr_array(np.abs(np.subtract.outer(ours, theirs)) < 5)
    pairs = match(np.array(ours) / 100, np.array(theirs) / 100)
    assert pairs[0].size == np.sum(maximum_bipartite_matching(close) >= 0)


def test_hrm_counts_the_reference_intervals_whose_rate_is_met():
    assert score(np.delete(BEATS, 4), BEATS).hrm == pytest.approx(100 * 7 / 9)
    assert score(BEATS + 0.1, BEATS).hrm == 100
    assert score(np.arange(0, 6, 60 / 124.9), BEATS).hrm == 100
    assert score(np.arange(0, 6, 60 / 125.1), BEATS).hrm == 0


def test_no_beats_score_zero():
    found = score(np.empty(0), BEATS)
    assert (found.f1, found.se, found.ppv, found.hrm) == (0, 0, 0, 0)
    assert np.isnan(found.timing_error)
