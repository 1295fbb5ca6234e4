"""A monitor's trace: its faults, its decelerations and its variation, where they are known."""

import json

import numpy as np
import pytest

import nsca
from nsca_core.measures.monitor_faults import Fault
from tests.support import labours, traces
from tests.support.labours import hump, time_of, wander

TIME = time_of(30)


def steady(bpm=140, sd=2.5):
    return bpm + wander(TIME, sd, np.random.default_rng(0))


def during(start_s, end_s):
    return (start_s <= TIME) & (end_s > TIME)


def measured(bpm, **more):
    return nsca.measure(heart_rate=bpm, fs=4, **more)


@pytest.mark.parametrize("fs", [1, 2, 4, 10])
def test_a_trace_keeps_its_rate_and_gets_no_beats(fs):
    found = nsca.measure(heart_rate=152 + (np.arange(600 * fs) % (30 * fs) == 0), fs=fs)
    assert (found.fetal_rate, found.baseline) == pytest.approx((152, 152), abs=0.1)
    assert found.duration == 600
    assert found.fetal_beat_time.size == 0
    for name in ("fetal_beat_count", "rmssd", "sdnn", "pauses", "premature_beats", "qt_interval"):
        assert np.isnan(found[name])
        assert "no beats" in json.loads(found.missing_measures)[name]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"beats": steady()}, "heart_rate="),
        ({"beats": np.where(during(0, 1500), 0, 152)}, "heart_rate="),
        ({"beats": np.where(during(9, 15), np.nan, 152)}, "heart_rate="),
        ({"heart_rate": steady()}, "fs="),
        ({"heart_rate": steady(), "fs": 0}, "fs="),
        ({"heart_rate": 60_000 / steady(), "fs": 4}, "not in bpm"),
        ({"heart_rate": [steady(), steady()], "fs": 4}, "one row"),
        ({"heart_rate": steady(), "fs": 4, "uterine_activity": TIME[::4]}, "same rate"),
        ({"heart_rate": steady(), "fs": 4, "maternal_rate": steady()[::4]}, "same rate"),
        (
            {"heart_rate": steady(), "fs": 4, "maternal_rate": 5 * steady()},
            "maternal .* not in bpm",
        ),
        ({"beats": TIME, "fs": 4, "maternal_rate": steady()}, "goes with a monitor's"),
        ({"heart_rate": steady(), "fs": 4, "gestational_age": 210}, "in weeks"),
        ({"heart_rate": steady(), "beats": TIME}, "either"),
        ({}, "either"),
    ],
)
def test_wrong_arguments_name_their_remedy(arguments, remedy):
    with pytest.raises((nsca.BadRecord, nsca.BadSettings), match=remedy):
        nsca.measure(**arguments)


@pytest.mark.parametrize(
    ("factor", "length_s", "fault", "words"),
    [
        (0, 40, Fault.LOST, ""),
        (np.nan, 40, Fault.LOST, ""),
        (1.4, 0.25, Fault.SPIKE, "1 brief fault"),
        (0.7, 6, Fault.SPIKE, "1 brief fault"),
        (0.5, 45, Fault.HALVED, "half and back at 10:00"),
        (0.5, 150, Fault.HALVED, "blocked rhythm"),
        (2, 45, Fault.DOUBLED, "double and back at 10:00"),
    ],
)
def test_a_monitors_fault_is_lost_signal_and_no_episode(factor, length_s, fault, words):
    faulty, clean = during(600, 600 + length_s), measured(steady(125))
    found = measured(steady(125) * np.where(faulty, factor, 1))
    np.testing.assert_array_equal(found.monitor_fault, faulty * fault)
    np.testing.assert_array_equal(np.isnan(found.fetal_heart_rate), faulty)
    assert (found.episode_kind.size, words in found.message) == (0, True)
    assert float(found.stv) == pytest.approx(float(clean.stv), rel=0.03)


