"""Splices: places where a stretch was cut out of a recording, and nothing marks the cut.

Both hearts then jump ahead in their cycles at the same moment, and by the same time. A premature
beat moves only one of them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats
from nsca_core.tracking.parameters import Splices


def find_splices(fetal: Floats, maternal: Floats) -> Floats:
    """The start and end of the stretch in which each splice lies. All times are in seconds."""
    found, hers = [], _jumps(maternal)
    for start, end, jump, cycle, spread in _jumps(fetal):
        meanwhile = hers[(hers[:, 0] < end) & (hers[:, 1] > start)]
        for her_start, her_end, her_jump, her_cycle, her_spread in meanwhile:
            cuts = np.arange(jump, Splices.LONGEST_CUT_S, cycle)
            misses = np.abs((cuts - her_jump + her_cycle / 2) % her_cycle - her_cycle / 2)
            if np.any(misses < Splices.SAME_JUMP_S + spread + her_spread):
                found.append((max(start, her_start), min(end, her_end)))
    return np.reshape(found, (-1, 2))


def _jumps(beats: Floats) -> Floats:
    """A row for each outlying interval among steady ones.

    It holds the interval's start and end, the shortest cut that would explain it, and the length
    and spread of the steady intervals.
    """
    if beats.size < 2 * Splices.NEIGHBOURS + 2:
        return np.empty((0, 5))
    windows = sliding_window_view(np.diff(beats), 2 * Splices.NEIGHBOURS + 1)
    others = np.delete(windows, Splices.NEIGHBOURS, axis=1)
    cycle, spread = others.mean(axis=1), np.ptp(others, axis=1) / 2
    jump = (cycle - windows[:, Splices.NEIGHBOURS]) % cycle
    is_odd = np.minimum(jump, cycle - jump) > np.maximum(
        Splices.ABOVE_SPREAD * spread, Splices.LEAST_JUMP_S
    )
    ends = (
        beats[Splices.NEIGHBOURS : -Splices.NEIGHBOURS - 1],
        beats[Splices.NEIGHBOURS + 1 : -Splices.NEIGHBOURS],
    )
    return np.column_stack([*ends, jump, cycle, spread])[is_odd & (spread < Splices.STEADY * cycle)]
