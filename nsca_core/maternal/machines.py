"""Telling the mother from a machine whose pulses are louder than the maternal beats.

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
from nsca_core.signals.peaks import thinned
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
ONE_SOURCE = {2: 0.003, 3: 0.004, 4: 0.006}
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

    Both signals are at the working rate. The result is None if neither train can be taken as
    maternal. A missing T wave alone rejects no train, since a device's filter may have removed it.
    """
    peaks = detect_maternal_peaks(signal)
    if peaks.size < FEWEST_SPIKES:
        return peaks
    loudest = _measure_spikes(signal, unfiltered, peaks)
    leads = signal[mostly_present(signal == 0)]
    if len(leads) >= 2:
        least = ONE_SOURCE[min(len(leads), max(ONE_SOURCE))]
        is_one_source, enough = adult_anatomy(leads, peaks).most < least, LITTLE_ANATOMY
    else:  # a single lead can hide an adult's anatomy
        is_suspect = loudest.is_narrow or loudest.is_steady
        is_one_source, enough = False, LITTLE_ANATOMY if is_suspect else NO_ANATOMY
    if loudest.anatomy > enough and not is_one_source:
        return peaks
    residual = (signal - as_float32(maternal_ecg(signal, peaks, RANK))) * (signal != 0)
    others = detect_maternal_peaks(residual)
    lacks_anatomy = loudest.anatomy < NO_ANATOMY
    if others.size >= FEWEST_SPIKES and independence(others, peaks) > LEAST_INDEPENDENCE:
        beneath = _measure_spikes(residual, unfiltered, others)
        is_clearer = beneath.anatomy - beneath.noise > CLEARER * loudest.anatomy
        if is_clearer and not beneath.is_narrow:
            return others
        if (is_clearer or lacks_anatomy) and not beneath.is_fast:
            return None  # either the mother beneath a machine, or a slow fetus beneath the mother
    is_machine = is_one_source or (lacks_anatomy and (loudest.is_steady or loudest.is_fast))
    return None if is_machine else peaks


def _measure_spikes(signal: Floats, unfiltered: Floats, peaks: Floats) -> Spikes:
    interval, change = np.median(np.diff(peaks)), np.median(np.abs(np.diff(peaks, 2)))
    peaks = thinned(peaks, MOST_AVERAGED)
    qrs = np.median(stack(signal, peaks, QRS_REACH), axis=1).astype(float)
    directions = np.linalg.svd(qrs, compute_uv=False)
    turn = np.linalg.norm(directions[1:]) / (directions[0] + 1e-30)
    beats = stack(unfiltered, peaks, BEFORE, AFTER - 1).astype(float)
    beats -= beats.mean(axis=2, keepdims=True)
    unfiltered_qrs = np.median(beats[..., BEFORE - QRS_REACH : BEFORE + QRS_REACH], axis=1)
    height = _height(unfiltered_qrs) + 1e-30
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
