"""The limits of the fetal heart rate, and that rate at 4 Hz as a cardiotocograph draws it."""

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, samples
from nsca_core.signals.windows import long_runs, moving_mean

NORMAL_BPM = (110.0, 160.0)  # FIGO's normal range
SLOW_BPM, FAST_BPM = 100.0, 180.0  # the usual limits of fetal brady- and tachyarrhythmias
# Sinus tachycardia seldom passes the first rate, and never the second.
RARELY_SINUS_BPM, NEVER_SINUS_BPM = 200.0, 220.0
POSSIBLE_BPM = (30.0, 300.0)
JUMP_BPM = 25.0  # from one beat to the next: the usual test for an artefact in a CTG
# An interval may reach SLOWEST_FETAL_S if its neighbours are nearly as long, as in complete block.
SLOWEST_FETAL_S, NEARLY_AS_LONG = 1.9, 1.5
SMOOTHING_S = 2.0  # several beats, so that a premature beat and its pause cancel


def possible(bpm: Floats) -> Floats:
    """Replace 0 and other physiologically impossible rates with NaN."""
    return np.where((bpm >= POSSIBLE_BPM[0]) & (bpm <= POSSIBLE_BPM[1]), bpm, np.nan)


def held(length: int, beats: Floats, values: Floats) -> Floats:
    """A step function at 4 Hz: each sample gets the value of the next beat, or NaN if none."""
    passed_at = np.clip(np.ceil(beats * RATE_HZ), 0, length).astype(int)
    next_beat = np.cumsum(np.bincount(passed_at, minlength=length))[:length]
    return np.append(values, np.nan)[next_beat]


def smoothed(rate: Floats) -> Floats:
    """The moving average over a few beats. NaN samples are skipped, and stay NaN."""
    known = np.isfinite(rate)
    width = samples(SMOOTHING_S, RATE_HZ) + 1
    share = moving_mean(known.astype(float), width)
    return moving_mean(np.where(known, rate, 0), width) / np.where(known, share, np.nan)


def bridged(rate: Floats, longest_s: float) -> Floats:
    """The rate, linearly interpolated across losses of up to ``longest_s``."""
    known = np.isfinite(rate)
    if not known.any():
        return rate
    is_long = long_runs(~known, samples(longest_s, RATE_HZ) + 1)
    brief = np.flatnonzero(~known & ~is_long)
    line = rate.copy()
    line[brief] = np.interp(brief, np.flatnonzero(known), rate[known], left=np.nan, right=np.nan)
    return line
