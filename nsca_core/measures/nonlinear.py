"""Poincaré SD1 and SD2, sample entropy and phase-rectified averages of the normal intervals.

An interval that isn't normal is NaN, and no pair or pattern of intervals reaches across it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats
from nsca_core.compiled import compiled
from nsca_core.measures.variability import LEAST_NORMAL_S

# Sample entropy (Richman and Moorman, 2000): patterns of two intervals match within this share of
# the standard deviation. They are compared within blocks, to avoid quadratic time.
PATTERN, TOLERANCE, BLOCK = 2, 0.2, 5000
LARGEST_STEP = 0.05  # Bauer and others (2006) take no larger change of the interval as an anchor


def poincare(normal: Floats) -> tuple[float, float]:
    """SD1 and SD2 in ms: the spread of successive pairs across the diagonal, and along it."""
    pairs = _unbroken(normal, 2)
    if not pairs.size:
        return np.nan, np.nan
    across, along = np.std(pairs @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2), axis=0, ddof=1)
    return 1000 * float(across), 1000 * float(along)


def sample_entropy(normal: Floats) -> float:
    """Sample entropy; NaN if no patterns of three intervals match."""
    patterns = _unbroken(normal, PATTERN + 1)
    if not patterns.size:
        return np.nan
    # Beat times are floats, so equal intervals can differ in their last digits.
    tolerance = max(TOLERANCE * float(np.nanstd(normal, ddof=1)), 1e-9)
    blocks = np.array_split(patterns, -(-len(patterns) // BLOCK))
    matches = (_matches(each[np.argsort(each[:, 0])], tolerance) for each in blocks)
    shorter, longer = np.sum(list(matches), axis=0)
    return float(np.log(shorter / longer)) if longer else np.nan


@compiled
def _matches(patterns: Floats, tolerance: float) -> tuple[int, int]:
    """Count the pairs that match in two intervals, and in three. Rows are sorted by the first."""
    shorter = longer = stop = 0
    first, second, third = patterns[:, 0].copy(), patterns[:, 1].copy(), patterns[:, 2].copy()
    for one in range(first.size):
        while stop < first.size and first[stop] - first[one] <= tolerance:
            stop += 1
        for other in range(one + 1, stop):
            is_match = abs(second[other] - second[one]) <= tolerance
            shorter += is_match
            longer += is_match & (abs(third[other] - third[one]) <= tolerance)
    return shorter, longer


def capacities(normal: Floats) -> tuple[float, float]:
    """Acceleration capacity, which is negative, and deceleration capacity, in ms.

    Each is the mean of (x[0] + x[1] - x[-1] - x[-2]) / 4 around the intervals x[0] that are shorter
    than the one before, or longer.
    """
    around = _unbroken(normal, 4)
    step, values = around[:, 2] / around[:, 1] - 1, 1000 * around @ np.array([-1, -1, 1, 1]) / 4
    size = np.abs(step).round(9)
    is_anchor = (size > 0) & (size <= LARGEST_STEP)
    faster, slower = (values[is_anchor & side] for side in (step < 0, step > 0))
    return (
        float(faster.mean()) if faster.size else np.nan,
        float(slower.mean()) if slower.size else np.nan,
    )


def _unbroken(normal: Floats, count: int) -> Floats:
    """All runs of ``count`` normal intervals; none if they total under LEAST_NORMAL_S."""
    rows = sliding_window_view(np.append(normal, [np.nan] * count), count)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows if rows[:, 0].sum() >= LEAST_NORMAL_S else rows[:0]
