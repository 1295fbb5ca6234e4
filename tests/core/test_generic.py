import numpy as np
import pytest

from nsca_core import BadRecord, BadSettings, find_epochs, separate, track_indexes


@pytest.fixture
def mixture():
    random = np.random.default_rng(0)
    sources = random.standard_normal((5, 30_000))
    sources[0] *= 0.2 + 12 * (np.arange(30_000) % 1000 < 15)
    mixing = random.standard_normal((5, 5))
    return mixing, sources, mixing @ sources + 100


@pytest.mark.parametrize("rule", ["union", "none"])
def test_a_bursting_source_and_its_pattern_are_recovered(mixture, rule):
    mixing, sources, signal = mixture
    settings = {"indexes": {"names": ["lpe", "variance"]}, "fusion": {"rule": rule}}
    found = separate(signal, find_epochs(signal, 1000, settings=settings))
    assert abs(np.corrcoef(found.sources[0], sources[0])[0, 1]) > 0.99
    assert abs(np.corrcoef(found.patterns[:, 0], mixing[:, 0])[0, 1]) > 0.99
    centred = signal - signal.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found.patterns @ found.sources, centred, atol=1e-8)


def test_indexes_come_by_name_in_the_signals_shape(mixture):
    found = track_indexes(mixture[2], 1000, settings={"indexes": {"names": ["mean", "colour"]}})
    assert list(found) == ["mean", "colour"]
    assert {values.shape for values in found.values()} == {(5, 30_000)}


def test_mistakes_are_named(mixture):
    signal = mixture[2]
    with pytest.raises(BadSettings, match="Did you mean 'window_s'"):
        track_indexes(signal, 1000, settings={"indexes": {"window": 1}})
    with pytest.raises(BadSettings, match="is for ECGs"):
        find_epochs(signal, 1000, settings={"fusion": {"lead": 1}})
    untracked = {"indexes": {"names": ["lpe"]}, "fusion": {"indexes": ["mean"]}}
    with pytest.raises(BadSettings, match=r"add it to indexes\.names"):
        find_epochs(signal, 1000, settings=untracked)
    with pytest.raises(BadRecord, match="channel, time"):
        find_epochs(signal.T, 1000)
    with pytest.raises(BadRecord, match="no epochs"):
        separate(signal, np.zeros(30_000, bool))
