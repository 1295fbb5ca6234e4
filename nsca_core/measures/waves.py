"""Finding the QRS complex and the P and T waves in an average beat, in all leads at once."""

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

ABOVE_NOISE = 4.0  # a wave's amplitude, relative to the best fit to noise alone
NEARLY_AS_GOOD = 0.9  # a Gaussian that explains this share of what the best does is plausible too
INSIDE_SD = 1.5  # a Gaussian must lie in the search window out to this many SDs from its peak
NOISE_FLOOR = 0.25  # of the median lead's noise variance, so that one clean lead can't dominate
# The number of terms in the baseline polynomial. More terms act like a higher high-pass cutoff.
LEVEL, LINE, CURVE = 1, 2, 3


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
    """The onset and end of the QRS complex, by a threshold on the RMS slope over all leads.

    ``beats`` is ``(resample, lead, lag)``, with the average first. None if there is no QRS.
    """
    slopes = _slopes(beats, SMOOTHING)
    rms = np.sqrt(np.mean(slopes**2, axis=1))
    steepest = rms[0, BEFORE - REACH : BEFORE + REACH + 1].max()
    if steepest < CLEAR:
        return None
    top = BEFORE - REACH + int(np.argmax(rms[0, BEFORE - REACH : BEFORE + REACH + 1]))
    # A resample has twice the noise variance of the average, so raise its threshold to match.
    is_resample = np.arange(len(beats))[:, None] > 0
    limits = np.sqrt(_threshold(rms[:1]) ** 2 + np.where(is_resample, 1, 0))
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


class Shape(NamedTuple):
    """The candidate Gaussians for a wave. Its onset and end are ``edge_sd`` SDs from its peak."""

    widths_s: tuple[float, ...]
    skews: tuple[float, ...]  # width of the falling side over that of the rising side
    edge_sd: float
    level_weight: float  # the weight of the fit on a constant baseline, relative to a sloping one
    baselines: tuple[int, ...]  # alternative baselines, for estimating the uncertainty


# After a tall P wave the PR segment is depressed. A sloping baseline follows that and absorbs the
# wave's slow rise, which delays the fitted onset. A curved baseline would absorb the wide T wave.
P_WAVE = Shape((0.006, 0.008, 0.0105, 0.0135, 0.017), (1.0,), 1.8, 0.5, (LEVEL, LINE, CURVE))
T_WAVE = Shape((0.014, 0.018, 0.023, 0.029, 0.036, 0.045), (0.5, 0.7, 1.0), 2.2, 0.0, (LEVEL,))


class Wave(NamedTuple):
    onset: Mark
    peak: Mark
    end: Mark
    heights: list[Mark]  # in each lead


def fit_wave(beats: Floats, start_s: float, stop_s: float, shape: Shape) -> Wave | None:
    """Least squares over ``(resampling, lead, lag)``, each lead weighted by its inverse noise.

    The model is an asymmetric Gaussian on a linear baseline, which is far less sensitive to noise
    than a threshold is. None if no wave between the two times stands above the noise.
    """
    inside = np.flatnonzero((start_s <= LAGS_S) & (stop_s >= LAGS_S))
    time, beats = LAGS_S[inside], beats[..., inside]
    grid = np.meshgrid(time[::2], shape.widths_s, shape.skews)
    peak, rise, fall = grid[0].ravel(), grid[1].ravel(), (grid[1] * grid[2]).ravel()
    fits = (peak - INSIDE_SD * rise > start_s) & (peak + INSIDE_SD * fall < stop_s)
    if not fits.any():
        return None
    peak, rise, fall = peak[fits], rise[fits], fall[fits]
    distance = time[:, None] - peak
    gaussians = np.exp(-((distance / np.where(distance < 0, rise, fall)) ** 2) / 2)

    def fitted(signals: Floats, terms: int) -> tuple[Floats, Floats]:
        """The projection on each normalised Gaussian, with the baseline removed; and its height."""
        baseline = np.linalg.qr(np.vander(time, terms))[0]
        atoms = gaussians - baseline @ (baseline.T @ gaussians)
        norms = np.linalg.norm(atoms, axis=0)
        sizes = signals @ (atoms / norms)
        return sizes, sizes / norms

    (sizes, heights), (on_a_level, _) = fitted(beats, LINE), fitted(beats, LEVEL)
    errors = sizes[1:] - sizes[0]  # (resampling, lead, Gaussian)
    noise = np.mean(errors**2, axis=(0, 2))
    weights = 1 / (np.maximum(noise, NOISE_FLOOR * np.median(noise)) + 1e-30)
    by_chance = np.median((weights @ errors**2).max(axis=1))
    if not np.max(weights @ sizes[0] ** 2) > ABOVE_NOISE**2 * by_chance:
        return None
    explained = sizes**2 + shape.level_weight * on_a_level**2
    energy = weights @ explained
    in_fewer_leads = weights * lead_choices(weights.size) @ explained[0]
    on_other_baselines = [weights @ fitted(beats[0], terms)[0] ** 2 for terms in shape.baselines]
    best, others = energy.argmax(axis=1), np.vstack([in_fewer_leads, *on_other_baselines]).argmax(1)
    plausible = energy[0] > NEARLY_AS_GOOD * energy[0].max()

    def mark(times: Floats) -> Mark:
        extremes = np.quantile(times[plausible], [0.1, 0.9])
        return Mark(times[best[0]], times[best[1:]], np.append(times[others], extremes))

    times = peak - shape.edge_sd * rise, peak, peak + shape.edge_sd * fall
    resampled = heights[np.arange(1, len(beats)), :, best[1:]]
    per_lead = zip(heights[0, :, best[0]], resampled.T, heights[0][:, others], strict=True)
    onset, middle, end = map(mark, times)
    return Wave(onset, middle, end, [Mark(*each) for each in per_lead])
