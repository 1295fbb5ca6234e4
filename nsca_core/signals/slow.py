"""Slow channels, such as a monitor's heart rates and TOCO, brought to 4 Hz."""

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, as_float32, samples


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
