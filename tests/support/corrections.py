"""The corrections that the fixture `store` of the review's tests has made."""

import numpy as np


def assert_corrected(record, beats):
    expected = np.delete(beats, [5, *np.flatnonzero((beats > 12) & (beats < 16))])
    np.testing.assert_allclose(record.fetal_beat_time, expected, atol=0.005)
    assert record.corrections == 2
    assert record.signal_loss > 20
    assert record.reviewed_at
