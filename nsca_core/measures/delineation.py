"""The P wave, the QRS complex and the T wave of an average beat, over all leads together.

The QRS limits are where the RMS slope over all leads falls below a threshold. P and T are each
fitted with an asymmetric Gaussian on a linear baseline, which is far less sensitive to noise than a
threshold. A bootstrap over the beats gives the noise of the average and all uncertainties.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.measures.fetal_beat import BEFORE, LAGS_S, BeatSums

MARKS = ("p_onset", "qrs_onset", "qrs_end", "t_peak", "t_end")
INTERVALS = ("pr_interval", "qrs_duration", "qt_interval", "qtc_interval", "t_qrs_ratio")
RESAMPLES, FEWEST_GROUPS = 24, 12
QRS_REACH, QUIET = samples(0.07), samples(0.008)
# The slope threshold combines a share of the steepest slope with a multiple of the noise's slope.
QRS_SLOPE, QRS_NOISE = 0.055, 2.0
CLEAR_QRS = 8.0  # the steepest slope must be this many times the RMS slope of the noise
ABOVE_NOISE = 4.0  # a wave's amplitude, relative to the best fit to noise alone
SMALLEST_WAVE = 0.01  # of the QRS complex: smaller waves may be filter artefacts
LARGEST_SD_MS = {"pr_interval": 10.0, "qrs_duration": 8.0, "qt_interval": 15.0}
# The band in which a mains notch filter rings, and its limit as a share of the steepest slope.
MAINS_BAND_HZ, RINGING = (44.0, 66.0), 0.05

TOO_FEW = "there are too few normal beats to average"
NO_WAVE = "the {} doesn't stand above the noise"
RINGS = "a filter rings after the QRS complex"
UNSTEADY = "it changes too much when the beats are resampled"


class Shape(NamedTuple):
    """The candidate Gaussians for a wave. Its onset and end are ``edge_sd`` SDs from its peak."""

    widths_s: tuple[float, ...]
    skews: tuple[float, ...]  # width of the falling side over that of the rising side
    edge_sd: float


P_WAVE = Shape((0.006, 0.008, 0.0105, 0.0135, 0.017), (1.0,), 1.8)
T_WAVE = Shape((0.014, 0.018, 0.023, 0.029, 0.036, 0.045), (0.5, 0.7, 1.0), 2.2)


class Wave(NamedTuple):
    """A fitted wave. Row 0 of each array is the average beat, and the rest are its resamples."""

    onset_s: Floats
    peak_s: Floats
    end_s: Floats
    height: Floats  # (resampling, lead)
    is_clear: bool


@dataclass
class Delineation:
    """Marks in seconds from R; intervals in ms, and their uncertainty; why others are missing."""

    marks: dict[str, float] = field(default_factory=dict)
    values: dict[str, tuple[float, float]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)


def delineate(sums: BeatSums, interval_s: float) -> Delineation:
    """Mark the waves of the average beat. ``interval_s`` is the usual time between the beats."""
    live = np.count_nonzero(sums.weights, axis=0) >= FEWEST_GROUPS
    if not live.any() or np.isnan(interval_s):
        return Delineation(missing=dict.fromkeys(INTERVALS, TOO_FEW))
    groups = len(sums.weights)
    counts = np.random.default_rng(0).multinomial(groups, [1 / groups] * groups, RESAMPLES)
    beats = np.nan_to_num(sums.mean(np.vstack([np.ones(groups), counts]))[:, live])
    onset, end, problem = _qrs_complex(beats)
    if onset is None:
        return Delineation(missing=dict.fromkeys(INTERVALS, problem))

    # Search for T in the first two thirds of the RR interval, and for P in the rest.
    split_s = min(0.68 * interval_s, LAGS_S[-1])
    p = _fit(beats, max(split_s - interval_s - 0.02, LAGS_S[0]), onset[0] - 0.004, P_WAVE)
    t_stop_s = min(interval_s + p.onset_s[0], LAGS_S[-1]) if p.is_clear else split_s
    t = _fit(beats, end[0] + (0.05 if problem else 0.012), t_stop_s, T_WAVE)
    sizes = np.ptp(beats[..., BEFORE - QRS_REACH : BEFORE + QRS_REACH], axis=2)
    lead = np.argmax(sizes[0])

    found = Delineation(marks={"qrs_onset": onset[0]})
    _add_value(found, "qrs_duration", 1000 * (end - onset), problem, qrs_end=end[0])
    reason = _why_missing(p, sizes[0], "P wave")
    _add_value(found, "pr_interval", 1000 * (onset - p.onset_s), reason, p_onset=p.onset_s[0])
    qt, reason = 1000 * (t.end_s - onset), _why_missing(t, sizes[0], "T wave")
    _add_value(found, "qt_interval", qt, reason, t_peak=t.peak_s[0], t_end=t.end_s[0])
    reason = found.missing.get("qt_interval", "")
    _add_value(found, "qtc_interval", qt / np.sqrt(interval_s), reason)  # Bazett's formula
    _add_value(found, "t_qrs_ratio", np.abs(t.height[:, lead]) / sizes[:, lead], reason)
    return found


def _why_missing(wave: Wave, qrs_sizes: Floats, name: str) -> str:
    is_large = np.abs(wave.height[0]).max() > SMALLEST_WAVE * qrs_sizes.max()
    return "" if wave.is_clear and is_large else NO_WAVE.format(name)


def _add_value(found: Delineation, name: str, values: Floats, reason: str, **marks: float) -> None:
    sd = float(np.sqrt(np.mean((values[1:] - values[0]) ** 2)))
    if name in LARGEST_SD_MS:
        sd = float(np.hypot(sd, 1000 / WORKING_HZ / np.sqrt(6)))  # two marks, each to a sample
    if reason or sd > LARGEST_SD_MS.get(name, np.inf):
        found.missing[name] = reason or UNSTEADY
    else:
        found.values[name] = float(values[0]), sd
        found.marks |= marks


def _qrs_complex(beats: Floats) -> tuple[Floats | None, Floats, str]:
    """The onset and end in each of the ``(resampling, lead, lag)`` beats, and any problem."""
    slopes = scipy.ndimage.gaussian_filter1d(beats, 1.0, order=1)
    noise = np.sqrt(np.mean((slopes[1:] - slopes[0]) ** 2, axis=(0, 2))) + 1e-30
    # Scale each lead by its noise level, floored so that one very clean lead can't dominate.
    noise = np.maximum(noise, np.median(noise) / 2)
    rms_slope = np.sqrt(np.mean((slopes / noise[:, None]) ** 2, axis=1))
    near = slice(BEFORE - QRS_REACH, BEFORE + QRS_REACH + 1)
    steepest = rms_slope[0, near].max()
    if steepest < CLEAR_QRS:
        return None, np.empty(0), NO_WAVE.format("QRS complex")
    floor = np.hypot(QRS_SLOPE * steepest, QRS_NOISE)
    # A resample has twice the noise variance of the average, so raise its threshold to match.
    limits = np.sqrt(floor**2 + (np.arange(len(beats)) > 0))[:, None]
    top = near.start + int(np.argmax(rms_slope[0, near]))
    sides = rms_slope[:, top::-1], rms_slope[:, top:]
    back, ahead = (_first_quiet(side[:, : 2 * QRS_REACH] < limits) for side in sides)
    onset, end = LAGS_S[top] - back / WORKING_HZ, LAGS_S[top] + ahead / WORKING_HZ
    rings = _ringing(slopes[0] / noise[:, None]) > max(RINGING * steepest, QRS_NOISE)
    return onset, end, RINGS if rings else ""


def _first_quiet(quiet: Mask) -> Floats:
    """For each row, the start of the first run of at least QUIET true samples."""
    lasting = np.asarray(sliding_window_view(quiet, QUIET, axis=1).all(axis=2))
    return np.where(lasting.any(axis=1), lasting.argmax(axis=1), quiet.shape[1]) - 0.5


def _ringing(slopes: Floats) -> float:
    """The amplitude, over all leads, of an oscillation near the mains frequency after the QRS."""
    after = slopes[:, BEFORE + samples(0.036) : BEFORE + samples(0.096)]
    taper = np.hanning(after.shape[1] + 2)[1:-1]
    phases = np.outer(np.arange(taper.size) / WORKING_HZ, np.linspace(*MAINS_BAND_HZ, 8))
    amplitudes = 2 * np.abs(after * taper @ np.exp(2j * np.pi * phases)) / taper.sum()
    return float(np.sqrt(np.mean(amplitudes**2, axis=0)).max())


def _fit(beats: Floats, start_s: float, stop_s: float, shape: Shape) -> Wave:
    """Least-squares fit of one wave to all leads, each weighted by its inverse noise variance."""
    inside = np.flatnonzero((start_s <= LAGS_S) & (stop_s >= LAGS_S))
    time = LAGS_S[inside]
    grid = np.meshgrid(time[::2], shape.widths_s, shape.skews)
    peak, rise, fall = grid[0].ravel(), grid[1].ravel(), (grid[1] * grid[2]).ravel()
    fits = (peak - 1.5 * rise > start_s) & (peak + 1.5 * fall < stop_s)
    if not fits.any():
        nothing = np.zeros(len(beats))
        return Wave(nothing, nothing, nothing, beats[..., 0], False)
    peak, rise, fall = peak[fits], rise[fits], fall[fits]
    distance = time[:, None] - peak
    atoms = np.exp(-((distance / np.where(distance < 0, rise, fall)) ** 2) / 2)
    line = np.linalg.qr(np.vander(time, 2))[0]
    atoms -= line @ (line.T @ atoms)
    norms = np.linalg.norm(atoms, axis=0)
    sizes = beats[..., inside] @ (atoms / norms)  # (resampling, lead, atom)
    errors = sizes[1:] - sizes[0]
    noise = np.mean(errors**2, axis=(0, 2))
    weights = 1 / (np.maximum(noise, np.median(noise) / 4) + 1e-30)
    energy = weights @ sizes**2
    best = np.argmax(energy, axis=1)
    by_chance = np.median((weights @ errors**2).max(axis=1))
    onset, end = peak[best] - shape.edge_sd * rise[best], peak[best] + shape.edge_sd * fall[best]
    height = sizes[np.arange(len(beats)), :, best] / norms[best, None]
    return Wave(onset, peak[best], end, height, bool(energy[0].max() > ABOVE_NOISE**2 * by_chance))
