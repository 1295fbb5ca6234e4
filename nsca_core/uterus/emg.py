"""Contractions in abdominal leads: bursts of the uterine EMG, or electrohysterogram."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nsca_core.arrays import RATE_HZ, Floats, as_float32, samples
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.signals.limits import SLOWEST_EMG_HZ, as_leads, check_limits
from nsca_core.signals.windows import widened
from nsca_core.uterus.contractions import (
    SHORTEST_RECORD_S,
    TOO_SHORT,
    Contractions,
    above_tone,
    delimit_peaks,
)

BAND_HZ = (0.2, 1.0)  # above the electrodes' drift, and below the mother's heart rate
SETTLING_S = 4  # left out around a dropout or a pop, since those ring in that band
# An electrode pop: a second whose largest step is POP times the median of POP_S.
POP, POP_S = 5.0, 15
# The power is averaged over about one period of the slowest waves. A running median of its
# logarithm then removes brief movements, and Gaussian smoothing leaves one peak per burst.
POWER_S, MOVEMENT_S, SMOOTHING_S = 6, 15, 7.0
LEAST_RATIO = 1.6  # of a burst's envelope to that at rest
LONE_RATIO = 2.0  # each lead is clipped at this multiple of the median lead, to reject local noise
# On the skin, power falls steeply with frequency, from the first of these bands to the second. It
# is level or rises in a lead that has been high-passed, or holds only the amplifier's noise.
LOWER_HZ, UPPER_HZ, LEAST_FALL, BLOCK_S = (0.15, 0.35), (0.6, 2.0), 4.0, 20.0

FLAT = "the leads are flat or missing"
HIGH_PASSED = (
    "the leads hold almost nothing below 1 Hz, where the uterine EMG lies: "
    "a high-pass filter seems to have removed it"
)


def find_contractions(signal: ArrayLike, fs: float) -> Contractions:
    """Find the contractions in abdominal leads, from their uterine EMG.

    Args:
        signal: The leads as ``(channel, time)`` in µV, with NaN for a missing sample.
        fs: Their sampling rate, from 20 Hz up.

    Returns:
        The uterine activity, and each contraction's start, peak and end. There are none, and
        ``reason`` says why, if the leads are flat, high-passed, or under three minutes long.

    Raises:
        BadRecord: The signal can't be processed. The message gives the cause and the remedy.

    Example:
        >>> nsca_core.find_contractions(leads, 1000).reason
        'contractions need three minutes of signal'
    """
    leads = as_leads(signal, "signal")
    duration_s = leads.shape[1] / fs if fs else 0.0
    check_limits(len(leads), fs, duration_s, SLOWEST_EMG_HZ)
    power, fall = uterine_band(leads, fs)
    return from_emg(power, fall[:, None], duration_s)


def uterine_band(signal: Floats, fs: float) -> tuple[Floats, Floats]:
    """Each lead's power in the band for each second, and how steeply its spectrum falls.

    Both are NaN where the lead is flat or missing.
    """
    seconds, rate = int(signal.shape[1] / fs), round(SLOWEST_EMG_HZ)
    edges = np.rint(np.arange(seconds * rate + 1) * fs / rate).astype(int)
    with np.errstate(invalid="ignore"):  # a lead may hold infinite values
        sums = np.add.reduceat(signal[:, : edges[-1]], edges[:-1], axis=1, dtype=float)
        slow: Floats = sums / np.diff(edges)
        steps = np.diff(slow, prepend=slow[:, :1])
    largest = np.nan_to_num(np.abs(steps).reshape(len(slow), seconds, rate).max(axis=2), posinf=0)
    is_pop = largest > POP * scipy.ndimage.median_filter(largest, (1, POP_S), mode="mirror")
    is_lost = widened(is_pop | (largest == 0), SETTLING_S)
    missing = np.repeat(is_lost, rate, axis=1)
    # Summing the other steps also takes out any change of the offset.
    slow = np.cumsum(np.where(missing, 0, steps), axis=1)
    waves = band_pass(band_pass(slow, rate, *BAND_HZ), rate, BAND_HZ[0])  # drift can be far larger
    power = np.mean(waves.reshape(len(slow), seconds, rate) ** 2, axis=2)
    fall = [_fall(lead[~absent], rate) for lead, absent in zip(slow, missing, strict=True)]
    return as_float32(np.where(is_lost, np.nan, power)), as_float32(np.array(fall))


def _fall(lead: Floats, fs: float) -> float:
    """The ratio of the spectral density in `LOWER_HZ` to that in `UPPER_HZ`."""
    block = samples(BLOCK_S, fs)
    if lead.size < block:
        return np.nan
    hz, density = scipy.signal.welch(lead, fs, nperseg=block, detrend="linear", average="median")
    lower, upper = (np.median(density[(hz >= a) & (hz <= b)]) for a, b in (LOWER_HZ, UPPER_HZ))
    return float(lower / upper) if upper else np.nan


def from_emg(power: Floats, falls: Floats, duration_s: float) -> Contractions:
    """Find the contractions in the results of `uterine_band`.

    Args:
        power: ``(lead, second)``, over the whole record.
        falls: ``(lead, part)``, with a column for each part that `uterine_band` was given.
        duration_s: The length of the record.
    """
    time = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    nothing = np.full(time.size, np.nan, np.float32)
    if duration_s < SHORTEST_RECORD_S:
        return Contractions(nothing, reason=TOO_SHORT)
    is_live = (np.sum(power > 0, axis=1) >= SHORTEST_RECORD_S / 2) & np.isfinite(falls).any(axis=1)
    has_low_frequencies = np.nanmedian(falls[is_live], axis=1) >= LEAST_FALL
    power = power[is_live][has_low_frequencies]
    if not power.size:
        return Contractions(nothing, reason=HIGH_PASSED if is_live.any() else FLAT)
    envelope, known = _log_envelope(power), (power > 0).any(axis=0)
    curve = scipy.ndimage.median_filter(envelope, MOVEMENT_S, mode="mirror")
    curve = scipy.ndimage.gaussian_filter1d(curve, SMOOTHING_S)
    activity = np.interp(time, np.arange(curve.size) + 0.5, np.where(known, np.exp(curve), np.nan))
    start, peak, end = delimit_peaks(curve, above_tone(curve, known), known, np.log(LEAST_RATIO))
    return Contractions(as_float32(activity), start, peak, end)


def _log_envelope(power: Floats) -> Floats:
    """The mean log envelope. Each lead's median is removed first, so a dropout causes no step."""
    known = power > 0
    logs = np.log(scipy.ndimage.uniform_filter1d(bridged(power, ~known), POWER_S) + 1e-30) / 2
    usual = np.nanmedian(np.where(known, logs, np.nan), axis=1, keepdims=True)
    at = np.flatnonzero(known.any(axis=0))
    each = np.where(known, logs - usual, np.nan)[:, at]
    mean = np.nanmean(np.minimum(each, np.nanmedian(each, axis=0) + np.log(LONE_RATIO)), axis=0)
    return np.interp(np.arange(known.shape[1]), at, mean) + usual.mean()
