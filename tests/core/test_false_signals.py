"""What a monitor's trace loses as a false signal, and the true falls that it must keep."""

import numpy as np
import pytest

import nsca
from nsca_core.edits import Edit, apply_edits
from nsca_core.findings.summary import finding, review_reason
from nsca_core.measures.monitor_faults import Fault, leaps
from nsca_core.settings import BeatSettings
from nsca_core.stages.inputs import as_traces
from nsca_core.stages.traces import screen
from nsca_core.traces import network
from tests.support import false_signals, traces
from tests.support.labours import hump, time_of, wander

TIME = time_of(30)
FETUS = 140 + wander(TIME, 2.5, np.random.default_rng(0))
MOTHER = 88 + wander(TIME, 3, np.random.default_rng(1))
FOLLOWS = (TIME >= 600) & (TIME < 900)
MISLED = np.where(FOLLOWS, MOTHER, FETUS)


def measured(bpm, **more):
    return nsca.measure(heart_rate=bpm, fs=4, **more)


def screened(*channels, maternal=None):
    return screen(as_traces(np.array(channels), maternal, None), BeatSettings())


@pytest.mark.parametrize("fs", [1, 4])
def test_the_mothers_pulse_enters_no_episode_and_no_measure(fs):
    found = nsca.measure(heart_rate=MISLED[:: 4 // fs], fs=fs, maternal_rate=MOTHER[:: 4 // fs])
    np.testing.assert_array_equal(found.monitor_fault, FOLLOWS * Fault.MOTHER)
    assert (found.false_signal, found.signal_loss) == pytest.approx((100 / 6, 100 / 6))
    assert (found.episode_kind.size, found.slowest_rate > 125) == (0, True)
    assert (found.maternal_rate, found.possible_bradycardia) == (pytest.approx(88, abs=1), 0)
    assert "follows the mother's rate at 10:00" in found.message


def test_her_pulse_is_found_where_the_monitor_passes_to_it_without_a_jump():
    found = measured(np.where(FOLLOWS, MOTHER + 35, FETUS), maternal_rate=MOTHER + 35)
    assert np.mean((found.monitor_fault == Fault.MOTHER) == FOLLOWS) > 0.98


@pytest.mark.parametrize("level", [0, 45])
def test_a_trace_that_is_the_mothers_throughout_gives_no_fetal_rate(level):
    found = measured(MOTHER + level, maternal_rate=MOTHER + level)
    assert (np.isnan(found.fetal_rate), "follows the mother's" in found.message) == (True, True)


def test_a_slow_stretch_that_no_channel_confirms_may_be_a_bradycardia(data):
    trace = false_signals.marked("DopMHRTrain0361")
    found = measured(trace.fetal)
    assert np.mean(found.monitor_fault[trace.is_false == 1] == Fault.FALSE_SIGNAL) > 0.8
    assert "may be the mother's pulse or a bradycardia" in finding(found.attrs)
    assert review_reason(found.attrs) == "a slow rate left out"
    assert "the mother's pulse or a fetal bradycardia" in found.message
    assert "bradycardia" not in finding(measured(trace.fetal, maternal_rate=trace.maternal).attrs)


def test_neither_dropouts_nor_a_moment_of_her_rate_hide_a_possible_bradycardia(data):
    trace = false_signals.marked("DopMHRTrain0361")
    time = np.arange(trace.fetal.size) / 4
    assert measured(np.where(time % 60 < 12, 0, trace.fetal)).possible_bradycardia > 300
    glimpsed = measured(trace.fetal, maternal_rate=np.where(time % 600 < 2, trace.fetal, 0))
    assert np.mean(glimpsed.monitor_fault[trace.is_false == 1] == Fault.MOTHER) < 0.02


@pytest.mark.parametrize("maternal", [None, MOTHER], ids=["alone", "beside the mother"])
@pytest.mark.parametrize(
    "bpm",
    [
        FETUS - 75 * hump(TIME, 1200, 20, level_s=900),
        FETUS - 55 * hump(TIME, 600, 20, level_s=200),
        FETUS - 85,
        FETUS + 100,
        np.where(FOLLOWS, 235 + (FETUS - 140) / 3, FETUS),
    ],
    ids=["a collapse", "a fall to her rate", "a complete block", "a flutter", "a paroxysm"],
)
def test_a_sick_fetus_is_no_false_signal(bpm, maternal):
    assert measured(bpm, maternal_rate=maternal).false_signal == 0


def test_a_second_channel_stands_in_where_the_first_follows_the_mother():
    heart = screened(np.where(TIME < 1200, MOTHER, FETUS), FETUS, maternal=MOTHER)
    assert heart.fetuses == 1
    np.testing.assert_allclose(heart.trace, FETUS, atol=1e-3)


def test_the_latest_mark_on_a_sample_holds_and_a_lost_one_stays_lost():
    heart = screened(np.where(TIME < 10, 0, MISLED), maternal=MOTHER)
    edits = [Edit("unusable", 100, 200), Edit("usable", 0, 700), Edit("unusable", 650, 750)]
    corrected, changes = apply_edits(heart, edits)
    at = 4 * np.array([5, 150, 620, 680, 720, 800])
    assert corrected.monitor_fault[at].tolist() == [1, 0, 0, 6, 6, 5]
    assert (changes.unusable_start.tolist(), changes.unusable_end.tolist()) == ([650], [750])
    np.testing.assert_array_equal(changes.automatic_fault, heart.monitor_fault)


def test_a_rise_between_two_brief_dips_is_no_leap():
    dips = (np.abs(TIME - 600) < 2) | (np.abs(TIME - 700) < 2)
    assert not leaps(np.where(dips, 120, FETUS + 35)).any()
    assert leaps(np.where(np.abs(TIME - 600) < 20, 195, FETUS)).sum() == 159


def test_a_long_trace_gives_the_same_in_parts_as_whole(monkeypatch):
    series = [np.tile(each, 7) for each in (MISLED, MOTHER, hump(TIME % 200, 100, 40))]
    whole = network.false_probability(*series)
    monkeypatch.setattr(network, "PART", 11 * network.COARSEST)
    np.testing.assert_allclose(network.false_probability(*series), whole, atol=0.01)


def test_the_unit_of_the_uterine_channel_has_no_bearing():
    toco = 10 + 50 * hump(TIME % 200, 100, 40)
    first, second = (network.false_probability(MISLED, MOTHER, x) for x in (toco, toco / 7.5 + 3))
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize(("name", "start_s", "end_s"), [("1198", 3260, 3800), ("1019", 3150, 3600)])
def test_a_real_collapse_is_kept(data, name, start_s, end_s):
    faults = nsca.extract(traces.labours()[name]).monitor_fault.sel(rate_time=slice(start_s, end_s))
    assert np.mean(faults > Fault.LOST) < 0.02


@pytest.mark.parametrize("name", ["1049", "1271"])
def test_a_doubled_rate_is_dropped_and_is_no_tachyarrhythmia(data, name):
    found = nsca.extract(traces.labours()[name])
    assert (found.monitor_fetal_rate > 210).sum() > 40
    assert (found.fetal_heart_rate.max() < 200, found.tachyarrhythmia) == (True, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("with_mother", "least_f1", "most_falls"), [(True, 93, 3), (False, 86, 8)])
def test_false_signals_match_the_experts_marks(data, with_mother, least_f1, most_falls):
    f1, _, _, false_falls, _ = false_signals.agreement(false_signals.kept_aside(), with_mother)
    assert (f1 >= least_f1, false_falls <= most_falls) == (True, True)


@pytest.mark.slow
def test_the_experts_decelerations_are_kept(data):
    assert np.mean(traces.dropped_decelerations()) <= 0.01
