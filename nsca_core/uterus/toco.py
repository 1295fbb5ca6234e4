"""Contractions in a TOCO or pressure channel."""

import numpy as np
import scipy

from nsca_core.arrays import MAD_OF_NORMAL, RATE_HZ, Floats, Mask, as_float32, samples
from nsca_core.signals.filtering import bridged
from nsca_core.signals.windows import covering, long_runs, runs
from nsca_core.uterus.contractions import (
    SHORTEST_RECORD_S,
    TOO_SHORT,
    Contractions,
    above_tone,
    delimit_peaks,
)

UNPLUGGED_S = 300.0  # breathing keeps a connected transducer from reading 0 for this long
# A running median removes breaths and kicks, then a Gaussian smooths it.
BREATHS_S, SMOOTHING_S = 15.0, 5.0
# A contraction must exceed NOISE_TIMES the breathing noise, and LEAST_SHARE of the record's
# STRONG_PERCENT percentile.
NOISE_TIMES, LEAST_SHARE, STRONG_PERCENT = 3.0, 0.15, 98
# On a monitor's scale of 0 to 100, or in mmHg, it must also rise by LEAST_RISE. A channel that
# stays below SMALLEST_SCALE has no such scale, like a transducer's output in millivolts.
LEAST_RISE, SMALLEST_SCALE = 5.0, 2.0
DROPOUT_JUMP = 2 * LEAST_RISE  # no true pressure falls to 0 from this level within one sample

FLAT = "the uterine channel is flat or empty"


def from_toco(activity: Floats) -> Contractions:
    """The contractions of a channel at 4 Hz. Where it is unplugged, its activity is NaN."""
    activity = np.where(_dropouts(activity), np.nan, activity)
    is_known, step = np.isfinite(activity), round(RATE_HZ)
    is_unplugged = long_runs(activity == 0, samples(UNPLUGGED_S, RATE_HZ))
    shown = as_float32(np.where(is_unplugged, np.nan, activity))
    if is_known.sum() < SHORTEST_RECORD_S * RATE_HZ or not np.ptp(activity[is_known]):
        is_short = activity.size < SHORTEST_RECORD_S * RATE_HZ
        return Contractions(shown, reason=TOO_SHORT if is_short else FLAT)
    whole = bridged(activity[None].astype(float), ~is_known[None])[0]
    steady = scipy.ndimage.median_filter(whole, samples(BREATHS_S, RATE_HZ) + 1, mode="mirror")
    curve = scipy.ndimage.gaussian_filter1d(steady[step // 2 :: step], SMOOTHING_S)
    known = is_known[step // 2 :: step]
    height = above_tone(curve, known)
    noise = np.median(np.abs(whole - steady)[np.isfinite(shown)])
    strong = np.percentile(height[known], STRONG_PERCENT)
    least = max(NOISE_TIMES * noise / MAD_OF_NORMAL, LEAST_SHARE * strong)
    if np.abs(whole).max() > SMALLEST_SCALE:
        least = max(least, LEAST_RISE)
    start, peak, end = delimit_peaks(curve, height, known, float(least))
    return Contractions(shown, start, peak, end)


def _dropouts(activity: Floats) -> Mask:
    """Runs of zeros with a jump at either end. A true fall below the range is gradual."""
    zeros = runs(activity == 0)
    beside = np.pad(activity, 1)[zeros + np.array([0, 1])]
    return covering(zeros[(beside > DROPOUT_JUMP).any(axis=1)], activity.size)
