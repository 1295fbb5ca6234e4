"""The heart-rate trace and the rhythm, from beats whose truth is known."""

import numpy as np
import pytest

import nsca
from nsca_core import extract
from nsca_core.settings import BeatSettings, MeasureSettings
from nsca_core.stages.inputs import as_traces
from nsca_core.stages.measures import measure as measure_stage
from nsca_core.stages.traces import screen
from nsca_core.uterus.contractions import unknown_uterus
from tests.support.public_data import ADFECGDB, has_a_reference, load

NONE = np.empty(0)


def beats_at(bpm, duration_s):
    time = np.arange(0, duration_s, 0.01)
    count = np.cumsum(bpm(time)) * 0.01 / 60
    return np.interp(np.arange(1, count[-1]), count, time)


def plateau(time, start_s, end_s, ramp_s=4):
    return np.interp(time, [start_s, start_s + ramp_s, end_s - ramp_s, end_s], [0, 1, 1, 0])


def test_half_an_hour_with_known_baseline_and_episodes():
    def bpm(t):
        events = 18 * plateau(t, 200, 240) + 18 * plateau(t, 700, 725) - 25 * plateau(t, 400, 450)
        events += -45 * plateau(t, 1000, 1100) + 45 * plateau(t, 1400, 1490)
        too_low, too_short = 10 * plateau(t, 550, 600), 20 * plateau(t, 850, 860)
        too_slow = 18 * plateau(t, 1200, 1330, ramp_s=60)
        return 138 + 1.5 * np.sin(t / 3) + events + too_low + too_short + too_slow

    beats = beats_at(bpm, 1800)
    found = nsca.measure(beats[(beats < 1600) | (beats > 1690)], 1800)
    expected = [
        ("acceleration", 200, 240),
        ("deceleration", 400, 450),
        ("acceleration", 700, 725),
        ("deceleration", 1000, 1100),
        ("bradycardia", 1002, 1098),
        ("acceleration", 1400, 1490),
        ("tachycardia", 1402, 1488),
    ]
    assert found.episode_kind.values.tolist() == [kind for kind, *_ in expected]
    np.testing.assert_allclose(
        np.c_[found.episode_start, found.episode_end], [e[1:] for e in expected], atol=2
    )
    assert (found.accelerations, found.decelerations, found.irregular_rhythm) == (3, 2, 0)
    assert float(found.baseline) == pytest.approx(138, abs=1)
    assert float(found.signal_loss) == pytest.approx(5, abs=0.15)
    np.testing.assert_allclose(
        found.fetal_heart_rate[400:600], bpm(found.rate_time[400:600]), atol=0.3
    )
    assert np.isnan(found.fetal_heart_rate[4 * 1600 : 4 * 1690]).all()


def test_the_baseline_follows_a_lasting_change():
    found = nsca.measure(beats_at(lambda t: np.interp(t, [850, 950], [125, 150]), 1800), 1800)
    np.testing.assert_allclose(found.fetal_baseline[[4 * 300, 4 * 1500]], [125, 150], atol=0.5)


def test_sdnn_and_rmssd_of_independent_intervals():
    found = nsca.measure(np.cumsum(np.random.default_rng(0).normal(0.43, 0.008, 4100)), 1800)
    assert float(found.sdnn) == pytest.approx(8, rel=0.03)
    assert float(found.rmssd) == pytest.approx(8 * np.sqrt(2), rel=0.03)


def test_stv_of_epochs_that_alternate():
    # Epochs of 3.75 s hold nine intervals and ten in turn.
    pair = np.append(np.full(9, 3.75 / 9), np.full(10, 3.75 / 10))
    found = nsca.measure(np.cumsum(np.tile(pair, 240)) - 0.01, 1800)
    assert float(found.stv) == pytest.approx(1000 * (3.75 / 9 - 3.75 / 10), rel=0.01)


def test_no_measure_spans_a_gap():
    found = nsca.measure(np.append(np.arange(0.2, 100, 0.4), np.arange(110, 200, 0.42)), 200)
    assert float(found.rmssd) == pytest.approx(0, abs=1e-6)
    assert float(found.stv) == pytest.approx(0, abs=1e-6)
    assert np.nanmin(found.fetal_heart_rate) == pytest.approx(60 / 0.42)


