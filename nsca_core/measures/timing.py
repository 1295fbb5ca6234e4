"""The timing of decelerations against contractions: early, late or variable (NICHD 2008)."""

import numpy as np
import scipy

from nsca_core.arrays import RATE_HZ, Floats, samples
from nsca_core.measures.episodes import LEAST_KNOWN, Episode
from nsca_core.signals.filtering import bridged

ABRUPT_S = 30.0  # from the onset to the nadir: a quicker deceleration is variable
# Variability obscures the start and end of a fall, so its middle is timed. Going from FLANK[0] to
# FLANK[1] of the depth takes 49 % of the time in a smooth fall, and 70 % in a linear one.
FLANK, FLANK_SHARE = (0.15, 0.85), 0.55
SMOOTHING_S = 2.0
LATE_S = 20.0  # the nadir of an early deceleration is within this of the contraction's peak
LATEST_ONSET_S = 30.0  # a deceleration that starts later after a contraction's end is unrelated


def timed(fall: Episode, depth: Floats, peaks: Floats, ends: Floats) -> Episode:
    """A deceleration with its nadir, lag and timing. ``depth`` is the baseline less the rate.

    It has no timing if it is prolonged, if its fall is lost, or if it is gradual and no
    contraction is near.
    """
    first = max(fall.samples.start - samples(ABRUPT_S, RATE_HZ), 0)
    part = depth[first : fall.samples.stop]
    lost, start = np.isnan(part), fall.samples.start - first
    curve = bridged(part[None], lost[None])[0]
    curve = scipy.ndimage.gaussian_filter1d(curve, SMOOTHING_S * RATE_HZ)
    deepest = start + int(np.argmax(curve[start:]))
    # A monotonic fit, so that a brief dip on the way down doesn't end the fall early.
    top = int(np.argmin(curve[: start + 1]))
    flank = scipy.optimize.isotonic_regression(curve[top : deepest + 1]).x
    onset, bottom = top + np.searchsorted(flank, np.multiply(FLANK, curve[deepest]))
    below = np.maximum(curve[start:] - FLANK[1] * curve[deepest], 0)
    nadir_s = fall.start_s + float(np.average(np.arange(below.size), weights=below)) / RATE_HZ

    nearest = int(np.searchsorted(peaks, nadir_s + LATE_S, "right")) - 1
    is_near = nearest >= 0 and fall.start_s <= ends[nearest] + LATEST_ONSET_S
    lag_s = nadir_s - float(peaks[nearest]) if is_near else np.nan
    if fall.is_prolonged or lost[onset : bottom + 1].mean() > LEAST_KNOWN:
        timing = ""
    elif min((bottom - onset) / RATE_HZ, nadir_s - fall.start_s) < FLANK_SHARE * ABRUPT_S:
        timing = "variable"
    else:
        timing = "" if not is_near else "late" if lag_s > LATE_S else "early"
    return fall._replace(timing=timing, nadir_s=nadir_s, lag_s=lag_s)