@pytest.mark.parametrize(
    ("bpm", "kind"),
    [
        (steady() - 70 * hump(TIME, 600, 6, level_s=30), "deceleration"),
        (
            steady()
            * np.select([during(600, 608) | during(640, 648), during(608, 640)], [0, 0.5], 1),
            "deceleration",
        ),
        (steady() * np.where(during(600, 900), 0.5, 1), "bradycardia"),
        (np.where(during(600, 635), 240, steady()), "tachyarrhythmia"),
    ],
    ids=["a steep fall", "a fall whose flanks are lost", "a lasting block", "a tachyarrhythmia"],
)
def test_a_dangerous_rate_is_not_cleaned_away(bpm, kind):
    found = measured(bpm)
    assert (kind in found.episode_kind, found.accelerations) == (True, 0)


def test_a_jump_above_the_normal_range_is_no_acceleration():
    found = measured(np.where(during(600, 640), 195, steady()))
    assert (found.accelerations, "jumps away and back at 10:00" in found.message) == (0, True)


def test_decelerations_are_timed_against_their_contractions():
    read = [pair for seed in range(12) for pair in labours.timings(seed)]
    assert {true for true, _ in read} == {"early", "late", "variable"}
    assert np.mean([true == found for true, found in read]) >= 0.95


def test_a_lag_is_the_nadirs_time_after_the_peak_and_needs_a_contraction():
    bpm = steady(sd=1) - sum(30 * hump(TIME, at, 45) for at in (440, 900, 1400))
    found = measured(bpm, uterine_activity=10 + sum(50 * hump(TIME, at, 40) for at in (400, 900)))
    assert (found.episode_timing.values.tolist(), found.late_decelerations) == (
        ["late", "early", ""],
        1,
    )
    np.testing.assert_allclose(found.episode_lag, [40, 0, np.nan], atol=3)
    alone = measured(bpm)
    assert (set(alone.episode_timing.values), np.isnan(alone.late_decelerations)) == ({""}, True)


def test_another_tools_beats_are_timed_against_a_toco_too():
    beats = traces.beats_of_trace(steady(sd=1) - 30 * hump(TIME, 440, 45))
    found = nsca.measure(beats, fs=4, uterine_activity=10 + 50 * hump(TIME, 400, 40))
    assert found.episode_timing.values.tolist() == ["late"]


@pytest.mark.parametrize(
    ("level", "height", "length_s", "period_s"),
    [(140, 30, 95, 160), (135, 25, 40, 85), (150, -30, 60, 140)],
)
def test_a_cluster_does_not_move_the_baseline(level, height, length_s, period_s):
    time, starts = time_of(36), np.arange(600, 1500, period_s)
    bpm = level + wander(time, 2, np.random.default_rng(1))
    found = measured(bpm + sum(height * hump(time, at, 12, level_s=length_s) for at in starts))
    assert np.abs(found.fetal_baseline - level).max() < 3
    expected = "acceleration" if height > 0 else "deceleration"
    kinds = [kind for kind in found.episode_kind.values if kind.endswith("celeration")]
    assert kinds == [expected] * starts.size


@pytest.mark.parametrize("period_s", [100, 120, 150])
def test_late_decelerations_with_no_rest_between_are_no_accelerations(period_s):
    bpm = steady(150, 0.5) - 12.5 * (1 + np.cos(2 * np.pi * (TIME - 30) / period_s))
    toco = 10 + 50 * np.maximum(np.cos(2 * np.pi * TIME / period_s), 0) ** 2
    found = measured(bpm, uterine_activity=toco)
    assert (found.accelerations, found.late_decelerations >= 0.8 * found.contractions) == (0, True)
    assert measured(bpm).accelerations < 0.2 * found.contractions  # without the contractions


def test_an_accelerations_thirty_seconds_run_to_its_peak():
    quick, slow = (steady(120, 1) + 38 * hump(TIME, 600, s, 20, shape="straight") for s in (25, 55))
    assert (measured(quick).accelerations, measured(slow).accelerations) == (1, 0)


@pytest.mark.parametrize(("age", "count"), [(28, 2), (31.9, 2), (32, 1), (None, 1), (np.nan, 1)])
def test_accelerations_are_smaller_before_week_32(age, count):
    bpm = (
        steady(sd=0.7) + 12.5 * hump(TIME, 400, 4, level_s=8) + 22 * hump(TIME, 900, 15, level_s=9)
    )
    found = measured(bpm - 12.5 * hump(TIME, 1300, 4, level_s=20), gestational_age=age)
    assert (found.accelerations, found.decelerations) == (count, 0)


