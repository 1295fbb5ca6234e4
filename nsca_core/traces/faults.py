"""The fault of each sample of a monitor's trace.

The network alone decides which samples are false signals. The rules here find a stuck value, and
name a false signal's cause where that can be told.
"""

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Integers, Mask, finite_statistic, samples
from nsca_core.measures.heart_rate import bridged
from nsca_core.measures.monitor_faults import (
    ABRUPT_S,
    BRIEF_S,
    LONGEST_MISCOUNT_S,
    NEAR_S,
    Fault,
    between_jumps,
    stretches_of,
)
from nsca_core.signals.windows import follows, long_runs
from nsca_core.traces.network import false_probability

FALSE_ABOVE = 0.5  # the probability above which a sample is left out
SAME_RATE_BPM = 10.0  # the maternal channel is smoothed and lags, so it differs by this much
OCTAVE_TOLERANCE = 0.15  # in octaves: the true rate moves by up to 10 % during a miscount
STUCK_S = 60.0  # twice the longest that a heart held one rate in public labours, in whole bpm
SMOOTH_STEPS = 11  # from one turn to the next, on average: twice the most of any public trace
FINEST_BPM = 0.25  # the step of a monitor's rates


def find_faults(fetal: Floats, maternal: Floats, uterine: Floats) -> tuple[Integers, Floats]:
    """The `Fault` of each sample, and the probability that it is a false signal.

    The three series are at 4 Hz, with NaN where they are lost or weren't recorded.
    """
    is_stuck = _is_stuck(fetal)
    probability = false_probability(np.where(is_stuck, np.nan, fetal), maternal, uterine).round(2)
    is_false = probability > FALSE_ABOVE
    cases = {Fault.LOST: np.isnan(fetal), Fault.STUCK: is_stuck, Fault.FALSE_SIGNAL: is_false}
    faults = np.select([*cases.values()], [*cases], Fault.NONE).astype(np.int8)

    true = bridged(np.where(faults == Fault.NONE, fetal, np.nan), LONGEST_MISCOUNT_S)
    maternal = bridged(maternal, NEAR_S)
    for part in between_jumps(np.where(is_false, fetal, np.nan), across_s=ABRUPT_S):
        faults[part] = _cause(fetal[part], true[part], maternal[part])
    for stretch in stretches_of(is_false):
        if stretch[-1] - stretch[0] < BRIEF_S * RATE_HZ:
            faults[stretch[faults[stretch] == Fault.FALSE_SIGNAL]] = Fault.SPIKE
    return faults, probability


def _cause(false: Floats, true: Floats, maternal: Floats) -> Fault:
    """Of a piece of false signal. ``true`` joins the fetal rates before and after it."""

    def is_octaves_above(rate: Floats, octaves: int) -> bool:
        return abs(finite_statistic(np.median, np.log2(false / rate)) - octaves) < OCTAVE_TOLERANCE

    if np.mean(np.abs(false - maternal) < SAME_RATE_BPM) > 0.5:
        return Fault.MOTHER
    if is_octaves_above(true, 1) or is_octaves_above(maternal, 1):
        return Fault.DOUBLED
    return Fault.HALVED if is_octaves_above(true, -1) else Fault.FALSE_SIGNAL


def _is_stuck(rate: Floats) -> Mask:
    """Where one value is repeated for longer than a heart would, even across losses.

    A drawn curve rests at its baseline too. It moves smoothly, and ends at its first value.
    """
    at, is_stuck = np.flatnonzero(np.isfinite(rate)), np.zeros(rate.size, dtype=bool)
    changes = np.diff(rate[at])
    directions, steps = np.sign(changes[changes != 0]), np.abs(changes)
    is_smooth = directions.size >= SMOOTH_STEPS * (1 + np.count_nonzero(np.diff(directions)))
    if is_smooth and rate[at[0]] == rate[at[-1]]:
        return is_stuck
    is_rounding = (steps < FINEST_BPM / 2) & follows(steps == 0)
    repeats = long_runs((steps == 0) | is_rounding, samples(STUCK_S, RATE_HZ))
    is_stuck[at[1:][repeats]] = is_stuck[at[:-1][repeats]] = True
    return is_stuck
