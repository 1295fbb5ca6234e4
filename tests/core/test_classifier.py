"""The classifier of trains: its stored form, its fitting, and what the search makes of it."""

import json
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from nsca_core import extract
from nsca_core.methods.auto import classifier, trains
from nsca_core.methods.auto.classifier import Classifier, Origin, Trees, identify
from tests.fitting import model
from tests.fitting.labelling import examples_of


@pytest.fixture(scope="module")
def fetal(clean):
    """The features of a clean fetal train."""
    with patch.object(trains, "identify", wraps=identify) as spy:
        extract(clean.signal, 1000)
    return spy.call_args_list[0].args[0]


def test_stored_trees_give_the_scores_of_the_library_that_fitted_them():
    random = np.random.default_rng(0)
    values = random.integers(0, 20, (600, len(model.FEATURES))).astype(float)
    labels = values[:, 0] * values[:, 3] + 10 * values[:, 7] + random.normal(0, 30, 600) > 180
    booster = model.booster(30, 0.2).fit(values, labels)
    trees = Trees(json.loads(model.as_text(model.trees_of(booster, 0))), model.FEATURES)
    ours = [trees.score(row) for row in values]
    np.testing.assert_allclose(ours, booster.decision_function(values), atol=0.003)


def test_the_stored_model_knows_every_source(fetal):
    chances = classifier.fitted().probabilities(vars(fetal))
    assert set(chances) == set(Origin)
    assert sum(chances.values()) == pytest.approx(1)
    assert chances["fetus"] > 0.95


def test_a_clear_train_that_is_locked_to_her_beats_is_no_fetus(fetal):
    locked = replace(fetal, independence=0.0, relative_rate=1.0)
    assert identify(locked, has_mother=True).fetal_probability < 0.5


def test_a_train_unlike_every_fetus_is_novel(fetal):
    assert not identify(fetal, has_mother=True).is_novel
    assert identify(replace(fetal, frequency_hz=85, ringing=-0.6), has_mother=True).is_novel


def test_a_novel_train_gets_half_the_confidence_and_a_warning(clean):
    with patch.object(Classifier, "novelty", return_value=2.0):
        found = extract(clean.signal, 1000)
    assert 0.45 < found.confidence.max() <= 0.5
    assert any("unlike those of any fetus" in note for note in found.notes)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_a_small_fit_already_tells_most_trains_apart():
    examples = [example for number in range(260) for example in examples_of(number)]
    small = Classifier(json.loads(model.as_text(model.fit(examples[:-120]))))
    right = [
        (small.probabilities(vars(each.features))["fetus"] > 0.5) == (each.source == Origin.FETUS)
        for each in examples[-120:]
    ]
    assert np.mean(right) > 0.8
