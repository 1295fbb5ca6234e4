"""Telling the mother from a machine whose pulses are louder than her beats.

An adult's beat has a T wave, and its field turns. One electrical source has neither. The T wave is
measured in the unfiltered leads, since the band of the QRS complex keeps little of it.
"""

from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, as_float32, samples
from nsca_core.maternal.detection import (
    LEAST_INDEPENDENCE,
    MOST_AVERAGED,
    QRS_REACH,
    detect_maternal_peaks,
)
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.signals.windows import stack
from nsca_core.tracking.anatomy import adult_anatomy, mostly_present
from nsca_core.tracking.locking import independence
from nsca_core.tracking.shapes import mean_frequency

BEFORE, AFTER = samples(0.34), samples(0.54)  # a whole beat, with room for the running median
SPIKE = -samples(0.1), samples(0.16)  # holds the QRS complex, or a pulse and its decay
BIN = samples(0.02)  # a mean over this long cancels hum
SLOW_BINS = 9  # a running median over these keeps a T wave, and removes any further pulse
FEWEST_SPIKES = 6  # three even and three odd ones, whose difference shows the noise
# Shares of the spike's height. In two leads or more an adult's anatomy exceeds the first, and
# in a single lead it nearly always exceeds the second.
LITTLE_ANATOMY, NO_ANATOMY = 0.035, 0.01
# Shares of its power. In two, three and more leads, an adult's traits hardly ever fall short.
ONE_SOURCE = (0.003, 0.004, 0.006)
CLEARER = 2.0  # a train beneath needs this many times the anatomy of the loudest one
ADULT_HZ = 22.0  # RMS frequency: most adults' QRS complexes are below, and fetuses' above
FETAL_INTERVAL = samples(0.55)  # 109 bpm: a shorter interval suggests a fetus
STEADY = 0.004  # the median change of the interval, as a share: an adult's is larger
RANK = 2  # components of the pulses' variation that are subtracted with them


class Spikes(NamedTuple):
    """How far a train is like an adult's beats."""

    anatomy: float  # the larger of its slow waves and its turn, as a share of its height
    noise: float  # the size of the slow waves that noise alone would give
    is_narrow: bool
    is_fast: bool
    is_steady: bool


def maternal_peaks(signal: Floats, unfiltered: Floats) -> Floats | None:
    """The R peaks of the loudest train or, if that is no heart, of an adult beneath it.

    Both signals are at the working rate. The result is None if neither can be taken for her. A
    missing T wave alone rejects no train, since a device's own filter may have removed it.
    """
    peaks = detect_maternal_peaks(signal)
    if peaks.size < FEWEST_SPIKES:
        return peaks
    loudest = _measured(signal, unfiltered, peaks)
    is_in_use = mostly_present(signal == 0)
    least = max(ONE_SOURCE[: max(is_in_use.sum() - 1, 0)], default=0)
    is_one_source = least > 0 and adult_anatomy(signal[is_in_use], peaks).most < least
    may_hide_anatomy = is_in_use.sum() < 2 and not (loudest.is_narrow or loudest.is_steady)
    enough = NO_ANATOMY if may_hide_anatomy else LITTLE_ANATOMY
    if loudest.anatomy > enough and not is_one_source:
        return peaks
    left = (signal - as_float32(maternal_ecg(signal, peaks, RANK))) * (signal != 0)
    others = detect_maternal_peaks(left)
    is_bare = loudest.anatomy < NO_ANATOMY
    if others.size >= FEWEST_SPIKES and _are_independent(others, peaks):
        beneath = _measured(left, unfiltered, others)
        is_clearer = beneath.anatomy - beneath.noise > CLEARER * loudest.anatomy
        if is_clearer and not beneath.is_narrow:
            return others
        if (is_clearer or is_bare) and not beneath.is_fast:
            return None  # it may be the mother beneath a machine, or a slow fetus beneath her
    is_unlike_her = is_bare and (loudest.is_steady or loudest.is_fast)
    return None if is_one_source or is_unlike_her else peaks


def _are_independent(first: Floats, second: Floats) -> bool:
    return independence(first, second) > LEAST_INDEPENDENCE


def _measured(signal: Floats, unfiltered: Floats, peaks: Floats) -> Spikes:
    interval, change = np.median(np.diff(peaks)), np.median(np.abs(np.diff(peaks, 2)))
    peaks = peaks[:: 1 + peaks.size // MOST_AVERAGED]
    reach, middle = QRS_REACH, BEFORE
    qrs = np.median(stack(signal, peaks, reach, reach), axis=1).astype(float)
    directions = np.linalg.svd(qrs, compute_uv=False)
    turn = np.linalg.norm(directions[1:]) / (directions[0] + 1e-30)
    beats = stack(unfiltered, peaks, BEFORE, AFTER - 1).astype(float)
    beats -= beats.mean(axis=2, keepdims=True)
    height = _height(np.median(beats[..., middle - reach : middle + reach], axis=1)) + 1e-30
    even, odd = (_slow_waves(beats[:, half::2]) / height for half in (0, 1))
    return Spikes(
        anatomy=max(float(turn), _height(even + odd) / 2),
        noise=_height(even - odd) / 2,
        is_narrow=mean_frequency(qrs, WORKING_HZ) > ADULT_HZ,
        is_fast=bool(interval < FETAL_INTERVAL),
        is_steady=bool(change < STEADY * interval),
    )


def _height(wave: Floats) -> float:
    return float(np.linalg.norm(np.ptp(wave, axis=1)))


def _slow_waves(beats: Floats) -> Floats:
    """The median of ``(lead, beat, lag)`` away from its spike, without other spikes or a trend."""
    levels = np.median(beats.reshape(*beats.shape[:2], -1, BIN).mean(axis=3), axis=1)
    smooth = scipy.ndimage.median_filter(levels, (1, SLOW_BINS), mode="nearest")
    lags = BIN * (np.arange(levels.shape[1]) + 0.5) - BEFORE
    is_kept = (lags < SPIKE[0]) | (lags > SPIKE[1])
    edge = SLOW_BINS // 2
    is_kept[:edge] = is_kept[-edge:] = False
    waves, line = smooth[:, is_kept], np.vander(lags[is_kept], 2)
    return waves - waves @ (line @ np.linalg.pinv(line))
