"""Intervals, limits of agreement and trends that allow for several records per subject."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers

if TYPE_CHECKING:  # a run's summary uses this module, and shouldn't wait for pandas to load
    import pandas as pd

# Candidate ratios of the between-subject to the within-subject variance.
RATIOS = np.append(0, np.logspace(-2, 6, 33))


def mean_interval(values: pd.Series, subjects: pd.Series) -> Floats:
    """The 95 % interval of the mean over records; NaN with fewer than two subjects.

    It is a t interval with a leave-one-subject-out jackknife standard error. With equally many
    records per subject, it equals the t interval of the subjects' means.
    """
    sums, counts = values.groupby(subjects).agg(["sum", "count"]).to_numpy().T
    size = sums.size
    if size < 2:
        return np.full(2, np.nan)
    without_each = (sums.sum() - sums) / (counts.sum() - counts)
    error = np.sqrt((size - 1) * np.var(without_each))
    return values.mean() + error * scipy.stats.t.ppf([0.025, 0.975], size - 1)


def signed_rank_p(differences: pd.Series, subjects: pd.Series) -> float:
    """Wilcoxon's test on each subject's mean difference; NaN with fewer than two subjects."""
    means = differences.groupby(subjects).mean()
    if means.size < 2:
        return np.nan
    return float(scipy.stats.wilcoxon(means[means != 0]).pvalue) if means.any() else 1.0


def limits_of_agreement(differences: pd.Series, subjects: pd.Series) -> Floats:
    """The bias, and the two limits; those are NaN with fewer than two subjects.

    The variances within and between subjects are estimated separately (Bland and Altman, 2007).
    """
    groups = differences.groupby(subjects)
    counts = groups.size()
    size, total = counts.size, differences.size  # of subjects, and of records
    bias = differences.mean()
    if size < 2:
        return np.array([bias, np.nan, np.nan])
    within = ((differences - groups.transform("mean")) ** 2).sum() / max(total - size, 1)
    between = (counts * (groups.mean() - bias) ** 2).sum() / (size - 1)
    per_subject = (total**2 - (counts**2).sum()) / (total * (size - 1))
    sd = np.sqrt(max(between - within, 0) / per_subject + within)
    return bias + sd * np.array([0, -1.96, 1.96])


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

    _, level, slope = min(map(fitted, RATIOS))
    return level, slope
