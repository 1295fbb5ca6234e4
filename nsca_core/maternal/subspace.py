"""Maternal ECG estimation for template subtraction: an average beat plus principal components."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import Floats, Mask, as_float32, samples
from nsca_core.signals.windows import overlap_add, stack, typical_size
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE

BEFORE_R, AFTER_R = samples(0.25), samples(0.45)  # from the P wave to the end of the T wave
BOUNDARY = 0.65  # of an interval: between one beat's T wave and the next one's P wave
FADE = samples(0.03)  # from one beat's template to the next
# Shrink the average at lags covered by less than this share of the beats, where a fetal QRS
# would not average out.
LEAST_COVERAGE = 0.2
VARIATION_REACH = samples(0.08)  # to either side of R, with the fade
LARGEST_NORM = 2.0  # times the median: each beat's norm is clipped to this before the SVD
# A component may be a fetal QRS that coincides with a few beats, so it is only subtracted if:
WIDESPREAD = 0.5  # its median score is above this share of the RMS score (breathing), or
ECTOPIC_STRENGTH = 3.0  # it is this many times stronger than any between beats (ectopic beats)


@dataclass(frozen=True)
class MaternalModel:
    average: Floats  # (lead, lag)
    count: float  # the effective number of beats in the average
    shapes: Floats  # the components of the QRS residuals: rows over all leads and lags
    maternal_shares: Floats  # of each component, from 0 to 1
    level: Floats  # each lead's typical residual, which is the unit of `shapes`


def maternal_ecg(signal: Floats, peaks: Floats, rank: int) -> Floats:
    """The maternal ECG, by template subtraction with up to ``rank`` principal components (TS-PCA).

    ``signal`` is at the working rate, and its exact zeros count as missing. ``peaks`` are in
    fractional samples.
    """
    if peaks.size < FEWEST_FOR_TEMPLATE:
        return np.zeros_like(signal)
    model, placed = fit_model(signal, peaks, rank)
    return placed + _qrs_variation(model, signal - placed, peaks)


def apply_model(model: MaternalModel, signal: Floats, peaks: Floats) -> Floats:
    """The mother's part of a ``signal`` that the model need not have been fitted to."""
    if peaks.size == 0:
        return np.zeros_like(signal)
    placed = _place_average(model.average, signal, peaks, _crossfades(peaks))
    return placed + _qrs_variation(model, signal - placed, peaks)


def updated_model(
    model: MaternalModel, signal: Floats, peaks: Floats, is_new: Mask, retained: float
) -> MaternalModel:
    """Add the new beats to the average, whose earlier beats keep the weight ``retained``.

    The components are fitted afresh, to all the ``peaks``.
    """
    beats = stack(signal, peaks, BEFORE_R, AFTER_R)
    shares = _crossfades(peaks)
    by_beat = _beat_weights(beats, model.average) * is_new
    inside, earlier = shares * (beats != 0), retained * model.count
    weight = (by_beat[:, None] @ inside)[:, 0]
    total = (by_beat[:, None] @ (beats * inside))[:, 0] + earlier * model.average
    average = as_float32(total / (weight + earlier))
    residual = signal - _place_average(average, signal, peaks, shares)
    return _fit_components(average, earlier + is_new.sum(), residual, peaks, len(model.shapes))


def fit_model(signal: Floats, peaks: Floats, rank: int) -> tuple[MaternalModel, Floats]:
    """The model of three beats or more, and a signal with its average beat at each of them."""
    beats = stack(signal, peaks, BEFORE_R, AFTER_R)
    shares = _crossfades(peaks)
    inside = shares * (beats != 0)
    average = _weighted_average(beats, inside, np.ones_like(beats[:, :, 0]))
    average = _weighted_average(beats, inside, _beat_weights(beats, average))
    placed = _place_average(average, signal, peaks, shares)
    return _fit_components(average, peaks.size, signal - placed, peaks, rank), placed


def _ramp(distance: Floats) -> Floats:
    return np.clip(distance / FADE + 0.5, 0, 1).astype(np.float32)


