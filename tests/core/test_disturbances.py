"""The simulator's catalogue, as users apply it."""

import numpy as np
import pytest

import nsca
from nsca_core import BadRecord, BadSettings, disturb
from nsca_core.simulation.disturbances import DISTURBANCES


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_each_kind_changes_a_copy_and_repeats_with_its_seed(clean, kind):
    signal = clean.signal.copy()
    first, again, other = (disturb(signal, 1000, kind, seed=seed)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(signal, clean.signal)
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, signal, equal_nan=True)
    assert not np.array_equal(first, other, equal_nan=True)


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_each_kind_takes_the_smallest_record_with_a_hole(kind):
    signal = np.random.default_rng(0).standard_normal(400)
    signal[100:110] = np.nan
    assert np.isfinite(disturb(signal, 100, kind)[0]).sum() >= 30


def test_the_strength_scales_what_is_added(clean):
    weak, strong = (disturb(clean.signal, 1000, "pump", strength=s)[0] for s in (1, 3))
    np.testing.assert_allclose(strong - clean.signal, 3 * (weak - clean.signal), atol=1e-9)


def test_a_given_drift_replaces_that_of_the_wandering_pulse():
    leads = np.sin(np.arange(20_000) / 10)
    usual, same, other = (
        disturb(leads, 1000, "wandering-pulse", drift=drift)[0] for drift in (0, 0.03, 0.01)
    )
    assert (np.array_equal(usual, same), np.array_equal(usual, other)) == (True, False)


def test_the_drift_makes_a_machines_pace_wander():
    def spread(drift):
        added = disturb(np.zeros(120_000), 1000, "clicks", drift=drift)[0][0]
        return np.std(np.log(np.diff(np.flatnonzero(np.diff(np.abs(added)) > 0))))

    assert (spread(0), spread(0.03)) == (pytest.approx(0, abs=0.003), pytest.approx(0.03, abs=0.01))


def test_beats_stay_on_their_samples_across_a_splice(clean):
    beats = np.arange(0.5, 19, 0.4)
    marked = np.zeros((1, 20_000))
    marked[0, np.rint(1000 * beats).astype(int)] = 1
    signal, moved = disturb(marked, 1000, "splices", beats=beats)
    assert signal.size < marked.size
    np.testing.assert_allclose(np.flatnonzero(signal) / 1000, moved, atol=1e-6)


def test_mistakes_are_named(clean):
    with pytest.raises(BadSettings, match="Did you mean 'walking'"):
        disturb(clean.signal, 1000, "walk")
    with pytest.raises(BadRecord, match="in seconds"):
        disturb(clean.signal, 1000, "gap", beats=[450, 900])
    with pytest.raises(BadSettings, match="strength"):
        disturb(clean.signal, 1000, "pump", strength=np.nan)
    with pytest.raises(BadSettings, match="drift from 0 to"):
        disturb(clean.signal, 1000, "pump", drift=3)


@pytest.mark.parametrize("kinds", [("line", "gap"), ("huge-sample",), ("splices",)])
def test_the_command_writes_records_that_score_against_their_beats(cli, tmp_path, kinds):
    flags = [word for kind in kinds for word in ("--disturbance", kind)]
    assert cli("simulate", tmp_path, "--count", 1, "--duration", 30, *flags).status == 0
    recording = nsca.read(tmp_path / f"normal-{'-'.join(kinds)}-000")
    assert nsca.score(nsca.extract(recording).fetal_beat_time, recording.reference).f1 > 95
