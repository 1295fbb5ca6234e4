"""Telling trains apart and following changes, on simulated truth."""

import numpy as np
import pytest

import nsca
from nsca_core import extract
from nsca_core.measures.heart import fetal_intervals
from nsca_core.measures.scoring import score
from nsca_core.methods.auto.weighting import noise_with_maternal_residue
from nsca_core.pipeline.stitch import stitch
from nsca_core.settings import BeatSettings, MeasureSettings
from nsca_core.signals.segments import cut
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import Scenario, following, premature, sinus
from nsca_core.stages.measures import measure
from nsca_core.tracking.locking import independence, locked
from nsca_core.tracking.splices import find_splices
from nsca_core.uterus.contractions import unknown_uterus
from tests.support.mishaps import disturbed, generator, with_spikes
from tests.support.public_data import Record
from tests.support.stages import pipeline, stages


def test_auto_has_stages_of_its_own(clean):
    results = stages(clean.signal)
    assert {"cancellation", "trains"} <= results.keys()
    assert not {"ekf", "separation"} & results.keys()
    assert results["trains"].source.tolist() == ["fetus"]


def test_every_train_is_listed_under_its_source():
    truth = simulate(seed=100)
    record = disturbed(Record(truth.signal, 1000, truth.fetal_beats), "muscle-spikes", generator(1))
    pattern = np.array([1, -1, 0.5, 0.5])
    record = with_spikes(record, np.arange(0.3, 60, 0.55), np.full(4, 60.0), pattern)
    trains = stages(record.signal)["trains"]
    rates = dict(zip(trains.source.tolist(), trains.rate, strict=True))
    assert rates["machine"] == pytest.approx(60 / 0.55, abs=2)
    assert rates["fetus"] == pytest.approx(truth.fetal_beats.size, abs=2)
    assert "muscle" in rates


@pytest.mark.parametrize("moment_s", [6.3, 30.0, 51.7])
def test_a_change_of_the_mixture_is_placed_within_a_maternal_beat(moment_s):
    signal = simulate(seed=100).signal
    assert stages(signal)["peaks"].changes.size == 0
    signal[2, round(1000 * moment_s) :] *= -1
    np.testing.assert_allclose(stages(signal)["peaks"].changes / 500, [moment_s], atol=0.8)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(
            following(lambda t: np.interp(t, [0.2, 0.35, 0.65, 0.8], [140, 80, 80, 140])),
            sinus(80, 80),
        ),
        Scenario(following(lambda t: np.where(np.abs(t - 0.5) < 0.15, 75.0, 150.0)), sinus(74, 78)),
        Scenario(sinus(150, 150), sinus(75, 75)),
        Scenario(premature(sinus(175, 185), 0.2, ventricular=False)),
    ],
    ids=["down to her rate", "sudden block at her rate", "twice her rate", "fast and ectopic"],
)
@pytest.mark.parametrize("seed", [100, 101])
def test_a_rhythm_that_resembles_an_artefact_survives(scenario, seed):
    truth = simulate(scenario, seed=seed)
    assert score(extract(truth.signal, 1000).fetal_beats, truth.fetal_beats).f1 >= 98


def test_beats_that_jump_onto_the_mothers_are_hers():
    maternal = np.arange(0, 10_000, 350.0)
    before, after = np.arange(100, 3400, 210.0), np.arange(5420, 9000, 210.0)
    taken = maternal[10:16] + 3
    beats = np.concatenate([before, taken, after])
    assert beats[locked(beats, maternal)].tolist() == taken.tolist()


def test_tall_remains_of_her_qrs_count_as_noise_at_that_beat_alone():
    hers, fetal = np.arange(100, 2000, 200.0), np.arange(150, 2000, 100.0)
    source = np.zeros(2000)
    source[[305, 705]] = -1.0, -0.4
    noise = noise_with_maternal_residue(np.full(2000, 0.2), source, 2 * hers, fetal)
    assert noise[[100, 300, 350, 700]].tolist() == [0.2, 1.0, 0.2, 0.2]


def test_a_wave_in_the_middle_of_her_cycle_is_locked_to_her():
    random = np.random.default_rng(0)
    maternal = np.cumsum(random.normal(220, 2, 100))
    waves = maternal[:-1] + random.normal(110, 1, 99)
    assert independence(waves, maternal) == 0
    assert locked(waves, maternal).all()


