"""Intervals that are long enough to hold one more beat. An interval of NaN is lost signal."""

import numpy as np
import scipy

from nsca_core.arrays import Floats, Mask
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.signals.windows import covering, moving_mean, running_median, runs, shifted

NEIGHBOURS = 21  # intervals: about ten seconds
# A steady interval differs from a neighbour by less than STEADY, as in sinus rhythm. In bigeminy,
# less than STEADY_SHARE of the intervals do.
STEADY, STEADY_SHARE = 0.06, 1 / 3
LONG = 1.5  # cycles: nearer to two than to one
SUDDEN = 1.3  # a pause is this many times the intervals on both its sides
SUSTAINED = 8  # this many consecutive abnormal intervals count as a sustained rhythm
LONGEST_PAUSE_S = 10.0  # a longer gap may be signal loss from fetal movement
IN_PHASE = 0.06  # the sinus cycle drifts by less than this share while a beat is missed


def is_steady(intervals: Floats) -> Mask:
    before, after = shifted(intervals, 1), shifted(intervals, -1)
    return np.fmin(np.abs(intervals - before), np.abs(intervals - after)) < STEADY * intervals


def usual_cycle(intervals: Floats) -> Floats:
    """The local cycle length at each interval, robust to premature and missing beats."""
    steady = is_steady(intervals)
    is_mostly_steady = steady.any() and moving_mean(steady.astype(float), NEIGHBOURS) > STEADY_SHARE
    of_steady = running_median(np.where(steady, intervals, np.nan), NEIGHBOURS)
    # A premature beat and the interval after it average out. A blocked beat only lengthens them.
    of_pairs = running_median((shifted(intervals, 1) + intervals) / 2, NEIGHBOURS)
    return np.where(is_mostly_steady, of_steady, np.fmin(of_steady, of_pairs))


def cycles_in(intervals: Floats) -> Floats:
    """Each interval in cycles, minus any compensation for a preceding premature beat.

    Where the rhythm changes, the slower cycle counts.
    """
    cycle = scipy.ndimage.maximum_filter1d(usual_cycle(intervals), 3)
    return (intervals + np.fmin(shifted(intervals, 1) - cycle, 0)) / cycle


def find_pauses(intervals: Floats) -> Mask:
    """Long intervals, alone or a few in a row, with no slowing before them or after."""
    is_long = (cycles_in(intervals) > LONG) & (intervals > 60 / NORMAL_BPM[0])
    spans = runs(is_long)
    first, last = spans[:, 0], spans[:, 1] - 1
    slows = intervals[first] < SUDDEN * shifted(intervals, 1)[first]
    recovers_slowly = intervals[last] < SUDDEN * shifted(intervals, -1)[last]
    return covering(spans[~slows & ~recovers_slowly & (last - first < SUSTAINED - 1)], is_long.size)


def has_room_for_a_sinus_beat(intervals: Floats) -> Mask:
    return intervals > 2 * (1 - IN_PHASE) * usual_cycle(intervals)
