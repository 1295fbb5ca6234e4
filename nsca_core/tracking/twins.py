"""Telling twins apart: whether there are two hearts, and which is which after an interruption."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats, samples
from nsca_core.signals.peaks import enclosing_interval
from nsca_core.signals.windows import stack

# The half-width of a QRS pattern, and the largest misalignment between two patterns.
HALF_QRS, LARGEST_SHIFT = samples(0.04), samples(0.012)
# Twins give two trains that overlap in time. A single fetus that turns gives two in succession,
# and an ectopic focus gives a second train that only fills the pauses of the first.
FEWEST_SIMULTANEOUS, LONGEST_UNBROKEN = 15, 1.3  # beats; and times the median interval
LEAST_SHARED = 0.5  # of the shorter train
# The minimum correlation between two patterns of one heart, and the margin by which the best
# pairing must beat the other.
SAME_HEART, CLEAR_MARGIN = 0.6, 0.2
LOOK_ALIKE = 0.95  # twins whose patterns correlate above this are reported as alike
RECENT_BEATS = 40  # on each side of an interruption


class Appearance(NamedTuple):
    """A heart on one side of an interruption: its QRS pattern, and its beats there."""

    pattern: Floats
    beats: Floats


def qrs_pattern(signal: Floats, beats: Floats) -> Floats:
    """A heart's median QRS complex over the leads, as ``(lead, lag)``; zeros without beats."""
    if beats.size == 0:
        return np.zeros((len(signal), 2 * HALF_QRS + 1), np.float32)
    return np.median(stack(signal, beats, HALF_QRS), axis=1)


def similarity(first: Floats, second: Floats) -> float:
    """The peak of the normalised cross-correlation of two patterns, over small shifts."""
    first, second = first.astype(float), second.astype(float)
    shifts = range(-LARGEST_SHIFT, LARGEST_SHIFT + 1)
    best = max(np.sum(first * np.roll(second, shift, axis=1)) for shift in shifts)
    return float(best / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def beat_together(first: Floats, second: Floats) -> bool:
    """Whether each train has enough beats inside ordinary intervals of the other."""

    def inside(beats: Floats, others: Floats) -> int:
        longest = LONGEST_UNBROKEN * np.median(np.diff(others))
        return int(np.sum(enclosing_interval(beats, others) < longest))

    if min(first.size, second.size) < FEWEST_SIMULTANEOUS:
        return False
    fewest = max(FEWEST_SIMULTANEOUS, LEAST_SHARED * min(first.size, second.size))
    return min(inside(first, second), inside(second, first)) >= fewest


def identify_twins(
    known: Sequence[Appearance], found: Sequence[Appearance], shared: Floats | None = None
) -> tuple[tuple[int, ...], bool]:
    """For each of one or two ``found`` hearts, which known twin it is; and whether that is certain.

    They are matched by QRS pattern, or else by rate, which is never certain. ``shared``, as
    ``(found, known)``, is the share of beats that agree where both were detected. Where it isn't
    NaN, it takes the place of the patterns.
    """
    likeness = np.array([[similarity(x.pattern, y.pattern) for y in known] for x in found])
    if shared is not None:
        likeness = np.where(np.isnan(shared), likeness, shared)
    new = range(len(likeness))
    orders = list(permutations(range(2), len(new)))
    scores = [likeness[new, order].mean() for order in orders]
    # A twin with no pattern yet can only be matched by elimination.
    best = orders[int(np.argmax(scores))]
    if likeness[new, best].max() > SAME_HEART and np.ptp(scores) > CLEAR_MARGIN / 2:
        return best, True
    now = [_usual_interval(each.beats[:RECENT_BEATS]) for each in found]
    before = [_usual_interval(each.beats) for each in known]
    distance = np.nan_to_num(np.abs(np.subtract.outer(now, before)))
    return min(orders, key=lambda order: distance[new, order].sum()), False


def _usual_interval(beats: Floats) -> float:
    return float(np.median(np.diff(beats))) if beats.size > 1 else np.nan
