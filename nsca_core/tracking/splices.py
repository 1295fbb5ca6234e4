"""Splices: places where a stretch was cut out of a recording, and nothing marks the cut.

Both hearts then jump ahead in their cycles at the same moment, and by the same time. A premature
beat moves only one of them.
"""

from typing import NamedTuple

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


class _Jump(NamedTuple):
    """An outlying interval among steady ones."""

    start: float
    end: float
    cut: float  # the shortest cut that would explain it
    cycle: float  # the mean of the steady intervals
    spread: float


def find_splices(fetal: Floats, maternal: Floats) -> Floats:
    """The start and end of the stretch in which each splice lies. All times are in seconds."""
    found, maternal_jumps = [], _jumps(maternal)
    starts, ends = maternal_jumps[:, 0], maternal_jumps[:, 1]
    for fetus in map(_Jump._make, _jumps(fetal)):
        meanwhile = maternal_jumps[(starts < fetus.end) & (ends > fetus.start)]
        for mother in map(_Jump._make, meanwhile):
            cuts = np.arange(fetus.cut, LONGEST_CUT_S, fetus.cycle)
            half = mother.cycle / 2
            misses = np.abs((cuts - mother.cut + half) % mother.cycle - half)
            if np.any(misses < SAME_JUMP_S + fetus.spread + mother.spread):
                found.append((max(fetus.start, mother.start), min(fetus.end, mother.end)))
    return np.reshape(found, (-1, 2))


def _jumps(beats: Floats) -> Floats:
    """A row for each `_Jump` of one heart."""
    if beats.size < 2 * NEIGHBOURS + 2:
        return np.empty((0, len(_Jump._fields)))
    windows = sliding_window_view(np.diff(beats), 2 * NEIGHBOURS + 1)
    others = np.delete(windows, NEIGHBOURS, axis=1)
    cycle, spread = others.mean(axis=1), np.ptp(others, axis=1) / 2
    cut = (cycle - windows[:, NEIGHBOURS]) % cycle
    is_outlier = np.minimum(cut, cycle - cut) > np.maximum(ABOVE_SPREAD * spread, LEAST_JUMP_S)
    inner = beats[NEIGHBOURS:-NEIGHBOURS]
    jumps = np.column_stack([inner[:-1], inner[1:], cut, cycle, spread])
    return jumps[is_outlier & (spread < STEADY * cycle)]