def test_p_waves_are_locked_to_the_beat_that_follows_them():
    random = np.random.default_rng(0)
    maternal = np.cumsum(random.uniform(300, 600, 100))
    waves = maternal - random.normal(230, 1, 100)
    assert independence(waves, maternal) == 0
    assert locked(waves, maternal).all()


@pytest.mark.parametrize("bpm", [35, 42, 320])
def test_the_slowest_and_the_fastest_fetus_are_followed_and_measured(bpm):
    truth = simulate(Scenario(sinus(bpm, bpm)), seed=100)
    found = nsca.extract(truth.signal, fs=1000)
    assert score(found.fetal_beat_time.values, truth.fetal_beats).f1 >= 98
    for result in (found, nsca.measure(truth.fetal_beats)):
        assert float(result.fetal_heart_rate.median()) == pytest.approx(bpm, rel=0.04)
        assert result.fetal_heart_rate.notnull().mean() > 0.9


@pytest.mark.parametrize("bpm", [36, 42])
def test_a_slow_heart_is_found_with_no_noise_between_its_beats(bpm):
    truth = simulate(Scenario(sinus(bpm, bpm)), duration_s=40, leads=1, seed=100)
    noise = np.random.default_rng(0).normal(0, 0.03 * np.abs(truth.fetal_ecg).max(), (1, 40_000))
    found = extract(truth.fetal_ecg + noise, 1000, settings={"peaks": {"has_mother": False}})
    assert score(found.fetal_beats, truth.fetal_beats).f1 == 100


def test_a_pause_in_an_ordinary_rhythm_is_not_a_rate_of_35():
    beats = np.delete(np.arange(0, 20, 0.43), [20, 21, 22])
    assert np.nanmax(fetal_intervals(beats, np.empty(0))) == pytest.approx(0.43)


def test_a_splice_gets_a_note_and_no_interval_spans_it():
    truth = simulate(seed=100)
    found = extract(np.delete(truth.signal, slice(30_000, 30_250), axis=1), 1000)
    assert [note for note in found.notes if "Both hearts jump at once at 0:30" in note]
    assert np.nanmax(np.abs(np.diff(found.fetuses[0].intervals))) < 0.02


@pytest.mark.parametrize("scenario", ["ectopic", "irregular-mother"])
def test_a_jump_of_one_heart_is_no_splice(scenario):
    truth = simulate(scenario, duration_s=300, fs=250, seed=100)
    assert find_splices(truth.fetal_beats, truth.maternal_beats).size == 0


def test_beats_stay_on_time_at_a_rate_that_no_small_ratio_reaches():
    truth = simulate(duration_s=450, fs=500.04, leads=2, seed=100)
    beats = extract(truth.signal, 500.04).fetal_beats
    lags = beats - truth.fetal_beats
    assert abs(lags[:50].mean() - lags[-50:].mean()) < 0.0005


def test_quality_does_not_dip_at_the_edges(clean):
    results, segments = stages(clean.signal), cut(20)
    quality = measure(
        stitch(segments, [results["beats"]], BeatSettings()),
        unknown_uterus(),
        segments=segments,
        waveforms=[results["waveform"]],
        settings=MeasureSettings(),
    )
    assert quality.signal_quality.min() > 0.99


def test_the_vote_uses_the_window_of_the_peak_detector():
    signal = simulate(Scenario(sinus(240, 240)), duration_s=20, noise_uv=8, seed=100).signal
    narrow, wide = (
        stages(signal, "gevd-vote", {"beats": {"peak_window_s": window_s}})["fusion"].epochs
        for window_s in (0.15, 0.6)
    )
    assert not np.array_equal(narrow, wide)


@pytest.mark.parametrize(
    ("method", "settings", "stage"),
    [
        ("auto", {"ekf": {"canceller": "ekf"}}, "ekf"),
        ("auto", {"separation": {"algorithm": "gevd"}}, "separation"),
        ("gevd-lpe", {"separation": {"algorithm": "space-time"}}, "trains"),
    ],
)
def test_a_setting_can_ask_for_the_other_packages_stage(method, settings, stage):
    assert stage in pipeline(method, settings).stages
