"""The timing error of the beats, and the variability measures that it dominates.

To first order, a shifted beat differs from the average beat by a multiple of its slope. The best
linear estimator of that shift is also applied between the beats, where its output is pure noise.
"""

from collections.abc import Mapping

import numpy as np

from nsca_core.arrays import MAD_OF_NORMAL, WORKING_HZ, Floats, samples
from nsca_core.measures.variability import EPOCH_S
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.windows import stack

BAND_HZ, REACH, STEP = (8.0, 75.0), samples(0.032), 2  # of the fetal QRS complex
FEWEST_BEATS, MOST_BEATS, MOST_LEADS = 20, 300, 6
BETWEEN = (0.3, 0.5, 0.7)  # where noise is sampled, as shares of an interval
SHRINKAGE = 0.05  # of the noise covariance, which is estimated from few samples
# Above this share of its square, noise inflates a measure by over a fifth. The limit is below one
# half because a large jitter is underestimated.
NOISE_SHARE = 1 / 3


def beat_jitter(leads: Floats, beats: Floats, intervals: Floats) -> float:
    """The standard deviation of the error in a beat's time, in ms; NaN with too few beats.

    ``beats`` are positions in the leads without the mother, and ``intervals`` are in samples too.
    """
    known = np.flatnonzero(np.isfinite(intervals) & (beats > intervals))
    if known.size < FEWEST_BEATS:
        return np.nan
    known = known[:: 1 + known.size // MOST_BEATS]
    beats, intervals = beats[known], intervals[known]
    signal = band_pass(np.nan_to_num(leads), WORKING_HZ, *BAND_HZ)
    gaps = np.concatenate([beats - share * intervals for share in BETWEEN])
    complexes, noise = stack(signal, beats, REACH, REACH), stack(signal, gaps, REACH, REACH)
    scale = np.median(noise.std(axis=2), axis=1)
    sizes = np.ptp(complexes.mean(axis=1), axis=1) / np.where(scale > 0, scale, np.inf)
    best = [lead for lead in np.argsort(-sizes)[:MOST_LEADS] if sizes[lead] > 0]
    if not best:
        return np.nan

    def rows(stretches: Floats) -> Floats:
        scaled = stretches[best, :, ::STEP] / scale[best, None, None]
        return np.hstack(list(scaled)).astype(float)

    slopes, noise = rows(np.gradient(complexes, axis=2)), rows(noise)
    # Cross-validate: fit the filter to half of the beats and apply it to the other half.
    halves = [(slice(n, None, 2), slice(1 - n, None, 2)) for n in (0, 1)]
    shapes, rounding = rows(complexes), beats - np.rint(beats)
    covariance, errors, offsets = _covariance(noise), [], []
    for fitted, tried in halves:
        weights = np.linalg.solve(covariance, slopes[fitted].mean(axis=0))
        weights /= weights @ slopes[tried].mean(axis=0)
        errors.append(noise @ weights)
        # The spread of these offsets is the method's own timing error, relative to this filter.
        offsets.append(shapes[tried] @ weights + rounding[tried])
    least = np.mean([each.var() for each in errors])
    excess = np.mean([np.median(np.abs(o - np.median(o))) for o in offsets]) / MAD_OF_NORMAL
    return 1000 / WORKING_HZ * float(np.sqrt(least + excess**2))


def _covariance(noise: Floats) -> Floats:
    """The noise covariance, with bursts scaled down to the median power so they can't dominate."""
    power = np.sum(noise**2, axis=1)
    weighted = noise / np.maximum(power, np.median(power) + 1e-30)[:, None]
    covariance = weighted.T @ noise
    return covariance + SHRINKAGE * np.mean(np.diag(covariance)) * np.eye(len(covariance))


def dominated_by_jitter(numbers: Mapping[str, float]) -> list[str]:
    """The measures for which jitter alone would explain more than NOISE_SHARE of their square.

    An interval contains the errors of two beats. A successive difference contains those of three,
    one of them twice. An epoch's mean interval contains only those of its first and last beats.
    """
    jitter, rate = (numbers.get(name, np.nan) for name in ("beat_jitter", "fetal_rate"))
    step, limit = np.sqrt(6) * jitter, np.sqrt(NOISE_SHARE)
    of_noise = {
        "rmssd": step,
        "sdnn": np.sqrt(2) * jitter,
        "stv": np.sqrt(2 / np.pi) * step / (EPOCH_S * rate / 60),
    }
    return [name for name, size in of_noise.items() if size > limit * numbers.get(name, np.nan)]
