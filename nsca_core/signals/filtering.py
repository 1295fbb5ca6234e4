"""Zero-phase filters, and resampling: to the working rate, and to the 4 Hz of a trace."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy  # loads scipy.signal on first use: that takes seconds, and planning a run needs none

from nsca_core.arrays import RATE_HZ, WORKING_HZ, Floats, Integers, Mask, as_float32, samples

HIGHEST_SHARE_OF_RATE = 0.45  # a filter's edge has to stay below half the sampling rate
NEGLIGIBLE_DRIFT = 0.01  # in samples, over the whole signal


def bridged(signal: Floats, missing: Mask) -> Floats:
    """``signal`` with straight lines across missing samples, so that filters don't ring."""
    if not missing.any():
        return signal
    result = signal.copy()
    for lead, absent in zip(result, missing, strict=True):
        if absent.all():
            lead[:] = 0
        elif absent.any():
            present = np.flatnonzero(~absent)
            lead[absent] = np.interp(np.flatnonzero(absent), present, lead[present])
    return result


def band_pass(signal: Floats, fs: float, low_hz: float, high_hz: float | None = None) -> Floats:
    """Butterworth filters, run forwards and backwards. Without ``high_hz``, a high-pass."""
    # This is scipy's sosfiltfilt, which would solve for the initial state anew on every call.
    sections, at_rest = _band(fs, low_hz, high_hz)
    padding = min(samples(1 / low_hz, fs), signal.shape[-1] - 1)
    mirrored_start, mirrored_end = signal[..., padding:0:-1], signal[..., -2 : -padding - 2 : -1]
    result = np.concatenate([mirrored_start, signal, mirrored_end], axis=-1)
    at_rest = np.expand_dims(at_rest, tuple(range(1, signal.ndim)))  # an axis for any channels
    for _direction in ("forwards", "backwards"):
        filtered, _ = scipy.signal.sosfilt(sections, result, zi=at_rest * result[..., :1])
        result = filtered[..., ::-1]
    return result[..., padding : padding + signal.shape[-1]]


def resampled_with_gaps(signal: Floats, fs: float, to_hz: float, length: int) -> Floats:
    """Any ``signal`` as ``length`` samples at another rate. Missing samples stay missing."""
    up, down = _nearest_ratio(fs, to_hz)
    missing = np.isnan(signal)
    near = scipy.signal.resample_poly(bridged(signal, missing), up, down, 1, padtype="mean")
    result = _retimed(near, fs * up / down, to_hz)[:, :length]
    result = np.pad(result, ((0, 0), (0, length - result.shape[1])), "edge")
    return np.where(resampled_mask(missing, fs, length, to_hz), np.nan, result)


def _nearest_ratio(fs: float, to_hz: float) -> tuple[int, int]:
    return Fraction(to_hz / fs).limit_denominator(5000).as_integer_ratio()


def _retimed(signal: Floats, fs: float, to_hz: float) -> Floats:
    """Correct the small rate error that rational resampling leaves, with cubic splines."""
    length = signal.shape[-1]
    if abs(fs / to_hz - 1) * length < NEGLIGIBLE_DRIFT:
        return signal
    positions = np.arange(round(length * to_hz / fs))[None] * (fs / to_hz)
    return np.array([scipy.ndimage.map_coordinates(x, positions, mode="nearest") for x in signal])


def resampled_mask(mask: Mask, fs: float, length: int, to_hz: float = WORKING_HZ) -> Mask:
    """``mask`` at another rate, where it is ``length`` samples long."""
    if not mask.any():
        return np.zeros((len(mask), length), dtype=bool)
    return mask[:, nearest_samples(mask.shape[1], fs, length, to_hz)]


def nearest_samples(count: int, fs: float, length: int, to_hz: float = WORKING_HZ) -> Integers:
    """For each of ``length`` samples at another rate, the nearest of ``count`` at ``fs``."""
    return np.minimum(np.rint(np.arange(length) * fs / to_hz).astype(int), count - 1)


def working_signal(signal: Floats, fs: float, low_hz: float, high_hz: float) -> Floats:
    """A gapless signal in the given band, at the working rate."""
    signal = band_pass(signal, fs, low_hz, high_hz)
    up, down = _nearest_ratio(fs, WORKING_HZ)
    if up == 1:  # the band-pass has already removed what would alias
        signal = signal[..., ::down]
    else:
        signal = scipy.signal.resample_poly(signal, up, down, axis=-1, padtype="edge")
    return _retimed(signal, fs * up / down, WORKING_HZ)


@lru_cache(maxsize=64)
def _band(fs: float, low_hz: float, high_hz: float | None) -> tuple[Floats, Floats]:
    """Second-order sections, and their state after a long input of 1."""
    # The gentle lower edge rings less after a QRS. The steep upper one prevents aliasing.
    sections = [scipy.signal.butter(2, low_hz, "highpass", fs=fs, output="sos")]
    if high_hz is not None:
        edge_hz = min(high_hz, HIGHEST_SHARE_OF_RATE * fs)
        sections.append(scipy.signal.butter(4, edge_hz, "lowpass", fs=fs, output="sos"))
    return np.vstack(sections), scipy.signal.sosfilt_zi(np.vstack(sections))


def held_at_4_hz(values: Floats, fs: float, times: Floats) -> Floats:
    """The latest sample at each time. A rate is never interpolated, which would hide its faults."""
    latest = np.floor(times * fs + 1e-6).astype(int)
    return as_float32(values[np.clip(latest, 0, values.size - 1)])


def averaged_at_4_hz(values: Floats, fs: float, times: Floats) -> Floats:
    """The mean of the quarter of a second around each time."""
    width = samples(1 / RATE_HZ, fs)
    means = np.pad(values, (0, -values.size % width), "edge").reshape(-1, width).mean(axis=1)
    means[np.isinf(means)] = np.nan
    return as_float32(np.interp(times * fs, width * np.arange(means.size) + (width - 1) / 2, means))
