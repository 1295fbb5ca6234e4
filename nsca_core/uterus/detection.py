"""Contractions as peaks of uterine activity: of the EMG in the leads, or of a TOCO channel."""

from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nsca_core.arrays import MAD_OF_NORMAL, RATE_HZ, Floats, Mask, as_float32, samples
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.signals.limits import SLOWEST_EMG_HZ, as_leads, check_limits
from nsca_core.signals.windows import covering, long_runs, runs, widened
from nsca_core.uterus.contractions import SHORTEST_RECORD_S, TOO_SHORT, Contractions

# The curves here are sampled at 1 Hz, so these durations are also numbers of samples.
# The resting tone is a low centile of ten minutes, since the uterus rests for a third of the time
# even in the second stage of labour.
TONE_S, TONE_PERCENT = 601, 30
EDGE = 0.25  # a contraction starts and ends at this share of its height
SHORTEST_S, LONGEST_S, NEAREST_S = 25, 600, 50  # its length, and the distance between two peaks
OWN_SHARE = 1 / 3  # the minimum prominence, relative to the height; a smaller peak is a shoulder
LEAST_KNOWN = 0.75  # the minimum share of a contraction that must have signal

# The uterine EMG, or electrohysterogram.
EMG_BAND_HZ = (0.2, 1.0)  # above the electrodes' drift, and below the mother's heart rate
SETTLING_S = 4  # left out around a dropout or a pop, since those ring in that band
# An electrode pop: a second whose largest step is POP times the median of POP_S.
POP, POP_S = 5.0, 15
# The power is averaged over about one period of the slowest waves. A running median of its
# logarithm then removes brief movements, and Gaussian smoothing leaves one peak per burst.
POWER_S, MOVEMENT_S, EMG_SMOOTHING_S = 6, 15, 7.0
LEAST_RATIO = 1.6  # of a burst's envelope to that at rest
LONE_RATIO = 2.0  # each lead is clipped at this multiple of the median lead, to reject local noise
# On the skin, power falls steeply with frequency, from the first of these bands to the second. It
# is level or rises in a lead that has been high-passed, or holds only the amplifier's noise.
LOWER_HZ, UPPER_HZ, LEAST_FALL, BLOCK_S = (0.15, 0.35), (0.6, 2.0), 4.0, 20.0
FLAT_LEADS = "the leads are flat or missing"
HIGH_PASSED = (
    "the leads hold almost nothing below 1 Hz, where the uterine EMG lies: "
    "a high-pass filter seems to have removed it"
)

# A TOCO or pressure channel.
UNPLUGGED_S = 300.0  # breathing keeps a connected transducer from reading 0 for this long
# A running median removes breaths and kicks, then a Gaussian smooths it.
BREATHS_S, TOCO_SMOOTHING_S = 15.0, 5.0
# A contraction must exceed NOISE_TIMES the breathing noise, and LEAST_SHARE of the record's
# STRONG_PERCENT percentile.
NOISE_TIMES, LEAST_SHARE, STRONG_PERCENT = 3.0, 0.15, 98
# On a monitor's scale of 0 to 100, or in mmHg, it must also rise by LEAST_RISE. A channel that
# stays below SMALLEST_SCALE has no such scale, like a transducer's output in millivolts.
LEAST_RISE, SMALLEST_SCALE = 5.0, 2.0
DROPOUT_JUMP = 2 * LEAST_RISE  # no true pressure falls to 0 from this level within one sample
FLAT_CHANNEL = "the uterine channel is flat or empty"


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
    # The high-pass runs twice, since drift can be far larger.
    waves = band_pass(band_pass(slow, rate, *EMG_BAND_HZ), rate, EMG_BAND_HZ[0])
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
    """The contractions of a whole record, from the results of `uterine_band` for its parts.

    ``power`` is ``(lead, second)``, and ``falls`` is ``(lead, part)``.
    """
    time = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    nothing = np.full(time.size, np.nan, np.float32)
    if duration_s < SHORTEST_RECORD_S:
        return Contractions(nothing, reason=TOO_SHORT)
    is_live = (np.sum(power > 0, axis=1) >= SHORTEST_RECORD_S / 2) & np.isfinite(falls).any(axis=1)
    has_low_frequencies = np.nanmedian(falls[is_live], axis=1) >= LEAST_FALL
    power = power[is_live][has_low_frequencies]
    if not power.size:
        return Contractions(nothing, reason=HIGH_PASSED if is_live.any() else FLAT_LEADS)
    envelope, known = _log_envelope(power), (power > 0).any(axis=0)
    curve = scipy.ndimage.median_filter(envelope, MOVEMENT_S, mode="mirror")
    curve = scipy.ndimage.gaussian_filter1d(curve, EMG_SMOOTHING_S)
    activity = np.interp(time, np.arange(curve.size) + 0.5, np.where(known, np.exp(curve), np.nan))
    start, peak, end = _delimit_peaks(curve, _above_tone(curve, known), known, np.log(LEAST_RATIO))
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


