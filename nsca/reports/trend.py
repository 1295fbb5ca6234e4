"""A linear trend that allows for several records per subject."""

import numpy as np

from nsca_core.arrays import Floats, Integers

# Candidate ratios of the between-subject to the within-subject variance.
RATIOS = np.append(0, np.logspace(-2, 6, 33))


def trend(x: Floats, y: Floats, subjects: Integers) -> tuple[float, float]:
    """The level and the slope of a linear mixed model with an intercept for each subject.

    It is fitted by restricted maximum likelihood. With one record each, that is least squares.
    """
    _, group, counts = np.unique(subjects, return_inverse=True, return_counts=True)
    columns = np.array([np.ones_like(x), x, y])
    means = np.array([np.bincount(group, each) / counts for each in columns])[:, group]

    def fitted(ratio: float) -> tuple[float, float, float]:
        whitened = columns - (1 - (1 + ratio * counts[group]) ** -0.5) * means
        design, values = whitened[:2].T, whitened[2]
        line = np.linalg.lstsq(design, values, rcond=None)[0]
        misfit = (x.size - 2) * np.log(np.sum((values - design @ line) ** 2) + 1e-30)
        deviance = misfit + np.log1p(ratio * counts).sum() + np.linalg.slogdet(design.T @ design)[1]
        return deviance, line[0], line[1]

    return min(map(fitted, RATIOS))[1:]
