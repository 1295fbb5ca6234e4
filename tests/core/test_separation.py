import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.ajd import uwedge as their_uwedge
from scipy.linalg import eigh

from nsca_core.separation.matched import lagged_covariance
from nsca_core.separation.spatial import covariance, gevd, jade, pica, uwedge
from nsca_core.signals.peaks import local_peaks
from tests.support.public_data import SHARED, load
from tests.support.stages import stages


def crosstalk(gains):
    """Amari's index: 0 for a permutation of scalings."""
    size = np.abs(gains)
    return np.mean(size.sum(axis=1) / size.max(axis=1) - 1)


def bursts(random, sources=4, length=20_000):
    """Sources that are each loud in their own epochs; their mixture; the epochs."""
    epochs = np.arange(length) // 500 % (sources + 1) == np.arange(sources)[:, None]
    mixing = random.standard_normal((sources, sources))
    return mixing, mixing @ (random.standard_normal((sources, length)) * (1 + 4 * epochs)), epochs


@given(st.integers(0, 1000), st.integers(1, 8))
def test_gevd_diagonalises_both_matrices_in_descending_order(seed, size):
    random = np.random.default_rng(seed)
    a, b = (covariance(random.standard_normal((size, 40))) for _ in range(2))
    weights, eigenvalues = gevd(a, b)
    np.testing.assert_allclose(weights.T @ b @ weights, np.eye(size), atol=1e-8)
    np.testing.assert_allclose(weights.T @ a @ weights, np.diag(eigenvalues), atol=1e-8)
    np.testing.assert_allclose(eigenvalues, eigh(a, b, eigvals_only=True)[::-1])


def test_gevd_drops_flat_and_dependent_leads():
    signal = np.random.default_rng(0).standard_normal((2, 500))
    signal = np.vstack([signal, signal[0] - signal[1], np.zeros(500)])
    weights, _ = gevd(covariance(signal[:, :100]), covariance(signal))
    np.testing.assert_allclose(weights.T @ covariance(signal) @ weights, np.eye(2), atol=1e-8)


def test_gevd_recovers_the_source_of_the_epochs():
    mixing, signal, epochs = bursts(np.random.default_rng(1))
    weights, _ = gevd(covariance(signal, epochs[2]), covariance(signal))
    gains = np.abs(weights[:, 0] @ mixing)
    assert gains[2] > 30 * np.delete(gains, 2).max()


@pytest.mark.parametrize("seed", range(5))
def test_uwedge_whitens_exactly_and_unmixes_as_well_as_pyriemann(seed):
    mixing, signal, epochs = bursts(np.random.default_rng(seed))
    targets, total = np.array([covariance(signal, each) for each in epochs]), covariance(signal)
    weights, _ = uwedge(targets, total)
    theirs = their_uwedge(np.concatenate([total[None], targets]))[0]
    np.testing.assert_allclose(weights.T @ total @ weights, np.eye(4), atol=1e-9)
    assert crosstalk(weights.T @ mixing) < min(1.1 * crosstalk(theirs @ mixing), 0.05)


def test_jade_recovers_a_known_mixture():
    random = np.random.default_rng(2)
    sources = np.vstack([random.laplace(size=(2, 50_000)), random.uniform(-1, 1, (2, 50_000))])
    mixing = random.standard_normal((4, 4))
    assert crosstalk(jade(mixing @ sources)[0].T @ mixing * sources.std(axis=1)) < 0.05


def test_jade_matches_cardosos_on_the_daisy_record(data):
    theirs = np.loadtxt(SHARED / "reference" / "jade_daisy.csv", delimiter=",")
    ours = jade(np.loadtxt(data / "unlabelled" / "FOETAL_ECG.dat")[:, 1:].T)[0].T
    gains = np.abs(ours @ np.linalg.inv(theirs))
    np.testing.assert_allclose(gains[np.argsort(gains.argmax(axis=1))], np.eye(8), atol=1e-3)


def test_pica_puts_the_source_that_repeats_with_the_peaks_first():
    random = np.random.default_rng(3)
    peaks = np.cumsum(random.uniform(300, 450, 40))
    repeating = np.sin(2 * np.pi * np.interp(np.arange(18_000), peaks, np.arange(40)))
    signal = random.standard_normal((3, 3)) @ [repeating, *random.standard_normal((2, 18_000))]
    assert abs(np.corrcoef(pica(signal, peaks)[0][:, 0] @ signal, repeating)[0, 1]) > 0.999


def test_the_lagged_covariance_is_that_of_the_delayed_copies():
    signal = np.random.default_rng(4).standard_normal((3, 200))
    copies = np.array([np.pad(lead, (4 - lag, lag)) for lead in signal for lag in range(5)])
    np.testing.assert_allclose(lagged_covariance(signal, 5), copies @ copies.T / 200, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "settings", "reach", "bpm"),
    [
        (
            "gevd-lpe",
            {"ekf": {"canceller": "none"}, "fusion": {"lead": 8, "prune_lead": 1}},
            130,
            143,
        ),
        ("gevd-union", {"separation": {"input": "signal"}}, 130, 143),
        ("pica", {}, 250, 80),
    ],
)
def test_the_first_component_of_the_papers_example_is_the_right_heart(
    data, method, settings, reach, bpm
):
    record = load("unlabelled/signal_19.mat")
    first = stages(record.signal, method, settings, record.fs)["separation"].sources[0]
    intervals = np.diff(local_peaks(np.abs(first), reach)) / 500
    assert np.mean(np.abs(60 / intervals - bpm) < 0.15 * bpm) > 0.9
