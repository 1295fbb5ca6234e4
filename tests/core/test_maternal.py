import numpy as np
import pytest

from nsca_core import BadRecord, extract
from nsca_core.measures.scoring import score
from nsca_core.methods.paper.step2_to_3_beat_model import (
    PHASES,
    beat_model,
    fit_gaussians,
    robust_average,
)
from nsca_core.methods.paper.step4a_kalman_filter import (
    NoiseVariances,
    kalman_filter,
    model_table,
    transition,
)
from nsca_core.simulation.recording import simulate
from tests.support.stages import stages

KERNELS = np.array(
    [[8, 0.2, -1.2], [-15, 0.07, -0.2], [100, 0.08, 0], [-25, 0.08, 0.2], [20, 0.4, 1.8]]
)
TABLE = model_table(KERNELS)
OMEGA = 2 * np.pi / 400


def test_the_fit_reproduces_a_sum_of_gaussians():
    beat = beat_model(KERNELS, PHASES)[0]
    assert np.std(beat_model(fit_gaussians(beat, 7), PHASES)[0] - beat) < 0.01 * beat.std()


def test_the_robust_average_ignores_noisy_beats():
    random = np.random.default_rng(0)
    beats = (
        np.sin(PHASES)
        + random.standard_normal((40, PHASES.size)) * np.repeat([0.1, 5], [32, 8])[:, None]
    )
    assert np.std(robust_average(beats) - np.sin(PHASES)) < 1.2 * 0.1 / np.sqrt(32)
    assert np.std(beats.mean(axis=0) - np.sin(PHASES)) > 0.3


@pytest.mark.parametrize("phase", np.linspace(-3, 3, 41))
def test_the_jacobian_matches_finite_differences(phase):
    step = 0.004
    change = [transition(TABLE, phase + shift, OMEGA)[0] for shift in (-step, step)]
    expected = (change[1] - change[0]) / (2 * step)
    assert transition(TABLE, phase, OMEGA)[1] == pytest.approx(expected, rel=0.01, abs=0.02)


def test_the_steps_of_the_model_add_up_to_the_beat():
    steps = [transition(TABLE, phase, OMEGA)[0] for phase in PHASES[:-1]]
    beat = beat_model(KERNELS, PHASES)[0]
    np.testing.assert_allclose(beat[0] + np.cumsum(steps), beat[1:], atol=0.3)


def test_the_innovation_of_a_model_signal_has_zero_mean_the_predicted_variance_and_no_colour():
    random, length = np.random.default_rng(1), 100_000
    noise = NoiseVariances(
        phase=OMEGA**2 / 12, lead=4.0, phase_step=1e-6, amplitude_step=4e-3, slope_error=0.0
    )
    phase = np.cumsum(OMEGA + random.normal(0, noise.phase_step**0.5, length))
    changes = np.array([transition(TABLE, each, OMEGA)[0] for each in phase[:-1]])
    state = np.append(
        0, np.cumsum(changes + random.normal(0, noise.amplitude_step**0.5, length - 1))
    )
    lead = state + beat_model(KERNELS, phase[:1])[0] + random.normal(0, 2, length)
    observed = phase + random.normal(0, noise.phase**0.5, length)
    _, innovation, variance = kalman_filter(lead, observed, np.full(length, OMEGA), TABLE, noise)
    white = innovation / np.sqrt(variance)
    assert abs(white.mean()) < 0.015  # P1
    assert white.var() == pytest.approx(1, abs=0.02)  # P2
    assert max(abs(np.mean(white[lag:] * white[:-lag])) for lag in range(1, 30)) < 0.015  # P3


@pytest.mark.parametrize(
    "settings",
    [{}, {"average": "synchronous"}, {"canceller": "svd"}],
    ids=["robust", "plain", "svd"],
)
def test_cancelling_removes_the_mother_and_keeps_the_fetus(settings):
    truth = simulate(seed=2)
    mixed, fetus = (
        stages(x, "gevd-lpe", {"ekf": settings}) for x in (truth.signal, truth.fetal_ecg)
    )
    wanted, innovation = fetus["peaks"].signal, mixed["ekf"].innovation
    assert np.sum(innovation * wanted) / np.sum(wanted**2) > 0.85
    assert np.var(innovation - wanted) < 0.06 * np.var(mixed["peaks"].signal - wanted)


@pytest.mark.parametrize(
    "scenario", ["irregular-mother", "fast-mother", "large-fetus", "heart-block"]
)
def test_the_maternal_peaks_are_hers(scenario):
    truth = simulate(scenario, duration_s=30, seed=7)
    assert score(extract(truth.signal, 1000).maternal_beats, truth.maternal_beats).f1 == 100


def test_maternal_peaks_can_come_from_a_chest_lead(clean):
    other = simulate("mother-alone", duration_s=20, leads=1, seed=5)
    options = {"method": "gevd-lpe", "settings": {"peaks": {"leads": "chest"}}}
    found = extract(clean.signal, 1000, chest=other.signal, **options)
    assert score(found.maternal_beats, other.maternal_beats).f1 == 100
    with pytest.raises(BadRecord, match="no chest lead"):
        extract(clean.signal, 1000, **options)