def test_variation_is_that_of_the_epochs_intervals():
    """Epochs alternate by 40 ms for twenty minutes, and by 10 ms for ten."""
    intervals_ms = 430 + np.where(TIME < 1200, 20, 5) * (-1) ** (TIME // 3.75)
    found = measured(60_000 / intervals_ms)
    assert (found.high_variation, found.low_variation) == (20, 10)
    assert (float(found.ltv), float(found.stv)) == pytest.approx((30, 30), abs=0.1)


def test_stv_leaves_out_a_shallow_long_fall_that_is_no_deceleration_for_figo():
    found = measured(140 - 13 * hump(TIME, 600, 5, level_s=80))
    assert (found.decelerations, found.stv, found.ltv) == (0, 0, 0)


def test_beats_and_their_trace_have_the_same_variation():
    bpm = 140 + wander(TIME, 4, np.random.default_rng(2), 4)
    of_trace, of_beats = measured(bpm), nsca.measure(traces.beats_of_trace(bpm), 1800)
    for name in ("stv", "ltv"):
        assert float(of_trace[name]) == pytest.approx(float(of_beats[name]), rel=0.03)


@pytest.mark.parametrize(("cycles", "swing"), [(3, 6), (4, 12), (5, 24)])
def test_a_sinusoidal_stretch_is_found_with_its_swing(cycles, swing):
    wave = steady(sd=0.5) + swing / 2 * np.sin(2 * np.pi * cycles * TIME / 60)
    found = measured(np.where(during(400, 1400), wave, steady(sd=3)))
    assert found.episode_kind.values.tolist() == ["sinusoidal"]
    assert (found.episode_start, found.episode_end) == pytest.approx((400, 1400), abs=60)
    assert found.episode_depth.item() == pytest.approx(swing, rel=0.15)
    assert measured(np.where(during(400, 640), wave, steady(sd=3))).sinusoidal == 0


def test_a_spell_of_low_variability_is_found():
    found = measured(np.where(during(600, 1320), steady(sd=0.8), steady(sd=3.5)))
    assert (found.spell_kind.item(), found.spell_start, found.spell_end) == (
        "low_variability",
        600,
        1320,
    )
    assert (found.low_variability, found.sinusoidal) == (720, 0)


@pytest.mark.parametrize(("depth", "fall_s", "level_s"), [(12, 50, 0), (25, 50, 0), (50, 10, 20)])
def test_decelerations_neither_hide_nor_make_low_variability(depth, fall_s, level_s):
    dips = sum(depth * hump(TIME, at, fall_s, level_s=level_s) for at in range(140, 1800, 180))
    flat, lively = (measured(steady(150, sd) - dips) for sd in (0.5, 3))
    assert (flat.low_variability > 1500, lively.low_variability) == (True, 0)
    assert flat.low_variation != 0


def test_a_brief_trace_is_no_spike():
    assert measured(steady()[:36]).signal_loss == 0


@pytest.mark.slow
def test_episodes_of_real_labours_match_the_experts(data, monkeypatch):
    """In two traces, the experts marked accelerations on what the network takes for the mother."""
    names, disputed = traces.fhrma(), ("train15", "train63")
    decelerations, accelerations = (traces.agreement(names, kind)[0] for kind in traces.KINDS)
    assert (decelerations >= 80, accelerations >= 66.5) == (True, True)

    results = {name: traces.measured(name) for name in names}
    monkeypatch.setattr("nsca_core.traces.faults.FALSE_ABOVE", 1)
    results |= {name: traces.extracted(name) for name in disputed}
    assert traces.agreement(names, "acceleration", results.get)[0] >= 70


@pytest.mark.slow
def test_every_real_doppler_trace_is_measured_and_none_is_sinusoidal(data):
    for name in traces.ctu_uhb():
        found = traces.measured(name)
        assert (found.status, found.record_kind, found.sinusoidal) == ("ok", "trace", 0)
        assert (100 < found.baseline < 170, found.contractions > 0) == (True, True)
