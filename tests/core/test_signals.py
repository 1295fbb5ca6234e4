import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from nsca_core.settings import NoiseSettings
from nsca_core.signals.filtering import working_signal
from nsca_core.signals.leads import conditioned, find_lines, without_lines, without_zero_packets
from nsca_core.simulation.recording import dipole
from nsca_core.simulation.rhythms import Pulse
from nsca_core.stages.inputs import Leads, ingest
from nsca_core.stages.noise import add_noise


def noise_of(simulation, recorded=None, **settings):
    leads = ingest(simulation.signal, simulation.signal[:0], simulation.fs)
    return add_noise(leads, recorded, settings=NoiseSettings(**settings)).signal - leads.signal


@pytest.mark.parametrize("fs", [250, 360, 500, 1000, 2048, 999.7])
def test_filtering_keeps_the_time_and_size_of_a_wave_in_the_band(fs):
    def wave(time):
        return np.sin(2 * np.pi * 22 * time)

    time = np.arange(round(10 * fs)) / fs
    found = working_signal((wave(time) + 50 + 5 * time)[None], fs, 3, 100)[0]
    np.testing.assert_allclose(found[500:4500], wave(np.arange(500, 4500) / 500), atol=0.01)


@pytest.mark.parametrize("hz", [50, 60, 49.95, 100, 16.7, 28, 33.3, 40])
def test_a_line_is_removed_up_to_the_edges(hz):
    noise = np.random.default_rng(0).standard_normal((2, 10_000))
    signal = noise + 30 * np.sin(2 * np.pi * hz * np.arange(10_000) / 500 + 1)
    lines = find_lines(signal, 500)
    assert [line.hz for line in lines] == [pytest.approx(hz, abs=0.05)]
    left = without_lines(signal, 500, lines) - noise
    assert left.std() < 0.3
    assert np.abs(left).max() < 3


@pytest.mark.parametrize("length", [2000, 10_000])
def test_noise_has_no_lines(length):
    assert find_lines(np.random.default_rng(0).standard_normal((4, length)), 500) == []


@pytest.mark.parametrize("bpm", [120, 190, 300])
def test_the_harmonics_of_a_steady_heart_are_no_lines(bpm):
    times = np.arange(0.1, 30, 60 / bpm)
    heart = dipole(Pulse(times, times < 0), 15_000, 500, 0.5)
    noise = 0.01 * np.random.default_rng(0).standard_normal(heart.shape)
    assert [line for line in find_lines(heart + noise, 500) if not line.is_steady_mains] == []


def test_packets_of_zeros_are_missing_but_a_lead_that_rests_at_zero_is_not():
    wave = np.rint(20 * np.maximum(np.sin(np.arange(5000) / 50), 0))[None]
    np.testing.assert_array_equal(without_zero_packets(wave), wave)
    lost = wave + 500
    lost[:, 1000:1040] = 0
    assert np.flatnonzero(np.isnan(without_zero_packets(lost))).tolist() == [*range(1000, 1040)]


@pytest.mark.parametrize("kind", ["wgn", "ngn", "recorded"])
@pytest.mark.parametrize("snr_db", [-5, 15])
def test_each_lead_gets_the_wanted_snr(clean, kind, snr_db):
    source = np.random.default_rng(0).laplace(size=(2, 3000))
    noise = noise_of(clean, Leads(source, source[:0], 360.0), kind=kind, snr_db=snr_db)
    signal = sosfiltfilt(
        butter(2, 0.5, "highpass", fs=1000, output="sos"), clean.signal, padlen=2000
    )
    np.testing.assert_allclose(
        10 * np.log10(signal.var(axis=1) / noise.var(axis=1)), snr_db, atol=0.3
    )
    assert np.abs(np.corrcoef(noise) - np.eye(4)).max() < 0.1


def test_only_ngn_changes_its_level(clean):
    levels = [
        noise_of(clean, kind=kind).reshape(4, -1, 500).std(axis=2)[0] for kind in ("wgn", "ngn")
    ]
    assert levels[0].std() / levels[0].mean() < 0.06 < 0.3 < levels[1].std() / levels[1].mean()


def test_noise_repeats_within_a_trial_and_differs_between_trials(clean):
    first, again, other = (noise_of(clean, kind="wgn", trial=trial) for trial in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert abs(np.corrcoef(first[0], other[0])[0, 1]) < 0.05


@pytest.mark.parametrize(("hz", "duty"), [(2, 0.5), (1, 0.2)])
def test_a_test_wave_is_missing_signal_and_is_named(clean, hz, duty):
    signal = clean.signal.copy()
    signal[0, 7300:13_300] = 1000 * (hz * np.arange(6000) / 1000 % 1 < duty) + signal[0, :6000] / 50
    found = conditioned(signal, 1000, 3, 100)
    assert found.faults == ("test_wave", "", "", "")
    assert found.missing[0, 3650:6650].all()
    assert not found.missing[0, np.r_[:2500, 8000:10_000]].any()


@pytest.mark.parametrize("hz", [2, 25, 48, 50])
def test_a_large_sine_is_no_test_wave(clean, hz):
    sine = 5000 * np.sin(2 * np.pi * hz * np.arange(20_000) / 1000 + 0.3)
    assert "test_wave" not in conditioned(clean.signal + sine, 1000, 3, 100).faults


def test_a_lead_that_stops_is_no_test_wave(clean):
    for stop in range(12_000, 14_000, 125):
        signal = np.where(np.arange(20_000) < stop, clean.signal, np.nan)
        assert conditioned(signal, 1000, 3, 100).faults == ("dropouts",) * 4


@pytest.mark.parametrize("step_uv", [150, 300, 1000])
def test_a_change_of_the_offset_is_no_test_wave(clean, step_uv):
    for start in range(9000, 10_000, 100):
        signal = clean.signal + step_uv * (np.arange(20_000) >= start)
        assert "test_wave" not in conditioned(signal, 1000, 3, 100).faults
