"""Each index against a direct, slow evaluation of its equation; thresholds; fusion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from nsca_core import find_epochs
from nsca_core.methods.paper import step5b_epochs as fusion
from nsca_core.methods.paper.step5a_indexes import (
    fit_exponential,
    local_autocorrelation,
    track_indexes,
)
from nsca_core.settings import PAPER_INDEXES, IndexSettings
from nsca_core.signals.peaks import local_peaks
from nsca_core.signals.windows import moving_mean

FS = 1000
RANDOM = np.random.default_rng(0)
V = lfilter([1], [1, -0.6], RANDOM.standard_normal(1200))
GAMMA = RANDOM.uniform(1, 2, V.size)
FOUND = track_indexes(V[None], FS, IndexSettings(), GAMMA[None])
TIMES = range(300, 900, 37)


def window(t, width):
    return np.arange(t - width // 2, t + width // 2)


def detrended(s):
    return V[s] - V[window(s, 50)].mean()


def autocorrelation(t, lag):
    return np.mean([detrended(s - lag // 2) * detrended(s - lag // 2 + lag) for s in window(t, 20)])


@given(st.integers(1, 40), st.integers(1, 60))
def test_the_moving_mean_shrinks_at_the_edges(length, width):
    direct = [
        V[:length][max(t - width // 2, 0) : t - width // 2 + width].mean() for t in range(length)
    ]
    np.testing.assert_allclose(moving_mean(V[:length], width), direct, atol=1e-12)


@given(st.lists(st.integers(-3, 6), min_size=3, max_size=50), st.integers(1, 8))
def test_a_local_peak_is_the_first_highest_sample_within_reach(values, reach):
    direct = [
        t
        for t in range(1, len(values) - 1)
        if values[t] > max(0, *values[max(t - reach, 0) : t])
        and values[t] >= max(values[t:][: reach + 1])
    ]
    assert local_peaks(np.array(values, float), reach).tolist() == direct


def test_mean_follows_equation_11():
    direct = [V[window(t, 10)].mean() for t in TIMES]
    np.testing.assert_allclose(FOUND["mean"][0, TIMES], direct, 1e-5)


def test_variance_follows_equation_13():
    direct = [np.mean([detrended(s) ** 2 / GAMMA[s] for s in window(t, 10)]) for t in TIMES]
    np.testing.assert_allclose(FOUND["variance"][0, TIMES], direct, 1e-5)


@pytest.mark.parametrize("envelope", ["local", "global"])
def test_the_power_envelope_follows_equation_6(envelope):
    found = track_indexes(V[None], FS, IndexSettings(envelope=envelope))["lpe"][0, TIMES]
    background = [V[window(t, 200)] if envelope == "local" else V for t in TIMES]
    direct = [
        np.mean(V[window(t, 10)] ** 2) / np.mean(b**2)
        for t, b in zip(TIMES, background, strict=True)
    ]
    np.testing.assert_allclose(found, direct, 1e-5)


def test_the_autocorrelation_follows_equation_15():
    found = local_autocorrelation(V - moving_mean(V, 50), 20, 20)
    np.testing.assert_allclose(found[:, 500], [autocorrelation(500, lag) for lag in range(21)])


@pytest.mark.parametrize("t", TIMES[:6])
def test_colour_and_power_fit_equation_16_as_well_as_scipy(t):
    lags = np.arange(-20, 21)
    observed = np.array([autocorrelation(t, abs(lag)) for lag in lags])

    def model(lags, q, epsilon):
        return q * np.exp(-np.abs(lags) / epsilon)

    best = curve_fit(model, lags, observed, (observed[20], 1), bounds=([-99, 0.3], [99, 20]))[0]
    ours = FOUND["power"][0, t], FOUND["colour"][0, t]
    misfit = [np.sum((model(lags, *fit) - observed) ** 2) for fit in (ours, best)]
    assert misfit[0] - misfit[1] < 0.003 * np.sum(observed**2)
    np.testing.assert_allclose(ours, best, rtol=0.12)


def test_an_exact_exponential_is_recovered():
    power, colour = fit_exponential(3 * np.exp(-np.arange(11) / 4)[:, None])
    np.testing.assert_allclose([power[0], colour[0]], [3, 4], rtol=0.1)


def test_the_autoregressive_model_tracks_a_changing_pole():
    noise = np.random.default_rng(1).standard_normal((2, 20_000))
    signal = np.append(lfilter([1], [1, -0.3], noise[0]), lfilter([1], [1, -0.8], noise[1]))
    settings = IndexSettings(colour_model="autoregressive", colour_s=1, trend_s=5)
    found = np.median(track_indexes(signal[None], FS, settings)["colour"].reshape(2, -1), axis=1)
    np.testing.assert_allclose(found, -1 / np.log([0.3, 0.8]), rtol=0.1)


def one_in_a_hundred(index):
    return {"indexes": {"names": [index]}, "fusion": {"false_alarm_rate": 0.01}}


@pytest.mark.parametrize("pole", [0, 0.7])
@pytest.mark.parametrize("name", PAPER_INDEXES)
def test_a_false_alarm_rate_is_met_on_fresh_noise(name, pole):
    noise = 7 * lfilter([1], [1, -pole], np.random.default_rng(5).standard_normal(150_000))
    flagged = find_epochs(noise, FS, settings=one_in_a_hundred(name))
    assert 0.006 < flagged.mean() < 0.015


@pytest.mark.parametrize("name", ["mean", "variance", "power", "lpe"])
def test_events_that_fill_a_fifth_of_the_record_are_still_found(name):
    time = np.arange(100_000)
    events = time % 100 < 20
    signal = np.random.default_rng(6).standard_normal(time.size)
    signal += 8 * events * np.where(time // 100 % 2, 1, -1)
    flagged = find_epochs(signal, FS, settings=one_in_a_hundred(name))
    assert (flagged & events).reshape(-1, 100).any(axis=1).mean() > 0.99
    assert flagged[events].mean() > 0.5  # a percentile of the record would flag 5 % of them


@pytest.mark.parametrize(
    "lower", [{"lower_threshold_sd": 0.1}, {"false_alarm_rate": 0.01, "tails": "both"}]
)
def test_a_lower_threshold_finds_a_silence(lower):
    signal = np.random.default_rng(7).standard_normal(20_000)
    signal[5000:5100] *= 0.01
    settings = {"indexes": {"names": ["lpe"], "envelope": "global"}}
    assert find_epochs(signal, FS, settings=settings | {"fusion": lower})[5010:5090].all()
    assert not find_epochs(signal, FS, settings=settings)[5010:5090].any()


def test_the_rules_of_fusion():
    sets = np.array([[1, 1, 0, 0, 1], [1, 0, 1, 0, 0], [1, 0, 1, 0, 1]], bool)
    assert fusion.union(sets).tolist() == [1, 1, 1, 0, 1]
    assert fusion.intersection(sets).tolist() == [1, 0, 0, 0, 0]
    assert fusion.vote(sets, np.array([1, 1, 1]), 0.5).tolist() == [1, 0, 1, 0, 1]
    assert fusion.vote(sets, np.array([3, 1, 1]), 0.5).tolist() == [1, 1, 0, 0, 1]
    assert fusion.prune(sets[0], sets[1]).tolist() == [0, 1, 0, 0, 1]
