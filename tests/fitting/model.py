"""Fit the classifier with scikit-learn, and write it in the form that the product reads."""

import json

import numpy as np
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingClassifier

from nsca_core.methods.auto.classifier import DEPTH, HEARTS, UNKNOWN_DRIFT, Origin
from nsca_core.methods.auto.features import Features

# Too few fetuses are as large as their mothers for the trees to learn what size means.
FEATURES = [name for name in Features.__annotations__ if name != "relative_size"]
ANATOMY = [name for name in FEATURES if name.endswith(("deviations", "along", "least", "most"))]
# Whatever else holds, a train can only become more like a heart (1) or less so (-1) as these rise.
# That keeps the trees from learning the accidents of one simulated disturbance.
DIRECTIONS = {
    "evidence": 1,
    "rhythm": 1,
    "significance": 1,
    "coverage": 1,
    "independence": 1,
    "independence_of_others": 1,
    **{name: 1 for name in ANATOMY if not name.startswith("her")},
    "echo": -1,
    "sharpness": -1,
    "abruptness": -1,
    "surplus": -1,
}
# The same for a heart's being a fetus's. It is narrow, and the mother is accounted for.
FETAL_DIRECTIONS = {"frequency_hz": 1, "her_anatomy_least": 1, "her_anatomy_most": 1}
HEART_TREES, FETUS_TREES, FETUS_DEPTH, LEARNING_RATE = 400, 250, 3, 0.1
OTHER_TREES, OTHER_RATE = 12, 0.3
# What a fetus is like, as opposed to how clear or how healthy it is.
COMPARED = ["frequency_hz", "compactness", "ringing", "sharpness"]
KNOWN_FETUSES, NOVEL_SHARE = 48, 0.003


def matrix(examples, names=FEATURES):
    return np.array([[getattr(each.features, name) for name in names] for each in examples])


def weight(example):
    """The cases are far harder than real life. This moves them back towards it."""
    features, source = example.features, example.source
    is_artefact = source in (Origin.MACHINE, Origin.MOVEMENT)
    is_clock = features.irregularity < 0.003
    is_clear_and_wide = features.snr_db > 12 and features.frequency_hz < 24
    factors = (
        # A wide fetus beneath a mother is the one most in need, and a second adult is rare.
        (2, source == Origin.FETUS and is_clear_and_wide and features.relative_rate),
        # Undisturbed adults hold the few false fetuses that we didn't simulate.
        (5, example.subject.startswith("adult") and not example.kinds),
        (5, source == Origin.FETUS and example.rhythm == "real"),
        # Every recording has these, and a false fetus is worse than a missed one.
        (2.5, source in (Origin.NOISE, Origin.MOTHER, Origin.RESIDUE, Origin.MUSCLE)),
        # Most real machines keep time, and few real fetuses do.
        (1.5, is_artefact and is_clock),
        # Few recordings have an artefact as faint and as unsteady as a fetus, or a second adult.
        (0.15, is_artefact and not is_clock and features.snr_db < 15),
        (
            0.15,
            source == Origin.ADULT and "second-adult" in example.kinds and features.relative_rate,
        ),
    )
    length = np.sqrt(np.clip(features.count / 60, 0.5, 4))  # more beats are at stake in a long one
    return length * np.prod([factor for factor, applies in factors if applies])


def fit(examples):
    values, sources = matrix(examples), np.array([each.source.value for each in examples])
    fetal, hearts = sources == Origin.FETUS, np.isin(sources, HEARTS)
    weights = np.array([weight(each) for each in examples])
    without_drift = values.copy()
    without_drift[:, [FEATURES.index(name) for name in UNKNOWN_DRIFT]] = [*UNKNOWN_DRIFT.values()]
    heart = booster(HEART_TREES, LEARNING_RATE, DIRECTIONS).fit(
        np.vstack([values, without_drift]), np.tile(hearts, 2), np.tile(weights / 2, 2)
    )
    fetus = booster(FETUS_TREES, LEARNING_RATE, FETAL_DIRECTIONS, FETUS_DEPTH).fit(
        values[hearts], fetal[hearts], weights[hearts]
    )
    others = booster(OTHER_TREES, OTHER_RATE).fit(values[~hearts], sources[~hearts])
    return {
        "features": FEATURES,
        "heart": trees_of(heart, 0),
        "fetus": trees_of(fetus, 0),
        "others": {name: trees_of(others, n) for n, name in enumerate(others.classes_.tolist())},
        "known_fetuses": _known(matrix(examples, COMPARED)[fetal]),
    }


def booster(trees, rate, directions=None, depth=DEPTH):
    return HistGradientBoostingClassifier(
        learning_rate=rate,
        max_iter=trees,
        max_depth=depth,
        l2_regularization=3.0,
        max_features=0.5,
        monotonic_cst=directions and [directions.get(name, 0) for name in FEATURES],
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
