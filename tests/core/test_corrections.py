"""Edits on beats, and the places that call for them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nsca_core.edits import Edit, apply_edits
from nsca_core.findings.doubts import find_doubts
from nsca_core.measures.heart import from_beats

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


def marked(times, found=()):
    """The intervals after a person has added these beats."""
    automatic = from_beats(np.array(found, dtype=float), 90)
    return apply_edits(automatic, [Edit("add", at) for at in times])[0].fetal_interval


@given(st.integers(0, 1000), st.sampled_from([0.1, 0.3, 0.5]), st.sampled_from([0, 20]))
def test_a_skipped_beat_is_lost_signal(seed, skipped, found):
    random = np.random.default_rng(seed)
    true = np.cumsum(random.normal(0.43, 0.01, 135))
    seen = np.append(np.arange(found), found + np.flatnonzero(random.random(135 - found) > skipped))
    intervals = marked(true[seen[found:]], true[:found])
    np.testing.assert_array_equal(np.isfinite(intervals[1:]), np.diff(seen) == 1)


@pytest.mark.parametrize(
    "slow",
    [[1.07] * 12, [0.86] * 65, [0.5, 0.6, 0.72, 0.85, 0.9, 0.8, 0.65, 0.52]],
    ids=["escape rhythm", "lasting block", "dip"],
)
def test_a_slow_rhythm_that_a_person_marks_is_kept(slow):
    lengths = [0.43] * 20 + slow + [0.43] * 20
    beats = np.cumsum(lengths)
    np.testing.assert_allclose(
        marked(beats[20:-20], np.delete(beats, np.s_[20:-20]))[1:], lengths[1:]
    )


def test_half_the_rate_for_a_while_is_lost_signal_if_marked_and_a_block_if_imported():
    beats = np.cumsum([0.43] * 20 + [0.86] * 12 + [0.43] * 20)
    found = np.delete(beats, np.s_[20:31])
    assert np.isnan(marked(beats[20:31], found)[20:32]).all()
    whole, _ = apply_edits(from_beats(found, 60), [Edit("beats", 0, 60, tuple(beats))])
    np.testing.assert_allclose(whole.fetal_interval[20:32], 0.86)


def test_an_import_keeps_a_pause_that_the_method_saw_too():
    beats = np.delete(BEATS, 20)
    imported = tuple(np.delete(beats, 30) + 0.004)
    automatic = replace(from_beats(beats, 20), fetal_interval=np.diff(beats, prepend=np.nan))
    whole, _ = apply_edits(automatic, [Edit("beats", 0, 20, imported)])
    np.testing.assert_allclose(whole.fetal_interval[[20, 30]], [0.8, np.nan])


def test_a_single_lost_beat_is_a_doubt():
    whole, rate = with_a_loss(), np.full(80, 150.0)
    beats = whole.fetal_beat_time, whole.fetal_beat_confidence, whole.fetal_interval
    (doubt,) = find_doubts(*beats, rate, rate / 2, np.empty(0), np.empty((0, 2)))
    assert (doubt.start_s, doubt.reasons) == (pytest.approx(10.2), ("a beat may be missing",))
    assert not find_doubts(*beats, rate, rate / 2, np.empty(0), np.array([[9.9, 10.5]]))
