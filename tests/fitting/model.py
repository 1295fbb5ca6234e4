"""Fit the classifier with scikit-learn, and write it in the form that the product reads."""

import json

import numpy as np
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingClassifier

from nsca_core.methods.auto.classifier import DEPTH
from nsca_core.methods.auto.features import Features
from nsca_core.methods.auto.identity import Origin

FEATURES = list(Features.__annotations__)
# Whatever else holds, a train can only become more fetal (1) or less so (-1) as these rise. That
# keeps the trees from learning the accidents of one simulated disturbance.
DIRECTIONS = {
    "evidence": 1,
    "rhythm": 1,
    "significance": 1,
    "coverage": 1,
    "independence": 1,
    "independence_of_others": 1,
    "periodicity": -1,
    "sharpness": -1,
    "surplus": -1,
}
FETAL_TREES, OTHER_TREES, LEARNING_RATE = 600, 20, 0.15
FALSE_FETUS_COST = 1.5  # times that of a missed one
REAL_WEIGHT = 5  # of trains in undisturbed adults: the few false fetuses that we didn't simulate
# What a fetus is like, as opposed to how clear it is.
COMPARED = ["rate_bpm", "frequency_hz", "compactness", "ringing", "sharpness", "periodicity"]
KNOWN_FETUSES, NOVEL_SHARE = 48, 0.003


def matrix(examples, names=FEATURES):
    return np.array([[getattr(each.features, name) for name in names] for each in examples])


def fit(examples):
    values, sources = matrix(examples), np.array([each.source.value for each in examples])
    fetal = sources == Origin.FETUS
    directions = [DIRECTIONS.get(name, 0) for name in FEATURES]
    in_adults = np.array([each.subject.startswith("adult") and not each.kinds for each in examples])
    weights = np.where(fetal, 1, FALSE_FETUS_COST) * np.where(in_adults, REAL_WEIGHT, 1)
    fetus = booster(FETAL_TREES, LEARNING_RATE, directions).fit(values, fetal, weights)
    others = booster(OTHER_TREES, 0.3).fit(values[~fetal], sources[~fetal])
    return {
        "features": FEATURES,
        "fetus": trees_of(fetus, 0),
        "others": {name: trees_of(others, n) for n, name in enumerate(others.classes_.tolist())},
        "known_fetuses": _known(matrix(examples, COMPARED)[fetal]),
    }


def booster(trees, rate, directions=None):
    return HistGradientBoostingClassifier(
        learning_rate=rate,
        max_iter=trees,
        max_depth=DEPTH,
        l2_regularization=3.0,
        monotonic_cst=directions,
        early_stopping=False,
        random_state=0,
    )


def trees_of(fitted, column):
    """The trees of one class, after its constant score. scikit-learn keeps them privately."""

    def tree(nodes, node):
        if node["is_leaf"]:
            return round(float(node["value"]), 4)
        sides = (tree(nodes, nodes[node[side]]) for side in ("left", "right"))
        return [FEATURES[node["feature_idx"]], _short(node["num_threshold"]), *sides]

    trees = (tree(step[column].nodes, step[column].nodes[0]) for step in fitted._predictors)
    return [_short(fitted._baseline_prediction[0, column]), *trees]


def _known(values):
    """A few fetuses that stand for all, and the distance from them that few others exceed."""
    scales = values.std(axis=0)
    clusters = KMeans(KNOWN_FETUSES, n_init=1, random_state=0).fit(values / scales)
    distances = clusters.transform(values / scales).min(axis=1)
    return {
        "features": COMPARED,
        "scales": [_short(scale) for scale in scales],
        "limit": _short(np.quantile(distances, 1 - NOVEL_SHARE)),
        "examples": sorted([_short(v) for v in row] for row in clusters.cluster_centers_ * scales),
    }


def _short(value):
    return float(f"{value:.4g}")


def as_text(value, indent=""):
    """JSON with a line for each tree and each known fetus."""
    inner = indent + " "
    if isinstance(value, dict):
        lines = [f'"{name}": {as_text(each, inner)}' for name, each in value.items()]
        ends = "{}"
    elif isinstance(value, list) and isinstance(value[-1], list):
        lines, ends = map(json.dumps, value), "[]"
    else:
        return json.dumps(value)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{ends[1]}"