def from_toco(activity: Floats) -> Contractions:
    """The contractions of a channel at 4 Hz. Where it is unplugged, its activity is NaN."""
    activity = np.where(_dropouts(activity), np.nan, activity)
    is_known, step = np.isfinite(activity), round(RATE_HZ)
    is_unplugged = long_runs(activity == 0, samples(UNPLUGGED_S, RATE_HZ))
    shown = as_float32(np.where(is_unplugged, np.nan, activity))
    if is_known.sum() < SHORTEST_RECORD_S * RATE_HZ or not np.ptp(activity[is_known]):
        is_short = activity.size < SHORTEST_RECORD_S * RATE_HZ
        return Contractions(shown, reason=TOO_SHORT if is_short else FLAT_CHANNEL)
    whole = bridged(activity[None].astype(float), ~is_known[None])[0]
    steady = scipy.ndimage.median_filter(whole, samples(BREATHS_S, RATE_HZ) + 1, mode="mirror")
    curve = scipy.ndimage.gaussian_filter1d(steady[step // 2 :: step], TOCO_SMOOTHING_S)
    known = is_known[step // 2 :: step]
    height = _above_tone(curve, known)
    noise = np.median(np.abs(whole - steady)[np.isfinite(shown)])
    strong = np.percentile(height[known], STRONG_PERCENT)
    least = max(NOISE_TIMES * noise / MAD_OF_NORMAL, LEAST_SHARE * strong)
    if np.abs(whole).max() > SMALLEST_SCALE:
        least = max(least, LEAST_RISE)
    start, peak, end = _delimit_peaks(curve, height, known, float(least))
    return Contractions(shown, start, peak, end)


def _dropouts(activity: Floats) -> Mask:
    """Runs of zeros with a jump at either end. A true fall below the range is gradual."""
    zeros = runs(activity == 0)
    beside = np.pad(activity, 1)[zeros + np.array([0, 1])]
    return covering(zeros[(beside > DROPOUT_JUMP).any(axis=1)], activity.size)


def _above_tone(curve: Floats, known: Mask) -> Floats:
    """The height of a curve over the resting tone, which is taken from its known samples."""
    at = np.flatnonzero(known)
    tone = scipy.ndimage.percentile_filter(curve[at], TONE_PERCENT, min(TONE_S, at.size))
    return curve - np.interp(np.arange(curve.size), at, tone)


def _delimit_peaks(curve: Floats, height: Floats, known: Mask, least: float) -> Floats:
    """The start, peak and end of each contraction, as ``(3, contraction)`` in seconds.

    A peak must be ``least`` above the tone, and as far above the troughs on both sides. This
    rejects steps, as when a belt is tightened.
    """
    needed = np.maximum(least, OWN_SHARE * height)
    peaks = scipy.signal.find_peaks(curve, prominence=needed, distance=NEAREST_S)[0]
    peaks = peaks[height[peaks] >= least].tolist()
    troughs = [0, *(a + int(np.argmin(curve[a:b])) for a, b in pairwise(peaks)), curve.size - 1]
    found = []
    for peak, (first, last) in zip(peaks, pairwise(troughs), strict=False):
        tone = curve[peak] - height[peak]
        foot = max(tone, curve[first:peak].min(), curve[peak : last + 1].min())
        level = foot + EDGE * (curve[peak] - foot)
        low = first + np.flatnonzero(curve[first : last + 1] < level)
        start, end = low[low < peak].max(initial=first), low[low > peak].min(initial=last)
        if SHORTEST_S <= end - start <= LONGEST_S and known[start:end].mean() >= LEAST_KNOWN:
            found.append((start, peak, end))
    return np.reshape(found, (-1, 3)).T + 0.5  # the middle of each second
