"""Edits on beats, and the places that call for them."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nsca_core.measures.doubts import find_doubts
from nsca_core.pipeline.edits import Edit, apply_edits
from nsca_core.pipeline.stitch import from_beats

BEATS = np.arange(1, 50) * 0.4


def with_a_loss():
    """Two beats are lost, at 10 and 10.4 s."""
    whole = from_beats(np.delete(BEATS, [24, 25]), 20)
    return replace(
        whole, fetal_interval=np.where(whole.fetal_interval > 1, np.nan, whole.fetal_interval)
    )


def test_no_edit_changes_nothing():
    whole, changes = apply_edits(with_a_loss(), [Edit("reviewed")])
    np.testing.assert_array_equal(whole.fetal_interval, with_a_loss().fetal_interval)
    assert not changes.fetal_beat_edited.any()


def test_a_loss_gives_no_slow_interval_until_it_is_filled():
    half, _ = apply_edits(with_a_loss(), [Edit("add", 10.0)])
    np.testing.assert_allclose(half.fetal_interval[23:27], [0.4, 0.4, np.nan, 0.4])
    whole, _ = apply_edits(with_a_loss(), [Edit("add", 10.0), Edit("add", 10.4)])
    np.testing.assert_allclose(whole.fetal_interval[1:], 0.4)


def test_edits_fit_beats_that_have_shifted_or_been_mended():
    edits = [Edit("add", 10.0), Edit("remove", 4.0), Edit("move", 6.0, 6.1), Edit("remove", 7.0)]
    whole, changes = apply_edits(from_beats(BEATS + 0.01, 20), edits)
    assert whole.fetal_beat_time.size == BEATS.size - 1
    assert whole.fetal_beat_time[changes.fetal_beat_edited].tolist() == [6.1, 10.0]


def test_no_interval_spans_an_unusable_stretch():
    whole, _ = apply_edits(from_beats(BEATS, 20), [Edit("unusable", 3.9, 4.1)])
    assert np.isnan(whole.fetal_interval).sum() == 2
    assert np.nanmax(whole.fetal_interval) < 0.41


TIMES = st.floats(0, 20)


@given(st.lists(st.builds(Edit, st.sampled_from(["add", "remove", "move"]), TIMES, TIMES)))
def test_beats_stay_in_order_and_apart(edits):
    whole, _ = apply_edits(with_a_loss(), edits)
    assert np.all(np.diff(whole.fetal_beat_time) > 0.0999)


def test_each_kind_of_doubt_is_found_where_it_is():
    beats = np.delete(np.arange(1, 250) * 0.4, 49)
    fetal, maternal = np.full(400, 150.0), np.full(400, 80.0)
    maternal[200:224], fetal[280:300], fetal[340:360] = 150, np.nan, np.nan
    confidence, intervals = np.where(beats == beats[24], 0.6, 1), np.diff(beats, prepend=np.nan)
    reference, unusable = np.sort(np.append(beats, 40.2)), np.array([[85, 90]])
    found = find_doubts(beats, confidence, intervals, fetal, maternal, reference, unusable)
    assert [(round(each.start_s), *each.reasons) for each in found] == [
        (10, "low confidence"),
        (20, "a jump in rate"),
        (40, "differs from the reference"),
        (51, "meets the mother's rate"),
        (70, "signal lost"),
    ]
