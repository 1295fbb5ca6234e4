"""The onset and end of the QRS complex, by a threshold on the RMS slope over all leads."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.measures.fetal_beat import BEFORE, LAGS_S, lead_choices

REACH, QUIET = samples(0.07), samples(0.008)
# The slope threshold combines a share of the steepest slope with a multiple of the noise's slope.
SLOPE, NOISE = 0.055, 2.0
CLEAR = 8.0  # the steepest slope must be this many times the RMS slope of the noise
# Gaussian SDs in samples, which cut off near 65 and 35 Hz; and other plausible thresholds.
SMOOTHING, MORE_SMOOTHING, OTHER_THRESHOLDS = 1.0, 2.0, (0.7, 1.5)
# The band in which a mains notch filter rings, and its limit as a share of the steepest slope.
MAINS_BAND_HZ, RINGING = (44.0, 66.0), 0.075
RINGING_LAGS = slice(BEFORE + samples(0.026), BEFORE + samples(0.076))  # just after a fetal QRS


class Mark(NamedTuple):
    """A time or an amplitude: on the average beat, its resamples, and variants of the method."""

    value: float
    resampled: Floats
    others: Floats


class Complex(NamedTuple):
    onset: Mark
    end: Mark
    rings: bool


def find_qrs(beats: Floats) -> Complex | None:
    """Delineate ``(resample, lead, lag)`` beats, the average first. None if there is no QRS."""
    slopes = _slopes(beats, SMOOTHING)
    rms = np.sqrt(np.mean(slopes**2, axis=1))
    steepest = rms[0, BEFORE - REACH : BEFORE + REACH + 1].max()
    if steepest < CLEAR:
        return None
    top = BEFORE - REACH + int(np.argmax(rms[0, BEFORE - REACH : BEFORE + REACH + 1]))
    # A resample has twice the noise variance of the average, so raise its threshold to match.
    limits = np.sqrt(_threshold(rms[:1]) ** 2 + (np.arange(len(beats)) > 0)[:, None])
    chosen = lead_choices(beats.shape[1])
    in_fewer_leads = np.sqrt(chosen @ slopes[0] ** 2 / chosen.sum(axis=1, keepdims=True))
    in_a_lower_band = np.sqrt(np.mean(_slopes(beats, MORE_SMOOTHING)[:1] ** 2, axis=1))
    otherwise = [
        *(each < _threshold(each) for each in (in_fewer_leads, in_a_lower_band)),
        rms[0] < limits[0] * np.array(OTHER_THRESHOLDS)[:, None],
    ]
    usual, others = _limits(rms < limits, top), _limits(np.vstack(otherwise), top)
    onset, end = (Mark(own[0], own[1:], other) for own, other in zip(usual, others, strict=True))
    return Complex(onset, end, _ringing(slopes[0]) > max(RINGING * steepest, NOISE))


def _slopes(beats: Floats, smoothing: float) -> Floats:
    """In units of each lead's noise, floored so that one very clean lead can't dominate."""
    slopes = scipy.ndimage.gaussian_filter1d(beats, smoothing, order=1)
    noise = np.sqrt(np.mean((slopes[1:] - slopes[0]) ** 2, axis=(0, 2))) + 1e-30
    return slopes / np.maximum(noise, np.median(noise) / 2)[:, None]


def _threshold(rms: Floats) -> Floats:
    return np.hypot(SLOPE * rms[:, BEFORE - REACH : BEFORE + REACH + 1].max(axis=1), NOISE)[:, None]


def _limits(quiet: Mask, top: int) -> tuple[Floats, Floats]:
    back, ahead = (_first_run(side[:, : 2 * REACH]) for side in (quiet[:, top::-1], quiet[:, top:]))
    return LAGS_S[top] - back / WORKING_HZ, LAGS_S[top] + ahead / WORKING_HZ


def _first_run(quiet: Mask) -> Floats:
    """For each row, the start of the first run of at least QUIET true samples."""
    lasting = np.asarray(sliding_window_view(quiet, QUIET, axis=1).all(axis=2))
    return np.where(lasting.any(axis=1), lasting.argmax(axis=1), quiet.shape[1]) - 0.5


def _ringing(slopes: Floats) -> float:
    """The amplitude, over all leads, of an oscillation near the mains frequency after the QRS."""
    after = slopes[:, RINGING_LAGS]
    taper = np.hanning(after.shape[1] + 2)[1:-1]
    phases = np.outer(np.arange(taper.size) / WORKING_HZ, np.linspace(*MAINS_BAND_HZ, 8))
    amplitudes = 2 * np.abs(after * taper @ np.exp(2j * np.pi * phases)) / taper.sum()
    return float(np.sqrt(np.mean(amplitudes**2, axis=0)).max())
