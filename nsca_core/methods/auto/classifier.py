"""Boosted decision trees over a train's features, applied with NumPy.

`classifier.json` holds the model, and ``make classifier`` fits it again. A tree there is a score,
or ``[feature, limit, tree for values up to the limit, tree for those above it]``.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from nsca_core.arrays import Floats, Integers
from nsca_core.methods.auto.parameters import Identifying
from nsca_core.tracking.parameters import Anatomy

DEPTH = 5
# The features that tell a wandering rate from a steady one, and a value that none of them takes.
UNKNOWN_DRIFT = dict.fromkeys(
    ("slow_variation", "persistence", "autocorrelation", "periodicity"), -1.0
)


@dataclass(frozen=True)
class Trees:
    """Complete binary trees, a row each. The children of node n are 2n + 1 and 2n + 2."""

    features: Integers
    limits: Floats
    scores: Floats  # of the leaves

    @classmethod
    def of(cls, trees: Sequence[Any], names: Sequence[str]) -> "Trees":
        features, limits, level = [], [], list(trees)
        for _ in range(DEPTH):
            splits = [n if isinstance(n, list) else [names[0], np.inf, n, n] for n in level]
            features.append(np.reshape([names.index(s[0]) for s in splits], (len(trees), -1)))
            limits.append(np.reshape([s[1] for s in splits], (len(trees), -1)))
            level = [child for split in splits for child in split[2:]]
        return cls(np.hstack(features), np.hstack(limits), np.reshape(level, (len(trees), -1)))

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
        self._heart, self._fetus = (Trees.of(model[n], self._names) for n in ("heart", "fetus"))
        self._others = {name: Trees.of(t, self._names) for name, t in model["others"].items()}
        self._compared = known["features"]
        self._scales, self._limit = np.array(known["scales"]), known["limit"]
        self._examples = np.array(known["examples"])

    def probabilities(self, features: Mapping[str, float]) -> dict[str, float]:
        """For each source. They add up to 1.

        One set of trees tells a heart from all else, a second a fetus's from an adult's, and the
        rest name what is no heart.
        """
        values, without_drift = (
            np.array([each[name] for name in self._names])
            for each in (features, {**features, **UNKNOWN_DRIFT})
        )
        is_heart = self._heart.score(values)
        if features["anatomy_deviations"] > Anatomy.SEEN:  # so a steady rate can't reject it
            is_heart = max(is_heart, self._heart.score(without_drift))
        elif features["anatomy_most"] < Anatomy.ABSENT:  # so a drifting rate can't admit it
            is_heart = min(is_heart, self._heart.score(without_drift))
        if _shows_nothing(features):
            is_heart = min(is_heart, 0)
        scores = np.array([is_heart, self._fetus.score(values)])
        heart, fetal = expit(Identifying.CALIBRATION * scores).tolist()
        shares = (1 - heart) * softmax([trees.score(values) for trees in self._others.values()])
        others = dict(zip(self._others, shares.tolist(), strict=True))
        return {"fetus": heart * fetal, "adult": heart * (1 - fetal), **others}

    def novelty(self, features: Mapping[str, float]) -> float:
        """The distance to the nearest training fetus, scaled so that few true fetuses exceed 1."""
        values = np.array([features[name] for name in self._compared])
        distances = np.linalg.norm((self._examples - values) / self._scales, axis=1)
        return float(distances.min() / self._limit)


def _shows_nothing(features: Mapping[str, float]) -> bool:
    """Whether a train is a few faint spikes, with neither a rhythm nor anatomy.

    They may be an irregular heart's, but any bumps of one size would give the same.
    """
    return (
        features["significance"] < Identifying.NO_RHYTHM
        and features["anatomy_deviations"] < Anatomy.SEEN
        and features["evidence"] * features["count"] < Identifying.LITTLE_EVIDENCE
    )


@cache
def fitted() -> Classifier:
    return Classifier(json.loads(files(__package__).joinpath("classifier.json").read_bytes()))
