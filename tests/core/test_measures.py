from functools import partial

import numpy as np
import pytest

from nsca_core import extract
from nsca_core.measures.fetal_beat import AFTER, BEFORE
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import cut
from nsca_core.signals.windows import stack
from nsca_core.simulation.recording import simulate
from nsca_core.stages import measures
from nsca_core.stages.ingest import ingest
from nsca_core.stages.stitch import Stitched, intervals
from tests.support.public_data import ADFECGDB, has_a_reference, load

NONE = np.empty(0)

measure = partial(measures.measure, settings=MeasureSettings())


def measured(beats, duration_s, maternal=NONE, signal=None):
    """The measures of given beats. Without a signal no beat is trusted, so none is averaged."""
    confidence = np.full(beats.size, 0.4 if signal is None else 1.0)
    fetus, mother = (intervals(each, 1.35, NONE) for each in (beats, maternal))
    whole = Stitched(beats, confidence, fetus, maternal, mother, (), duration_s, "", ("",) * 4, ())
    segments = cut(duration_s)
    leads = [None] * len(segments) if signal is None else [ingest(signal, signal[:0], 1000)]
    return measure(whole, segments, leads)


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
    found = measured(beats[(beats < 1600) | (beats > 1690)], 1800)
    expected = [
        ("acceleration", 200, 240),
        ("deceleration", 400, 450),
        ("acceleration", 700, 725),
        ("deceleration", 1000, 1100),
        ("bradycardia", 1002, 1098),
        ("acceleration", 1400, 1490),
        ("tachycardia", 1402, 1488),
    ]
    assert found.episode_kind.tolist() == [kind for kind, *_ in expected]
    np.testing.assert_allclose(
        np.c_[found.episode_start, found.episode_end], [e[1:] for e in expected], atol=2
    )
    assert (found.accelerations, found.decelerations, found.irregular_rhythm) == (3, 2, 0)
    assert found.baseline == pytest.approx(138, abs=1)
    assert found.signal_loss == pytest.approx(5, abs=0.15)
    np.testing.assert_allclose(
        found.fetal_heart_rate[400:600], bpm(found.rate_time[400:600]), atol=0.3
    )
    assert np.isnan(found.fetal_heart_rate[4 * 1600 : 4 * 1690]).all()


def test_the_baseline_follows_a_lasting_change():
    found = measured(beats_at(lambda t: np.interp(t, [850, 950], [125, 150]), 1800), 1800)
    np.testing.assert_allclose(found.fetal_baseline[[4 * 300, 4 * 1500]], [125, 150], atol=0.5)


def test_sdnn_and_rmssd_of_independent_intervals():
    found = measured(np.cumsum(np.random.default_rng(0).normal(0.43, 0.008, 4100)), 1800)
    assert found.sdnn == pytest.approx(8, rel=0.03)
    assert found.rmssd == pytest.approx(8 * np.sqrt(2), rel=0.03)


def test_stv_of_epochs_that_alternate():
    # Epochs of 3.75 s hold nine intervals and ten in turn.
    pair = np.append(np.full(9, 3.75 / 9), np.full(10, 3.75 / 10))
    found = measured(np.cumsum(np.tile(pair, 240)) - 0.01, 1800)
    assert found.stv == pytest.approx(1000 * (3.75 / 9 - 3.75 / 10), rel=0.01)


def test_no_measure_spans_a_gap():
    found = measured(np.append(np.arange(0.2, 100, 0.4), np.arange(110, 200, 0.42)), 200)
    assert found.rmssd == pytest.approx(0, abs=1e-6)
    assert found.stv == pytest.approx(0, abs=1e-6)
    assert np.nanmin(found.fetal_heart_rate) == pytest.approx(60 / 0.42)


def test_bigeminy_is_an_irregular_rhythm_at_its_mean_rate():
    steps = np.concatenate([np.full(100, 0.43), np.tile([0.28, 0.58], 50), np.full(100, 0.43)])
    found = measured(np.cumsum(steps), 129)
    assert found.episode_kind.tolist() == ["irregular_rhythm"]
    np.testing.assert_allclose([found.episode_start[0], found.episode_end[0]], [43, 86], atol=3.5)
    assert found.fetal_rate == pytest.approx(60 / 0.43, abs=1)


@pytest.mark.parametrize("beats", [np.arange(0.2, 9, 0.4), NONE])
def test_what_a_record_is_too_short_for_is_missing(beats):
    found = measured(beats, 9)
    names = "baseline accelerations decelerations stv sdnn rmssd bradycardia irregular_rhythm"
    assert all(np.isnan(getattr(found, name)) for name in names.split())


def test_the_average_beat_is_recovered_with_its_t_wave():
    truth = simulate(duration_s=120, seed=100)
    found = extract(truth.signal, 1000)
    average = measured(found.fetal_beats, 120, found.maternal_beats, truth.signal).average_beat
    beats = stack(truth.fetal_ecg, 1000 * found.fetal_beats, 2 * BEFORE, 2 * AFTER)
    true = beats.mean(axis=1)[:, ::2]
    t_wave = slice(BEFORE + 30, BEFORE + 100)
    best = np.argmax(np.ptp(true[:, t_wave], axis=1))
    assert min(np.corrcoef(*pair)[0, 1] for pair in zip(average, true, strict=True)) >= 0.95
    assert np.corrcoef(average[best, t_wave], true[best, t_wave])[0, 1] >= 0.95
    np.testing.assert_allclose(np.ptp(average, axis=1), np.ptp(true, axis=1), rtol=0.1)


@pytest.mark.parametrize("name", ADFECGDB)
def test_measures_of_our_beats_agree_with_the_scalps(data, name):
    series = extract(load(name).signal, 1000).fetal_beats, load(name).reference
    ours, theirs = (measured(beats[has_a_reference(name, beats)], 300) for beats in series)
    assert ours.fetal_rate == pytest.approx(theirs.fetal_rate, abs=1)
    assert ours.stv == pytest.approx(theirs.stv, rel=0.1)