@pytest.mark.parametrize(
    ("cycle", "kind"),
    [([0.28, 0.58], "bigeminy"), ([0.28, 0.58, 0.43], "trigeminy")],
)
def test_premature_beats_in_a_pattern_are_named_and_leave_variability_alone(cycle, kind):
    ectopic = np.tile(cycle, 102 // len(cycle))
    steps = np.concatenate([np.full(100, 0.43), ectopic, np.full(100, 0.43)])
    found = nsca.measure(np.cumsum(steps), 130)
    assert sorted(found.episode_kind.values) == sorted(["irregular_rhythm", kind])
    np.testing.assert_allclose(found.episode_start, 43, atol=3.5)
    np.testing.assert_allclose(found.episode_end, 87, atol=3.5)
    expected = np.select([steps == 0.28, steps == 0.58], ["premature", "after_pause"], "normal")
    assert found.fetal_beat_label.values.tolist() == expected.tolist()
    assert found.premature_beats == np.sum(steps == 0.28)
    assert (float(found.fetal_rate), float(found.rmssd)) == pytest.approx((60 / 0.43, 0), abs=1)


def test_a_run_of_premature_beats_is_named_and_an_acceleration_is_not():
    steps = np.concatenate([np.full(100, 0.43), np.full(4, 0.27), [0.55], np.full(100, 0.43)])
    found = nsca.measure(np.cumsum(steps))
    assert ("premature_run" in found.episode_kind.values, found.premature_beats) == (True, 4)
    assert nsca.measure(beats_at(lambda t: 135 + 35 * plateau(t, 60, 70), 130)).premature_beats == 0


def with_dropouts(beats, times):
    return beats[np.abs(beats[:, None] - np.array(times)).min(axis=1) > 0.75]


@pytest.mark.parametrize(("high", "low"), [(150, 100), (145, 105), (135, 80)])
def test_decelerations_that_fill_most_of_the_time_are_not_the_baseline(high, low):
    def bpm(t):
        return high + (low - high) * plateau(t % 120, 20, 100) + np.sin(t / 2)

    found = nsca.measure(beats_at(bpm, 1800), 1800)
    assert float(found.baseline) == pytest.approx(high, abs=2)
    assert (found.accelerations, found.decelerations) == (0, 15)


@pytest.mark.parametrize("minutes", [5.5, 9])
def test_minutes_at_a_low_rate_are_one_prolonged_deceleration(minutes):
    beats = beats_at(lambda t: 140 - 60 * plateau(t, 300, 300 + 60 * minutes), 1200)
    found = nsca.measure(beats, 1200)
    assert (found.accelerations, found.decelerations, found.prolonged_decelerations) == (0, 1, 1)
    fall = found.isel(episode=found.episode_kind.values.tolist().index("deceleration"))
    assert float(fall.episode_depth) == pytest.approx(60, abs=1)
    assert float(fall.episode_area) == pytest.approx(60 * minutes - 4, abs=3)
    assert fall.episode_prolonged


def test_dropouts_do_not_split_a_deceleration():
    beats = beats_at(lambda t: 140 - 35 * plateau(t, 400, 490), 900)
    assert nsca.measure(with_dropouts(beats, [422, 445, 468]), 900).decelerations == 1


@pytest.mark.parametrize(
    "beats",
    [
        with_dropouts(beats_at(lambda t: 90 + 0 * t, 900), np.arange(50, 900, 50)),
        beats_at(lambda t: 105 + 5 * np.sin(t / 4) + 3 * np.sin(t / 1.3) + 3 * np.sin(t / 7), 1200),
        beats_at(lambda t: 105 + 7 * np.sin(t / 40), 1200),
    ],
)
def test_a_bradycardia_goes_on_through_dropouts_and_variability(beats):
    found = nsca.measure(beats)
    assert found.episode_kind.values.tolist() == ["bradycardia"]
    assert found.episode_end - found.episode_start > 0.9 * beats[-1]
    above = np.sum(found.fetal_heart_rate.values >= 110) / 4
    assert float(found.bradycardia) == pytest.approx(beats[-1] - above, rel=0.01)


def test_a_tachycardia_counts_only_the_time_above_the_limit():
    found = nsca.measure(beats_at(lambda t: 161 + 6 * np.sin(t / 5), 600))
    share = 0.5 + np.arcsin(1 / 6) / np.pi
    assert float(found.tachycardia) == pytest.approx(600 * share, rel=0.02)


def test_two_minutes_give_a_baseline_and_the_time_that_it_rests_on():
    found = nsca.measure(beats_at(lambda t: 140 + 25 * plateau(t, 50, 80), 120))
    assert (float(found.baseline), float(found.baseline_time)) == pytest.approx((140, 92), abs=2)
    assert np.isnan(nsca.measure(np.arange(0, 60, 0.4)).baseline)


def test_premature_beats_and_a_brief_dip_own_no_variability(data):
    ectopic, dip = (nsca.extract(data / f"pregnancies/ecgca{n}.edf") for n in (826, 986))
    assert (ectopic.premature_beats, ectopic.rmssd < 2.5) == (12, True)
    before = nsca.measure(dip.fetal_beat_time[dip.fetal_beat_time < 120], 120)
    assert dip.stv < 1.5 * before.stv


@pytest.mark.parametrize("beats", [np.arange(0.2, 9, 0.4), NONE])
def test_what_a_record_is_too_short_for_is_missing(beats):
    found = nsca.measure(beats, 9)
    names = "baseline accelerations decelerations stv sdnn rmssd bradycardia irregular_rhythm"
    assert all(np.isnan(getattr(found, name)) for name in names.split())


@pytest.mark.parametrize("name", ADFECGDB)
def test_measures_of_our_beats_agree_with_the_scalps(data, name):
    series = extract(load(name).signal, 1000).fetal_beats, load(name).reference
    ours, theirs = (nsca.measure(beats[has_a_reference(name, beats)], 300) for beats in series)
    assert float(ours.fetal_rate) == pytest.approx(float(theirs.fetal_rate), abs=1)
    assert float(ours.stv) == pytest.approx(float(theirs.stv), rel=0.1)


def test_a_trace_keeps_the_reasons_for_its_missing_measures_when_it_is_measured_quickly():
    bpm = 140 + 5 * np.sin(np.arange(2400) / 10)
    heart = screen(as_traces(bpm[None], None, None), BeatSettings())
    whole, quick = (
        measure_stage(heart, unknown_uterus(), settings=MeasureSettings(), quickly=quickly)
        for quickly in (False, True)
    )
    assert ("sd1" in quick.missing, quick.missing) == (True, whole.missing)
