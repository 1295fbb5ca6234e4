"""The source of a spike train, from gradient-boosted decision trees over its features.

`classifier.json` holds the model, and ``make classifier`` fits it again. A tree there is a score,
or ``[feature, limit, tree for values up to the limit, tree for those above it]``.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from nsca_core.arrays import Floats
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.methods.auto.features import Features
from nsca_core.tracking.anatomy import ANATOMY_ABSENT, ANATOMY_SEEN

# A factor on the log-odds. Hard cases are over-represented in the training set, so without it
# the confidence underestimates the share of true beats in the benchmarks.
CALIBRATION = 1.3
LEAST_PROBABILITY = 0.75  # three to one, since a false fetus is far worse than a missed one
NO_RHYTHM = 1.5  # half the significance that noise can reach
LITTLE_EVIDENCE = 80.0  # a train's log-likelihood ratio: that of ten clear beats
FETAL_BPM = NORMAL_BPM[0]  # of two hearts, one that rests above this is not the mother's
DEPTH = 5
# The features that tell a wandering rate from a steady one, and a value that none of them takes.
UNKNOWN_DRIFT = dict.fromkeys(
    ("slow_variation", "persistence", "autocorrelation", "periodicity"), -1.0
)


class Origin(StrEnum):
    FETUS = "fetus"
    MOTHER = "mother"  # waves locked to the maternal beats, or missed maternal beats
    ADULT = "adult"  # an adult's heart that wasn't subtracted
    RESIDUE = "residue"  # of another train, or its P or T wave
    MACHINE = "machine"
    MOVEMENT = "movement"
    MUSCLE = "muscle"
    NOISE = "noise"


HEARTS = Origin.FETUS, Origin.ADULT


@dataclass(frozen=True)
class Identity:
    """The likeliest source of a train, and the probabilities that it is a fetus, and any heart.

    ``is_novel`` marks a train that is unlike every fetus that the classifier was fitted to.
    """

    source: Origin
    fetal_probability: float
    heart_probability: float
    is_novel: bool = False


def identify(train: Features, has_mother: bool) -> Identity:
    """Classify a train. If the recording has no mother, any heart counts as fetal."""
    model, features = fitted(), vars(train)
    chances = model.probabilities(features)
    heart = chances[Origin.FETUS] + chances[Origin.ADULT]
    if train.relative_size > 1 and train.resting_bpm < FETAL_BPM:
        # The larger of two hearts at an adult's rate may be maternal, the smaller a bystander's.
        chances |= {Origin.FETUS: 0.0, Origin.ADULT: heart}
    fetal = chances.pop(Origin.FETUS)
    if not has_mother:
        fetal += chances.pop(Origin.ADULT)
    is_fetal = fetal > LEAST_PROBABILITY
    source = Origin.FETUS if is_fetal else Origin(max(chances, key=lambda name: chances[name]))
    return Identity(source, fetal, heart, model.novelty(features) > 1)


class Trees:
    """Complete binary trees, a row each. The children of node n are 2n + 1 and 2n + 2."""

    def __init__(self, trees: Sequence[Any], names: Sequence[str]) -> None:
        """From the nested lists of `classifier.json`, and the ``names`` of all features."""
        features, limits, nodes = [], [], list(trees)
        for _ in range(DEPTH):
            # An early leaf becomes a split that has its score on both sides.
            splits = [n if isinstance(n, list) else [names[0], np.inf, n, n] for n in nodes]
            level_names, level_limits, below, above = zip(*splits, strict=True)
            features.append(np.reshape([names.index(n) for n in level_names], (len(trees), -1)))
            limits.append(np.reshape(level_limits, (len(trees), -1)))
            nodes = [child for pair in zip(below, above, strict=True) for child in pair]
        self.features, self.limits = np.hstack(features), np.hstack(limits)
        self.scores = np.reshape(nodes, (len(trees), -1))  # of the leaves

    def score(self, values: Floats) -> float:
        """The sum over the trees: log-odds."""
        is_above, rows = values[self.features] > self.limits, np.arange(len(self.features))
        node = np.zeros_like(rows)
        for _ in range(DEPTH):
            node = 2 * node + 1 + is_above[rows, node]
        return float(self.scores[rows, node - self.limits.shape[1]].sum())


class Classifier:
    def __init__(self, model: Mapping[str, Any]) -> None:
        self._names, known = model["features"], model["known_fetuses"]
        self._heart = Trees(model["heart"], self._names)
        self._fetus = Trees(model["fetus"], self._names)
        self._others = {n: Trees(t, self._names) for n, t in model["others"].items()}
        self._compared = known["features"]
        self._scales, self._limit = np.array(known["scales"]), known["limit"]
        self._examples = np.array(known["examples"])

    def probabilities(self, features: Mapping[str, float]) -> dict[str, float]:
        """For each source. They add up to 1.

        One set of trees tells a heart from all else, a second a fetus's from an adult's, and the
        rest name what is no heart.
        """
        values = np.array([features[name] for name in self._names])
        without_drift = np.array([UNKNOWN_DRIFT.get(name, features[name]) for name in self._names])
        heart_odds = self._heart.score(values)
        if features["anatomy_deviations"] > ANATOMY_SEEN:  # so a steady rate can't reject it
            heart_odds = max(heart_odds, self._heart.score(without_drift))
        elif features["anatomy_most"] < ANATOMY_ABSENT:  # so a drifting rate can't admit it
            heart_odds = min(heart_odds, self._heart.score(without_drift))
        if _is_featureless(features):
            heart_odds = min(heart_odds, 0)
        scores = np.array([heart_odds, self._fetus.score(values)])
        heart, fetal = expit(CALIBRATION * scores).tolist()
        shares = (1 - heart) * softmax([trees.score(values) for trees in self._others.values()])
        others = dict(zip(self._others, shares.tolist(), strict=True))
        return {"fetus": heart * fetal, "adult": heart * (1 - fetal), **others}

    def novelty(self, features: Mapping[str, float]) -> float:
        """The distance to the nearest training fetus, scaled so that few true fetuses exceed 1."""
        values = np.array([features[name] for name in self._compared])
        distances = np.linalg.norm((self._examples - values) / self._scales, axis=1)
        return float(distances.min() / self._limit)


def _is_featureless(features: Mapping[str, float]) -> bool:
    """Whether a train is a few faint spikes, with neither a rhythm nor anatomy.

    They may be an irregular heart's, but any bumps of one size would give the same.
    """
    return (
        features["significance"] < NO_RHYTHM
        and features["anatomy_deviations"] < ANATOMY_SEEN
        and features["evidence"] * features["count"] < LITTLE_EVIDENCE
    )


@cache
def fitted() -> Classifier:
    return Classifier(json.loads(files(__package__).joinpath("classifier.json").read_bytes()))
