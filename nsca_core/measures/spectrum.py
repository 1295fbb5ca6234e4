"""The power of the beat intervals in frequency bands, by Welch's method."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import RATE_HZ, Floats, samples
from nsca_core.signals.windows import runs

SEGMENT_S, PADDED = 128.0, 1024  # padding the transform only sharpens the edges of the bands
SEGMENT_CYCLES = 4  # a segment is lengthened to span this many periods at the band's lower edge
# A cubic spline would lose a sixth of the power at 0.9 Hz, which is near half the heart rate.
SPLINE_DEGREE = 5
# A gap is interpolated if it is at most half a period at the band's upper edge, or is just one
# excluded premature beat. A longer gap ends a stretch. A stretch is used if it spans CYCLES periods
# at the lower edge.
ECTOPIC_GAP_S, CYCLES, SHORTEST_STRETCH_S = 1.5, 1.5, 10.0
LEAST_S = 30.0  # the minimum total length of those stretches


def band_powers(beats: Floats, normal: Floats, edges_hz: Sequence[float]) -> list[float]:
    """The power in ms² between each pair of edges. ``normal`` is NaN for other intervals."""
    known = np.isfinite(normal)
    times, lengths = beats[known], 1000 * normal[known]
    if times.size <= SPLINE_DEGREE:
        return [np.nan] * (len(edges_hz) - 1)
    grid = np.arange(times[0], times[-1], 1 / RATE_HZ)
    series = _resampled(times, lengths, grid)
    gap_s = np.diff(times)[np.minimum(np.searchsorted(times, grid, "right"), times.size - 1) - 1]
    powers = []
    for low, high in pairwise(edges_hz):
        stretches = runs(gap_s <= max(0.5 / high, ECTOPIC_GAP_S))
        shortest = max(CYCLES / low, SHORTEST_STRETCH_S) * RATE_HZ
        parts = [series[a:b] for a, b in stretches.tolist() if b - a >= shortest]
        sizes = [part.size for part in parts]
        is_enough = sum(sizes) >= LEAST_S * RATE_HZ
        each = [_power(part, low, high) for part in parts]
        powers.append(float(np.average(each, weights=sizes)) if is_enough else np.nan)
    return powers


def _resampled(times: Floats, lengths: Floats, grid: Floats) -> Floats:
    """Spline interpolation onto ``grid``. Gaps are filled linearly first, to prevent overshoot."""
    left_out = np.maximum(np.rint(np.diff(times) / (lengths[1:] / 1000)), 1)
    number = np.append(0, np.cumsum(left_out))
    knots = np.interp(np.arange(number[-1] + 1), number, times)
    spline = scipy.interpolate.make_interp_spline(
        knots, np.interp(knots, times, lengths), SPLINE_DEGREE
    )
    return spline(grid)


def _power(series: Floats, low_hz: float, high_hz: float) -> float:
    """The mean over segments that overlap by half or more, each without its linear trend."""
    wanted = max(samples(SEGMENT_S, RATE_HZ), samples(SEGMENT_CYCLES / low_hz, RATE_HZ))
    length = min(series.size, wanted)
    count = int(np.ceil(2 * (series.size - length) / length)) + 1
    starts = np.linspace(0, series.size - length, count).astype(int)
    segments, ramp = sliding_window_view(series, length)[starts], np.linspace(-1, 1, length)
    trend = np.outer(segments @ ramp, ramp) / (ramp @ ramp)
    segments -= segments.mean(axis=1, keepdims=True) + trend
    taper, padded = np.hanning(length), max(PADDED, length)
    hz, spectra = np.fft.rfftfreq(padded, 1 / RATE_HZ), np.fft.rfft(segments * taper, padded)
    in_band = np.abs(spectra[:, (hz >= low_hz) & (hz < high_hz)]) ** 2
    return float(2 * in_band.sum(axis=1).mean() / (padded * (taper @ taper)))
