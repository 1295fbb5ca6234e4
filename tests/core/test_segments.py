from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.pipeline.hearts import FetusResults
from nsca_core.pipeline.stitch import stitch
from nsca_core.settings import BeatSettings
from nsca_core.signals.segments import cut
from nsca_core.signals.windows import stack
from nsca_core.simulation.recording import simulate
from nsca_core.stages.beats import Beats, FetalBeats


@given(st.floats(4, 200_000))
def test_segments_share_out_the_whole_record(duration_s):
    segments = cut(duration_s)
    assert (len(segments) == 1) == (duration_s <= 450)
    assert (segments[0].own_start_s, segments[-1].own_stop_s) == (0, duration_s)
    assert all(a.own_stop_s == b.own_start_s > b.start_s for a, b in pairwise(segments))
    assert max(each.stop_s - each.start_s for each in segments) <= 450


@given(st.floats(-0.3, 0.3), st.floats(-0.02, 0.02), st.sampled_from([1, -1]))
def test_no_beat_is_lost_doubled_or_moved_at_a_cut_and_no_sign_flips(phase_s, shift_s, sign):
    true, ecg = 300 + phase_s + 0.43 * np.arange(-690, 690), np.sin(np.arange(300_000) / 9)
    segments, parts = cut(600), []
    for segment, shift, turn in zip(segments, (0, shift_s), (1, sign), strict=True):
        beats = true[(true > segment.start_s) & (true < segment.stop_s)] - segment.start_s + shift
        piece = turn * ecg[segment.samples(500)]
        none = beats[:0]
        fetus = FetalBeats(
            piece, beats, np.ones(beats.size), none, none, np.empty((0, 2)), np.ones((1, 41))
        )
        parts.append(Beats((fetus,), beats, np.empty((0, 2)), none, none, "", ("",), ()))
    whole = stitch(segments, parts, BeatSettings())

    np.testing.assert_allclose(whole.fetal_beat_time, true)
    heart = FetusResults(SimpleNamespace(segments=segments, each=lambda _: parts), 1, whole)
    np.testing.assert_array_equal(np.concatenate([*heart.ecg()]), ecg)


@pytest.mark.parametrize("method", ["auto", "gevd-lpe"])
def test_a_long_record_has_one_polarity_and_one_point_of_the_qrs(method):
    truth = simulate(duration_s=900, fs=500, seed=3)
    found = extract(truth.signal, 500, method=method)
    assert score(found.fetal_beats, truth.fetal_beats).f1 == 100
    lags = (found.fetal_beats - truth.fetal_beats).round(5)
    thirds = np.array_split(stack(found.fetal_ecg[None], 500 * truth.fetal_beats, 20, 20)[0], 3)
    assert np.corrcoef([third.mean(axis=0) for third in thirds]).min() > 0.95
    assert lags.std() < 0.001