def _crossfades(peaks: Floats) -> Floats:
    """A ``(beat, lag)`` window for each beat, which cross-fades into those of its neighbours."""
    lags = np.arange(-BEFORE_R, AFTER_R + 1, dtype=np.float32)
    intervals = np.diff(peaks, prepend=-np.inf, append=np.inf)[:, None]
    early = np.minimum((1 - BOUNDARY) * intervals[:-1], BEFORE_R - FADE / 2)
    late = np.minimum(BOUNDARY * intervals[1:], AFTER_R - FADE / 2)
    return _ramp(lags + early) * _ramp(late - lags)


def _beat_weights(beats: Floats, average: Floats) -> Floats:
    """A weight for each lead and beat. Beats in a burst of noise, and ectopic ones, weigh less."""
    misfit = np.mean(np.where(beats != 0, beats - average[:, None], 0) ** 2, axis=2)
    usual = typical_size(misfit)[:, None]
    return np.divide(usual, misfit, out=np.ones_like(misfit), where=misfit > usual) ** 2 + 1e-12


def _place_average(average: Floats, signal: Floats, peaks: Floats, shares: Floats) -> Floats:
    """The average beat at each R peak, with a first-order correction for the fractional delay."""
    delay = (peaks - np.rint(peaks)).astype(np.float32)[:, None]
    placed = average[:, None] - delay * np.gradient(average, axis=1)[:, None]
    return overlap_add(placed * shares, peaks, BEFORE_R, signal.shape[1]) * (signal != 0)


def _weighted_average(beats: Floats, by_lag: Floats, by_beat: Floats) -> Floats:
    total = (by_beat[:, None] @ by_lag)[:, 0]
    total = np.maximum(total, LEAST_COVERAGE * total.max(axis=1, keepdims=True) + 1e-30)
    return (by_beat[:, None] @ (beats * by_lag))[:, 0] / total


def _fit_components(
    average: Floats, count: float, residual: Floats, peaks: Floats, rank: int
) -> MaternalModel:
    """The model, with the leading singular vectors of the QRS residuals of all leads together.

    A fetal QRS that coincides with one has another pattern over the leads, so it survives.
    """
    level = typical_size(residual)
    beats = _qrs_rows(residual, peaks, level)
    middles = peaks + 0.5 * np.diff(peaks, append=2 * peaks[-1] - peaks[-2])
    strength, shapes = _clipped_svd(beats, rank)
    # The reference is the residual between maternal beats, which is only fetal ECG and noise.
    strength /= _clipped_svd(_qrs_rows(residual, middles, level), 1)[0]
    scores = beats @ shapes.T
    rms = np.sqrt(np.mean(scores**2, axis=0))
    widespread = np.median(np.abs(scores), axis=0) > WIDESPREAD * rms
    maternal = widespread | (strength > ECTOPIC_STRENGTH)
    shares = as_float32(np.maximum(1 - strength**-2, 0) * maternal)
    return MaternalModel(average, count, shapes, shares, level)


def _qrs_variation(model: MaternalModel, residual: Floats, peaks: Floats) -> Floats:
    """The part of each QRS complex's ``residual`` that the components explain."""
    shapes, level = model.shapes, model.level
    scores = _qrs_rows(residual, peaks, level) @ shapes.T * model.maternal_shares
    fitted = (scores @ shapes).reshape(peaks.size, len(residual), -1).swapaxes(0, 1)
    return overlap_add(fitted * level[:, None, None], peaks, VARIATION_REACH, residual.shape[1])


def _qrs_rows(residual: Floats, events: Floats, level: Floats) -> Floats:
    reach = VARIATION_REACH
    taper = _ramp(reach - FADE / 2 - np.abs(np.arange(-reach, reach + 1)))
    scale = np.where(level > 0, level, np.inf)[:, None, None]
    beats = stack(residual, events, reach) * taper / scale
    return beats.transpose(1, 0, 2).reshape(events.size, -1)


def _clipped_svd(beats: Floats, count: int) -> tuple[Floats, Floats]:
    """A truncated SVD (values, right vectors), with row norms capped so no outlier dominates."""
    size = np.linalg.norm(beats, axis=1, keepdims=True)
    cap = LARGEST_NORM * np.median(size)
    beats = beats * np.divide(cap, size, out=np.ones_like(size), where=size > cap)
    powers, mixes = np.linalg.eigh((beats @ beats.T).astype(float))
    strength = np.sqrt(np.maximum(powers[: -count - 1 : -1], 1e-30))
    return strength, (mixes[:, : -count - 1 : -1].T @ beats / strength[:, None]).astype(beats.dtype)
