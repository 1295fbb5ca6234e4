"""The paper's operations on sets of epochs."""

import numpy as np

from nsca_core.arrays import Floats, Mask
from nsca_core.settings import FusionSettings


def union(epochs: Mask) -> Mask:
    """The samples in any set along the first axis. This is also the paper's insertion."""
    return np.asarray(epochs.any(axis=0))


def intersection(epochs: Mask) -> Mask:
    """The samples in every set along the first axis."""
    return np.asarray(epochs.all(axis=0))


def vote(epochs: Mask, weights: Floats, quorum: float) -> Mask:
    """The samples whose sets hold more than the share ``quorum`` of all weight."""
    return np.asarray(weights @ epochs > quorum * weights.sum())


def prune(epochs: Mask, unwanted: Mask) -> Mask:
    """``epochs`` without the samples that another source explains."""
    return epochs & ~unwanted


def combine(by_index: Mask, settings: FusionSettings) -> Mask:
    """Apply the rule to ``(index, time)`` epochs, which gives ``(set, time)``."""
    match settings.rule:
        case "union":
            return union(by_index)[None]
        case "intersection":
            return intersection(by_index)[None]
        case "weighted":
            weights = np.array([(settings.weights or {}).get(n, 1.0) for n in settings.indexes])
            return vote(by_index, weights, settings.quorum)[None]
        case _:
            return by_index
