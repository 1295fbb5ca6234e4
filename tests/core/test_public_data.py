"""Floors on the public recordings. `tests/benchmarks/accuracy.py` gives the figures themselves."""

import numpy as np
import pytest

from nsca_core import extract
from nsca_core.measures.scoring import match, score
from tests.support.public_data import (
    ADFECGDB,
    CINC,
    TRUSTED,
    has_a_reference,
    load,
    recorded_noise,
    scored,
    transplanted,
)

pytestmark = [pytest.mark.usefixtures("data"), pytest.mark.slow]


@pytest.mark.parametrize(("method", "least_f1"), [("auto", 99.3), ("gevd-lpe", 97)])
def test_adfecgdb(method, least_f1):
    scores = [scored(load(name), method=method) for name in ADFECGDB]
    assert np.mean([each.f1 for each in scores]) >= least_f1
    assert np.mean([each.hrm for each in scores]) >= 95


def test_cinc_2013():
    scores = {name: scored(load(name)) for name in CINC}
    trusted = [scores[name] for name in TRUSTED]
    assert np.mean([each.f1 for each in scores.values()]) >= 98.8
    assert np.mean([each.f1 for each in trusted]) >= 99.3
    assert min(each.f1 for each in trusted) >= 90
    assert np.mean([each.hrm for each in trusted]) >= 98.3
    assert np.mean([each.timing_error for each in trusted]) <= 5


def test_the_papers_method_runs_on_the_records_with_missing_samples():
    records = [record for record in map(load, CINC) if np.isnan(record.signal).any()]
    assert len(records) == 7
    for record in records:
        found = extract(record.signal, 1000, method="gevd-union")
        assert found.status == "ok"
        assert np.isfinite(found.fetal_ecg).all()


@pytest.mark.parametrize(
    ("kind", "snr_db", "abstain", "least_f1"),
    [
        ("wgn", 0, True, 99),
        ("ngn", 0, True, 99),
        ("wgn", -5, True, 96),
        ("ngn", -5, True, 97),
        ("wgn", -5, False, 94),
    ],
)
def test_under_noise_beats_are_found_and_confident_ones_are_true(kind, snr_db, abstain, least_f1):
    settings = {"noise": {"kind": kind, "snr_db": snr_db}, "beats": {"abstain": abstain}}
    f1, true, sure = [], [], []
    for name in ADFECGDB:
        found, reference = extract(load(name).signal, 1000, settings=settings), load(name).reference
        beats = found.fetal_beats
        f1.append(score(beats, reference).f1)
        judged = has_a_reference(name, beats)
        true += [*np.isin(np.arange(beats.size), match(beats, reference)[0])[judged]]
        sure += [*(found.confidence >= 0.9)[judged]]
    true, sure = np.array(true), np.array(sure)
    assert np.mean(f1) >= least_f1
    assert true[sure].mean() >= 0.99
    assert sure[true].mean() > 0.8


@pytest.mark.parametrize(
    "scenario",
    [
        "bigeminy",
        "ectopic",
        "tachycardia",
        "heart-block",
        "irregular",
        "deceleration",
        "pause",
        "irregular-mother",
        "fast-mother",
        "large-fetus",
    ],
)
def test_real_shapes_at_hard_rhythms_over_recorded_noise(scenario):
    assert np.mean([scored(transplanted(scenario, seed)).f1 for seed in range(100, 105)]) >= 97


@pytest.mark.parametrize("kind", ["BW", "EM", "MA"])
def test_recorded_noise_gives_no_beats(kind):
    assert extract(recorded_noise(kind).signal, 360).fetal_beats.size == 0


def test_the_remains_of_her_qrs_give_no_beat():
    record = load("unlabelled/ARR_07")
    beats = extract(record.signal, record.fs, chest=record.chest).fetal_beats
    np.testing.assert_allclose(beats[(beats > 88) & (beats < 89)], [88.23, 88.75], atol=0.01)


def test_chest_leads_give_no_beats():
    record = load("unlabelled/ecgca900.edf")
    assert extract(record.chest, record.fs).fetal_beats.size == 0


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("signal_19.mat", (143, 80)),
        ("signal_18.mat", (151, 96)),
        ("signal_03.mat", (138, 86)),
        ("FOETAL_ECG.dat", (135, 81)),
        ("ecgca900.edf", (161, 89)),
        ("ARR_07", (147, 86)),
        ("16", (134, 80)),
    ],
)
def test_the_unlabelled_records_give_the_right_two_hearts(name, rates):
    record = load(f"unlabelled/{name}")
    found = extract(record.signal, record.fs, chest=record.chest)
    hearts = (found.fetal_beats, found.maternal_beats)
    np.testing.assert_allclose([60 / np.median(np.diff(b[b < 120])) for b in hearts], rates, atol=5)


@pytest.mark.parametrize(
    ("name", "rate_bpm", "least_covered"),
    [
        ("b27", 147, 0.8),
        ("b32", 150, 0.9),  # under motor units, as is b33
        ("b33", 146, 0.9),
        ("b34", 141, 0.8),
        ("b54", 161, 0.9),
        ("ecgca699.edf", 150, 0.5),  # faint
        ("ecgca997.edf", 157, 0.95),
        ("ecgca998.edf", 149, 0.8),  # the mother passes 100 bpm, after the leads saturate
    ],
)
def test_hard_pregnancies_keep_the_fetus_that_release_1_1_found(name, rate_bpm, least_covered):
    record = load(f"pregnancies/{name}")
    found = extract(record.signal, record.fs, chest=record.chest)
    intervals = np.diff(found.fetal_beats)
    assert 60 / np.median(intervals) == pytest.approx(rate_bpm, abs=5)
    assert intervals[intervals < 0.6].sum() > least_covered * record.signal.shape[1] / record.fs
    assert "test wave" not in " ".join(found.notes)
