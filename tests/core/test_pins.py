"""No beat or measure moves unless it is meant to. Each module of pins says how to renew them."""

import numpy as np
import pytest

from tests.support import pinned_measures
from tests.support.marks import first_quick
from tests.support.pins import RECORDED, SIMULATED, pinned


def assert_pinned(case, hearts):
    # A millisecond leaves room for the rounding of another processor.
    for beats, expected in zip(hearts, pinned(case), strict=True):
        np.testing.assert_allclose(beats, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("case", SIMULATED)
def test_simulated_beats_are_where_they_were(case):
    assert_pinned(case, SIMULATED[case]())


@pytest.mark.parametrize("case", first_quick(RECORDED))
def test_recorded_beats_are_where_they_were(data, case):
    assert_pinned(case, RECORDED[case]())


def assert_measures_pinned(case, found):
    expected = pinned_measures.pinned(case)
    assert found.pop("numbers") == pytest.approx(expected.pop("numbers"), rel=0.01, abs=0.002)
    assert found == expected


@pytest.mark.parametrize("case", first_quick(pinned_measures.SIMULATED))
def test_simulated_measures_are_what_they_were(case):
    assert_measures_pinned(case, pinned_measures.SIMULATED[case]())


@pytest.mark.parametrize("case", first_quick(pinned_measures.RECORDED))
def test_recorded_measures_are_what_they_were(data, case):
    assert_measures_pinned(case, pinned_measures.RECORDED[case]())
