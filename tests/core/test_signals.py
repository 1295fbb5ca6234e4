import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from nsca_core.pipeline.leads import Leads, ingest
from nsca_core.pipeline.noise import add_noise
from nsca_core.settings import NoiseSettings
from nsca_core.signals.filtering import without_mains, working_signal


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


@pytest.mark.parametrize("hz", [50, 60, 49.95, 100])
def test_mains_is_removed_up_to_the_edges(hz):
    noise = np.random.default_rng(0).standard_normal((2, 10_000))
    hum = 30 * np.sin(2 * np.pi * hz * np.arange(10_000) / 500 + 1)
    left = without_mains(noise + hum, 500) - noise
    assert left.std() < 0.3
    assert np.abs(left).max() < 3


def test_there_is_no_notch_without_mains():
    noise = np.random.default_rng(0).standard_normal((4, 10_000))
    np.testing.assert_array_equal(without_mains(noise, 500), noise)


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
