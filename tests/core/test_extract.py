"""`nsca_core.extract` on simulated truth. The seeds here were not used to develop the method."""

import numpy as np
import pytest

from nsca_core import BadRecord, BadSettings, extract
from nsca_core.measures.scoring import score
from nsca_core.methods import METHODS
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import SCENARIOS, Scenario, sinus
from nsca_core.tracking.locking import coinciding_rates
from tests.support.marks import first_quick

WITH_A_FETUS = [name for name in SCENARIOS if "alone" not in name and "twin" not in name]


def f1(signal, truth, **options):
    return score(extract(signal, truth.fs, **options).fetal_beats, truth.fetal_beats).f1


@pytest.mark.parametrize("method", [method for method in METHODS if method != "pica"])
def test_each_method_finds_a_clear_fetus(method, clean):
    assert f1(clean.signal, clean, method=method) >= 97


def test_pica_finds_the_fetus_once_there_are_leads_to_spare():
    truth = simulate(duration_s=20, leads=8, seed=1)
    assert f1(truth.signal, truth, method="pica") >= 97


@pytest.mark.parametrize("scenario", WITH_A_FETUS)
def test_auto_follows_hard_rhythms(scenario):
    truths = [simulate(scenario, seed=seed) for seed in (100, 101, 102)]
    assert np.mean([f1(truth.signal, truth) for truth in truths]) >= 97


@pytest.mark.parametrize("bpm", [50, 290])
def test_auto_spans_its_range_of_rates(bpm):
    truth = simulate(Scenario(sinus(bpm, bpm)), duration_s=30, seed=100)
    assert f1(truth.signal, truth) >= 97


@pytest.mark.parametrize(("scenario", "silence_s"), [("pause", 2), ("vanishing", 30)])
@pytest.mark.parametrize("seed", first_quick([100, 101, 102]))
def test_a_silence_is_left_empty(scenario, silence_s, seed):
    beats = extract(simulate(scenario, seed=seed).signal, 1000).fetal_beats
    assert beats.size > 50
    assert np.abs(beats - 30).min() > silence_s / 2 - 0.02


@pytest.mark.parametrize("scenario", ["mother-alone", "ectopic-mother-alone"])
@pytest.mark.parametrize("leads", [1, 4])
@pytest.mark.parametrize("seed", first_quick([100, 101, 102]))
def test_a_mother_alone_gives_no_beats(scenario, leads, seed):
    found = extract(simulate(scenario, leads=leads, seed=seed).signal, 1000)
    assert (found.status, found.fetal_beats.size) == ("no_fetal_signal", 0)
    assert found.reason
    assert found.maternal_beats.size > 55


@pytest.mark.parametrize("shape", [(4, 60_000), (1, 20_000), (12, 5000)])
def test_noise_gives_no_beats_of_either_heart(shape):
    found = extract(np.random.default_rng(0).standard_normal(shape), 1000)
    assert (found.fetal_beats.size, found.maternal_beats.size) == (0, 0)
    assert "No maternal heart" in found.reason


def test_the_papers_methods_call_noise_low_in_quality():
    found = extract(np.random.default_rng(0).standard_normal((4, 20_000)), 1000, method="gevd-lpe")
    assert any("quality is low" in note for note in found.notes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0, 7.5, np.nan])
def test_flat_lines_give_the_reason(method, value):
    found = extract(np.full((3, 8000), value), 1000, method=method)
    assert (found.status, found.reason) == ("no_fetal_signal", "Every lead is flat or missing.")


def test_a_faster_heart_with_lost_beats_doesnt_coincide_with_the_mother():
    maternal, fetal = np.arange(0, 30_000, 300.0), np.arange(0, 30_000, 200.0)
    assert coinciding_rates(np.delete(fetal, np.s_[50:60]), maternal).size == 0
    assert coinciding_rates(maternal + 100, maternal).shape == (1, 2)


def test_rates_that_coincide_are_reported():
    truth = simulate(Scenario(sinus(120, 120), sinus(120, 120)), seed=100)
    found = extract(truth.signal, 1000)
    assert any("coincide" in note for note in found.notes)


@pytest.mark.parametrize(
    "change",
    [lambda x: x * 1e-6, lambda x: x * 1e3, lambda x: -x, lambda x: x + 1e7, lambda x: x[::-1]],
    ids=["volts", "nanovolts", "inverted", "offset", "reordered"],
)
def test_units_signs_offsets_and_order_move_no_beat(change, clean):
    expected = extract(clean.signal, 1000).fetal_beats
    np.testing.assert_allclose(extract(change(clean.signal), 1000).fetal_beats, expected, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"fs": 250}, {"fs": 360}, {"fs": 2048}, {"leads": 1}, {"leads": 48}, {"duration_s": 10}],
    ids=str,
)
def test_rates_lead_counts_and_short_records_work(options):
    truth = simulate(**{"duration_s": 20, "seed": 100, **options})
    assert f1(truth.signal, truth) >= 99


