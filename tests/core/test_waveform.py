"""The leads without the mother, the average beat and its intervals."""

import json

import numpy as np
import pytest

import nsca
from nsca_core import extract
from nsca_core.measures.fetal_beat import AFTER, BEFORE
from nsca_core.measures.scoring import match
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.windows import stack
from nsca_core.simulation.recording import simulate
from tests.support.files import LABELS, write_edf
from tests.support.public_data import load
from tests.support.waveforms import errors_ms, scalp_intervals


def test_the_average_beat_is_recovered_with_its_t_wave():
    truth = simulate(duration_s=120, seed=100)
    found = nsca.extract(truth.signal, fs=1000)
    average, beats = found.average_beat.values, 1000 * found.fetal_beat_time.values[1:-1]
    true = stack(truth.fetal_ecg, beats, 2 * BEFORE, 2 * AFTER).mean(axis=1)[:, ::2]

    t_wave = slice(BEFORE + 30, BEFORE + 100)
    best = np.argmax(np.ptp(true[:, t_wave], axis=1))
    assert min(np.corrcoef(*pair)[0, 1] for pair in zip(average, true, strict=True)) >= 0.95
    assert np.corrcoef(average[best, t_wave], true[best, t_wave])[0, 1] >= 0.95
    np.testing.assert_allclose(np.ptp(average, axis=1), np.ptp(true, axis=1), rtol=0.1)


def test_the_leads_without_the_mother_are_the_fetus_across_a_cut():
    truth = simulate(duration_s=600, fs=500, leads=2, noise_uv=0.5, seed=3)
    found = nsca.extract(truth.signal, fs=500)
    around_the_cut = slice(298 * 500, 302 * 500)
    left, true = (
        band_pass(each, 500, 5)[:, around_the_cut]
        for each in (found.leads_without_mother.values, truth.fetal_ecg)
    )
    assert np.corrcoef(left.ravel(), true.ravel())[0, 1] > 0.9
    assert found.period_start.values.tolist() == [0, 300]
    assert np.corrcoef(found.period_average_beat.values.reshape(2, -1))[0, 1] > 0.95


def test_a_setting_leaves_the_leads_out(clean):
    settings = {"measures": {"keep_leads": False}}
    assert extract(clean.signal, 1000).leads_without_mother.shape == (4, 10_000)
    assert extract(clean.signal, 1000, settings=settings).leads_without_mother is None
    assert "leads_without_mother" not in nsca.extract(clean.signal, fs=1000, settings=settings)


@pytest.mark.parametrize(
    "name", ["cinc2013/a01", "cinc2013/a04", "cinc2013/a35", "pregnancies/ecgca473.edf"]
)
def test_the_fetal_ecg_has_the_size_and_sign_of_the_largest_lead(data, name):
    found = nsca.extract(data / name)
    qrs = found.average_beat.sel(lag=slice(-0.0401, 0.0401)).values
    largest = qrs[np.argmax(np.ptp(qrs, axis=1))]
    ours = np.nanmean(
        stack(found.fetal_ecg.values[None], 500 * found.fetal_beat_time.values, 20, 20)[0], axis=0
    )
    assert np.ptp(ours) == pytest.approx(np.ptp(largest), rel=0.2)
    assert np.corrcoef(ours, largest)[0, 1] > 0.5


@pytest.mark.parametrize("ventricular", [False, True])
def test_only_ventricular_beats_have_another_shape(ventricular):
    truth = simulate("ventricular-ectopic" if ventricular else "ectopic", seed=2)
    found = nsca.extract(truth.signal, fs=1000)
    intervals = np.diff(truth.fetal_beats)
    premature = truth.fetal_beats[1:][intervals < 0.8 * np.median(intervals)]
    early = match(found.fetal_beat_time.values, premature)[0].size
    assert found.premature_beats == early > 0.75 * premature.size
    odd = np.sum(found.fetal_beat_label.values == "other_shape")
    assert 0.5 * early < odd <= early if ventricular else odd == 0


@pytest.mark.slow
def test_intervals_agree_with_the_cardiologists_marks(data):
    errors, sds = np.abs(list(filter(None, map(errors_ms, range(3, 31, 3))))).swapaxes(0, 1)
    assert np.sum(errors > 2 * sds) <= 0.1 * np.isfinite(errors).sum()
    assert np.isfinite(errors).mean() > 0.75
    assert np.all(np.nanmean(errors, axis=0) < (10, 8, 15))


@pytest.mark.slow
def test_intervals_agree_with_the_scalp_lead(data):
    found, scalp = nsca.extract(data / "adfecgdb/r07.edf"), scalp_intervals("adfecgdb/r07.edf")
    ours = found.pr_interval, found.qrs_duration, found.qt_interval
    assert np.all(np.abs(ours - scalp) < (15, 10, 25))
    sds = np.array([found.pr_interval_sd, found.qrs_duration_sd, found.qt_interval_sd])
    assert np.all((np.abs(ours - scalp) < 2 * sds) & (sds < (10, 8, 15)))


@pytest.mark.slow
def test_a_sunken_pr_segment_at_term_does_not_shorten_the_pr_interval(data):
    early, late = (nsca.extract(data / f"pregnancies/ecgca{n}.edf") for n in (192, 416))
    assert late.pr_interval > early.pr_interval - 3


def test_a_wave_that_cannot_be_seen_has_no_interval_and_a_reason(data):
    for number in (826, 998):
        ringing = nsca.extract(data / f"pregnancies/ecgca{number}.edf")
        assert "rings" in json.loads(ringing.missing_measures)["qrs_duration"]
    flat = nsca.extract(data / "adfecgdb/r01.edf")
    assert "ripple" in json.loads(flat.missing_measures)["qtc_interval"]
    faint = nsca.extract(load("cinc2013/a27").signal, fs=1000)
    assert "qt_interval" not in faint.attrs
    assert "T wave" in json.loads(faint.missing_measures)["qt_interval"]


@pytest.mark.parametrize(("label", "is_kept"), [("TOCO", True), ("IUP", True), ("EHG", False)])
def test_uterine_activity_is_kept_and_is_no_lead(clean, tmp_path, label, is_kept):
    toco = 40 + 30 * np.sin(np.arange(200) / 40)
    path = write_edf(tmp_path / "a.edf", [*clean.signal, toco], [1000] * 4 + [10], [*LABELS, label])
    found = nsca.extract(path)
    assert (found.sizes["lead"], "uterine_activity" in found) == (4, is_kept)
    if is_kept:
        np.testing.assert_allclose(
            found.uterine_activity, 40 + 30 * np.sin(found.rate_time / 4), atol=0.5
        )
