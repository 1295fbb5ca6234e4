"""Noise that all leads share is cancelled before the hearts are sought."""

import numpy as np
import pytest

from nsca_core import disturb, extract
from nsca_core.measures.scoring import score
from nsca_core.separation.spatial import without_shared_noise
from nsca_core.simulation.recording import simulate

GAINS = np.array([[30.0, 60, -20, 40]]).T


def noises():
    random = np.random.default_rng(0)
    return random.standard_normal((4, 10_000)), GAINS * random.standard_normal(10_000)


def test_leads_with_noise_of_their_own_are_left_alone():
    leads = noises()[0] * GAINS
    assert without_shared_noise(leads) is leads


def test_it_is_damped_to_the_rest_also_while_a_lead_is_missing():
    leads = sum(noises())
    leads[1, 5000:6000] = 0
    quiet = without_shared_noise(leads)
    assert max(quiet.std(axis=1).max(), quiet[:, 5000:6000].std(axis=1).max()) < 2.5
    assert not quiet[1, 5000:6000].any()


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_both_hearts_are_found_beneath_it(seed):
    truth = simulate(duration_s=30, seed=seed)
    found = extract(disturb(truth.signal, 1000, "shared-noise", strength=2, seed=seed)[0], 1000)
    assert score(found.maternal_beats, truth.maternal_beats).f1 > 98
    assert score(found.fetal_beats, truth.fetal_beats).f1 > 98
    assert not any("noise only" in note for note in found.notes)
