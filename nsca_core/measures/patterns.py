"""Lasting patterns of the heart rate: sinusoidal stretches, and spells of low variability."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nsca_core.arrays import RATE_HZ, Floats, samples
from nsca_core.measures.episodes import LONGEST_BRIDGED_S, Episode
from nsca_core.measures.heart_rate import bridged
from nsca_core.measures.variability import SPELL_MINUTES, spells
from nsca_core.signals.windows import long_runs, runs, widened

# FIGO 2015: a smooth wave of 3 to 5 cycles a minute and 5 to 15 bpm. Slower and larger ones are
# described too, so the band is wider and the size has no upper limit.
CYCLES_PER_MINUTE, LEAST_SWING_BPM = (2.0, 5.5), 4.0
WINDOW_S, STEP_S = 180, 10  # so a bin of the spectrum is a third of a cycle a minute
SLOWEST_BIN = 3  # slower changes are the baseline's
PURITY = 0.65  # the share of a window's variance that lies in its peak and the two bins beside it
SHORTEST_SINUSOID_S = 480.0  # sucking gives a similar wave for a few minutes
# FIGO's reduced variability. A minute's bandwidth is a percentile range, to ignore outliers.
LOW_BANDWIDTH_BPM, BANDWIDTH_PERCENT = 5.0, (5, 95)
DIP_BPM, DIP_S = 5.0, 20.0  # the minimum depth and duration of a dip
# The Gaussian SD of the trend, and the slope above which it is too blurred to subtract.
TREND_S, STEEP_BPM_PER_S = 6.0, 1.0
# In a dip, the flanks distort the outer percentiles, so the bandwidth is this multiple of the
# interquartile range. It would be 2.4 for a normal distribution, but the trend absorbs some of the
# variability.
MIDDLE_HALF = 3.5


def sinusoidal(rate: Floats) -> Iterator[Episode]:
    """Sinusoidal episodes. The depth of each is its median swing from peak to trough."""
    if rate.size < SHORTEST_SINUSOID_S * RATE_HZ:
        return
    each_second = bridged(rate, LONGEST_BRIDGED_S)[:: round(RATE_HZ)]
    windows = sliding_window_view(each_second, WINDOW_S)[::STEP_S]
    windows = np.where(np.isfinite(windows).all(axis=1, keepdims=True), windows, 0)
    taper, hz = scipy.signal.get_window("hann", WINDOW_S), np.fft.rfftfreq(WINDOW_S)
    variance = 2 * np.abs(np.fft.rfft(windows * taper)) ** 2 / (WINDOW_S * np.sum(taper**2))
    in_band = (hz >= CYCLES_PER_MINUTE[0] / 60) & (hz <= CYCLES_PER_MINUTE[1] / 60)
    wave = np.sum([variance[:, np.roll(in_band, step)] for step in (-1, 0, 1)], axis=0).max(axis=1)
    swing = 2 * np.sqrt(2 * wave)
    is_wave = (wave > PURITY * variance[:, SLOWEST_BIN:].sum(axis=1)) & (swing >= LEAST_SWING_BPM)
    # Drop short runs of windows, which occur by chance, and close the gaps that artefacts leave.
    overlapping = WINDOW_S // STEP_S + 1
    goes_on = scipy.ndimage.grey_closing(long_runs(is_wave, overlapping), overlapping)
    for first, last in runs(goes_on).tolist():
        # A window passes once the wave fills most of it.
        start_s, end_s = first * STEP_S + WINDOW_S / 4, (last - 1) * STEP_S + 3 * WINDOW_S / 4
        if end_s - start_s >= SHORTEST_SINUSOID_S:
            yield Episode(start_s, end_s, "sinusoidal", float(np.median(swing[first:last])))


def low_variability(rate: Floats, depth: Floats) -> Iterator[Episode]:
    """Spells of reduced variability.

    ``rate`` is that of the normal beats, not smoothed, and ``depth`` is its fall below the
    baseline. A dip must not count as variability, so in a minute with a dip the bandwidth is
    measured about the trend. A minute that consists mostly of steep flanks is skipped.
    """
    reach = samples(DIP_S / 2, RATE_HZ)
    in_dip = _by_minute(widened(long_runs(depth > DIP_BPM, 2 * reach), reach)).any(axis=1)
    curve = scipy.ndimage.gaussian_filter1d(bridged(rate, rate.size), TREND_S * RATE_HZ)
    is_steep = widened(np.abs(np.gradient(curve, 1 / RATE_HZ)) > STEEP_BPM_PER_S, reach)
    about_curve = MIDDLE_HALF * _spread(np.where(is_steep, np.nan, rate - curve), (25, 75))
    plain = _spread(rate, BANDWIDTH_PERCENT)
    bandwidth = np.where(in_dip, about_curve, plain)
    minutes = np.flatnonzero(np.isfinite(bandwidth) | np.isnan(plain))
    for first, last in runs(spells(bandwidth[minutes] < LOW_BANDWIDTH_BPM)).tolist():
        if last - first >= SPELL_MINUTES:
            yield Episode(60.0 * minutes[first], 60.0 * (minutes[last - 1] + 1), "low_variability")


def _by_minute(values: NDArray[Any]) -> NDArray[Any]:
    minute = samples(60, RATE_HZ)
    return values[: values.size // minute * minute].reshape(-1, minute)


def _spread(values: Floats, percent: tuple[int, int]) -> Floats:
    """The distance between two centiles of each minute; NaN where over half of it is lost."""
    minutes = np.sort(_by_minute(values))  # NaN goes last
    known = np.isfinite(minutes).sum(axis=1, keepdims=True)
    low, high = np.take_along_axis(minutes, known * percent // 100, axis=1).T
    return np.where(known[:, 0] >= minutes.shape[1] / 2, high - low, np.nan)
