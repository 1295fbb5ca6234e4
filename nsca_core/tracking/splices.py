"""Splices: places where a stretch was cut out of a recording, and nothing marks the cut.

Both hearts then jump ahead in their cycles at the same moment, and by the same time. A premature
beat moves only one of them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats

NEIGHBOURS = 3  # steady intervals to either side, which predict the one between them
# A jump must exceed ABOVE_SPREAD times the spread (half the range) of those intervals, and
# LEAST_JUMP_S.
ABOVE_SPREAD, LEAST_JUMP_S = 3.0, 0.03
STEADY = 0.1  # the largest spread, as a share of the interval
SAME_JUMP_S = 0.02  # how far the hearts' jumps may differ, beyond the spread of their intervals
LONGEST_CUT_S = 1.0  # with longer cuts allowed, any two jumps would match by chance


def find_splices(fetal: Floats, maternal: Floats) -> Floats:
    """The start and end of the stretch in which each splice lies. All times are in seconds."""
    found, hers = [], _jumps(maternal)
    for start, end, jump, cycle, spread in _jumps(fetal):
        meanwhile = hers[(hers[:, 0] < end) & (hers[:, 1] > start)]
        for her_start, her_end, her_jump, her_cycle, her_spread in meanwhile:
            cuts = np.arange(jump, LONGEST_CUT_S, cycle)
            misses = np.abs((cuts - her_jump + her_cycle / 2) % her_cycle - her_cycle / 2)
            if np.any(misses < SAME_JUMP_S + spread + her_spread):
                found.append((max(start, her_start), min(end, her_end)))
    return np.reshape(found, (-1, 2))


def _jumps(beats: Floats) -> Floats:
    """A row for each outlying interval among steady ones.

    It holds the interval's start and end, the shortest cut that would explain it, and the length
    and spread of the steady intervals.
    """
    if beats.size < 2 * NEIGHBOURS + 2:
        return np.empty((0, 5))
    windows = sliding_window_view(np.diff(beats), 2 * NEIGHBOURS + 1)
    others = np.delete(windows, NEIGHBOURS, axis=1)
    cycle, spread = others.mean(axis=1), np.ptp(others, axis=1) / 2
    jump = (cycle - windows[:, NEIGHBOURS]) % cycle
    is_odd = np.minimum(jump, cycle - jump) > np.maximum(ABOVE_SPREAD * spread, LEAST_JUMP_S)
    ends = (
        beats[NEIGHBOURS : -NEIGHBOURS - 1],
        beats[NEIGHBOURS + 1 : -NEIGHBOURS],
    )
    return np.column_stack([*ends, jump, cycle, spread])[is_odd & (spread < STEADY * cycle)]