def spoil(signal, fault):
    signal, random = signal.copy(), np.random.default_rng(0)
    match fault:
        case "flat":
            signal[1] = 3
        case "clipped":
            signal[1] = np.clip(signal[1], *np.quantile(signal[1], [0.15, 0.85]))
        case "duplicate":
            signal[1] = -2 * signal[0]
        case "noise only":
            signal[1] = 500 * random.standard_normal(signal.shape[1])
        case "drops out":
            signal[1, 3000:8000], signal[1, 12_000:15_000] = np.nan, 900
    return signal


@pytest.mark.parametrize("fault", ["flat", "clipped", "duplicate", "noise only", "drops out"])
def test_a_bad_lead_is_reported_and_costs_nothing(fault, clean):
    found = extract(spoil(clean.signal, fault), 1000)
    assert score(found.fetal_beats, clean.fetal_beats).f1 == 100
    assert [note[:7] for note in found.notes if fault in note] == ["Lead 2:"]


@pytest.mark.parametrize("damage", [np.nan, 0, "burst"])
def test_trouble_in_every_lead_costs_only_its_seconds(damage, clean):
    signal = clean.signal.copy()
    burst = 3000 * np.random.default_rng(0).standard_normal((4, 3000))
    signal[:, 8000:11_000] = burst if damage == "burst" else damage
    beats = extract(signal, 1000).fetal_beats
    assert score(*(each[np.abs(each - 9.5) > 1.9] for each in (beats, clean.fetal_beats))).f1 == 100
    assert not np.any(np.abs(beats - 9.5) < 1.45)


def test_a_lead_that_soon_dies_does_not_hide_the_anatomy_in_the_other():
    truth = simulate(duration_s=20, leads=2, seed=17)
    signal = truth.signal.copy()
    signal[1, 3000:] = np.nan
    assert f1(signal, truth) >= 90


def test_short_holes_are_bridged(clean):
    signal = clean.signal.copy()
    signal[:, np.arange(signal.shape[1]) % 997 < 4] = np.nan
    found = extract(signal, 1000)
    assert score(found.fetal_beats, clean.fetal_beats).f1 == 100
    assert np.isfinite(found.fetal_ecg).all()


@pytest.mark.parametrize("change", [np.negative, np.flipud])
def test_a_fetus_that_jumps_is_found_again(change):
    truth = simulate(seed=100)
    signal = truth.signal.copy()
    signal[:, 30_000:] += (change(truth.fetal_ecg) - truth.fetal_ecg)[:, 30_000:]
    assert f1(signal, truth) >= 98


def test_beats_fall_between_samples_on_one_point_of_the_qrs():
    truth = simulate(fs=250, noise_uv=1, seed=100)
    assert np.std(extract(truth.signal, 250).fetal_beats - truth.fetal_beats) < 0.0004


def test_a_wrong_sampling_rate_draws_a_warning(clean):
    assert any("check the sampling rate" in note for note in extract(clean.signal, 2400).notes)


@pytest.mark.parametrize(
    ("shape", "fs", "message"),
    [
        ((4, 2000), 1000, "too short.*at least 4 s.*start_s or stop_s"),
        ((4, 3999), 1000, r"lasts 3\.999 s"),
        ((9000, 4), 1000, r"\(channel, time\)"),
        ((4, 9000), 50, "100 to 20000 Hz"),
        ((4, 9000), float("nan"), "100 to 20000 Hz"),
        ((2, 2, 9000), 1000, r"\(channel, time\)"),
    ],
)
def test_a_bad_array_is_refused_with_the_cause(shape, fs, message):
    with pytest.raises(BadRecord, match=message):
        extract(np.zeros(shape), fs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gevd-color"}, "Did you mean 'gevd-colour'"),
        ({"settings": {"fusion": {"treshold_sd": 2}}}, "Did you mean 'threshold_sd'"),
        ({"settings": {"fussion": {}}}, "Did you mean 'fusion'"),
        ({"settings": {"fusion": {"threshold_sd": -1}}}, "fusion.threshold_sd can't be -1"),
        ({"settings": {"fusion": {"indexes": ["mean"]}}}, "add it to indexes.names"),
    ],
)
def test_a_bad_setting_is_refused_with_a_remedy(options, message, clean):
    with pytest.raises(BadSettings, match=message):
        extract(clean.signal, 1000, **options)


def test_too_few_epochs_are_reported(clean):
    found = extract(
        clean.signal, 1000, method="gevd-lpe", settings={"fusion": {"threshold_sd": 99}}
    )
    assert (
        "Too few samples passed the thresholds to estimate a covariance. "
        "Lower fusion.threshold_sd, or raise fusion.false_alarm_rate if it is set."
    ) in found.notes
