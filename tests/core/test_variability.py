"""Heart-rate variability against known values, and against NeuroKit2."""

import numpy as np
import pytest
import scipy

import nsca
from nsca_core.measures import variability

BANDS = ("lf_power", "mf_power", "hf_power")
TONES = {0.08: 12, 0.3: 4, 0.8: 2}  # amplitudes in ms, by frequency
POWERS = [amplitude**2 / 2 for amplitude in TONES.values()]


def beats_with(tones, duration_s=600):
    """Each interval is 420 ms, plus the tones at the beat that starts it."""
    beats = [0.0]
    while beats[-1] < duration_s:
        swing = sum(size * np.sin(2 * np.pi * hz * beats[-1]) for hz, size in tones.items())
        beats.append(beats[-1] + (420 + swing) / 1000)
    return np.array(beats)


def white(count=4000, sd=0.004):
    return np.cumsum(np.random.default_rng(0).normal(0.42, sd, count))


def with_premature_beats(beats):
    return beats - 0.13 * (np.arange(beats.size) % 97 == 50)


@pytest.mark.parametrize(
    "spoilt",
    [
        lambda beats: beats,
        lambda beats: beats[(beats < 200) | (beats > 330)],
        lambda beats: beats[beats % 90 > 12],
        with_premature_beats,
    ],
    ids=["whole", "a long gap", "many gaps", "premature beats"],
)
def test_each_band_has_the_power_of_its_tone(spoilt):
    found = nsca.measure(spoilt(beats_with(TONES)))
    np.testing.assert_allclose([found[name] for name in BANDS], POWERS, rtol=0.06)


def test_a_slow_tone_leaks_into_no_other_band_through_gaps():
    beats = beats_with({0.06: 20})
    found = nsca.measure(beats[beats % 70 > 7])
    assert (found.mf_power < 0.1, found.hf_power < 0.01) == (True, True)


def test_the_bands_are_settings():
    edges = {"measures": {"band_edges_hz": [0.04, 0.4, 0.6, 1.1]}}
    found = nsca.measure(beats_with(TONES), settings=edges)
    np.testing.assert_allclose([found[name] for name in BANDS], [80, 0, 2], atol=0.5, rtol=0.03)
    with pytest.raises(nsca.BadSettings, match="rising"):
        nsca.measure(white(), settings={"measures": {"band_edges_hz": [0.2, 0.1, 0.5, 1]}})


def test_independent_intervals_have_their_textbook_values():
    found, sd_ms = nsca.measure(white()), 4
    assert (float(found.sd1), float(found.sd2)) == pytest.approx((sd_ms, sd_ms), rel=0.04)
    # Two values lie within 0.2 SD of each other with a chance of erf(0.1).
    assert float(found.sample_entropy) == pytest.approx(2.185, abs=0.04)
    # The mean of a step is 2 SD / sqrt(pi) if it is known to be positive.
    expected = sd_ms / (2 * np.sqrt(np.pi))
    assert float(found.deceleration_capacity) == pytest.approx(expected, rel=0.1)
    assert float(found.acceleration_capacity) == pytest.approx(-expected, rel=0.1)


def test_capacities_tell_a_slow_fall_from_a_quick_rise():
    """The intervals lengthen by 1 ms for twenty beats, and shorten by 4 ms for five."""
    found = nsca.measure(np.cumsum(0.42 + np.cumsum(np.tile([1] * 20 + [-4] * 5, 40)) / 1000))
    # Each is the mean of (step before + 2 x step + step after) / 4.
    assert float(found.deceleration_capacity) == pytest.approx((18 * 4 - 2) / 80, abs=0.01)
    assert float(found.acceleration_capacity) == pytest.approx((-3 * 16 - 22) / 20, abs=0.03)


def test_no_pattern_reaches_across_a_gap():
    first, second = white(1000), 500 + 1.15 * white(1000)
    whole, part = nsca.measure(np.append(first, second)), nsca.measure(first)
    assert float(whole.sd1) == pytest.approx(1.078 * float(part.sd1), rel=0.01)


def test_a_long_records_entropy_is_that_of_its_blocks(monkeypatch):
    intervals = np.diff(white(9000))
    in_blocks = variability.sample_entropy(intervals)
    monkeypatch.setattr(variability, "BLOCK", 10_000)
    assert in_blocks == pytest.approx(variability.sample_entropy(intervals), rel=0.01)


def test_each_window_is_measured_as_a_record_of_its_own():
    beats = np.append(beats_with(TONES, 299.5), 300.2 + white(900))
    found = nsca.measure(beats)
    assert (found.window_start.values.tolist(), found.window_end[-1]) == ([0, 300], 600)
    for number, start in enumerate((0, 300)):
        alone = nsca.measure(beats[(beats >= start) & (beats < start + 300)] - start, 300)
        for name in ("sdnn", "rmssd", "sd2", "stv", "sample_entropy", *BANDS):
            assert found[f"window_{name}"][number] == pytest.approx(float(alone[name]), rel=0.03)
    assert nsca.measure(beats, settings={"measures": {"window_s": 60}}).sizes["window"] == 11


def test_too_few_beats_give_no_numbers():
    found = nsca.measure(white(40))
    assert np.isnan([found[name] for name in (*BANDS, "sd1", "sample_entropy")]).all()
    assert found.sizes["window"] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_measures_agree_with_neurokit(data):
    import neurokit2

    beats = nsca.read(data / "adfecgdb/r07.edf").reference
    ours = nsca.measure(beats)
    assert ours.normal_interval[1:].all()
    peaks = {"RRI": 1000 * np.diff(beats), "RRI_Time": beats[1:]}
    theirs = neurokit2.hrv_nonlinear(peaks).iloc[0]
    for name, title in {"sd1": "SD1", "sd2": "SD2", "sample_entropy": "SampEn"}.items():
        assert float(ours[name]) == pytest.approx(theirs[f"HRV_{title}"], rel=0.01)
    # Spectra are compared on a stationary series, where the choice of segments doesn't matter.
    beats = np.cumsum(
        0.42 + scipy.signal.lfilter([1], [1, -0.7], np.diff(white(8000, 0.002)) - 0.42)
    )
    # NeuroKit's quadratic spline loses power near half the heart rate, so the top band ends lower.
    ours = nsca.measure(beats, settings={"measures": {"band_edges_hz": [0.03, 0.15, 0.5, 0.7]}})
    peaks = {"RRI": 1000 * np.diff(beats), "RRI_Time": beats[1:]}
    bands = {"lf": (0.03, 0.15), "hf": (0.15, 0.5), "vhf": (0.5, 0.7), "vlf": (0.004, 0.03)}
    power = neurokit2.hrv_frequency(peaks, normalize=False, interpolation_rate=4, **bands).iloc[0]
    expected = power[["HRV_LF", "HRV_HF", "HRV_VHF"]].to_numpy(float)
    np.testing.assert_allclose([ours[name] for name in BANDS], expected, rtol=0.12)
