"""No beat moves unless it is meant to. `tests/support/pins.py` says how to pin them again."""

import numpy as np
import pytest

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
