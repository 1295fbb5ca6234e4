"""A canceller that follows the mother's changing shape: her average beat and its variations."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import Floats, Mask, samples, single
from nsca_core.signals.windows import overlap_add, stack, typical_size

BEFORE, AFTER = samples(0.25), samples(0.45)  # from her P wave to the end of her T wave
HAND_OVER = 0.65  # of an interval: where one beat's T wave gives way to the next one's P wave
FADE = samples(0.03)
FEW = 0.2  # of her beats
VARIATION_REACH = samples(0.08)  # to either side of R, with the fade
# Breathing varies all her beats, and gives a median size above this share of the RMS. A variation
# of only a few is a coinciding fetal QRS, unless it is many times stronger: an ectopic beat.
WIDESPREAD, ECTOPIC_STRENGTH = 0.5, 3.0
LASTING = 0.5  # or unless its size has this correlation two beats later, as after a movement


@dataclass(frozen=True)
class Variations:
    """``shapes`` are rows over all leads and lags, in units of each lead's ``level``.

    ``shares`` says how much of each is the mother's, from 0 to 1.
    """

    shapes: Floats
    shares: Floats
    level: Floats


@dataclass(frozen=True)
class MaternalModel:
    """Her ``(lead, lag)`` average beat, the number of beats behind it, and its variations."""

    average: Floats
    count: float
    variations: Variations


def maternal_ecg(signal: Floats, peaks: Floats, rank: int) -> Floats:
    """The mother's part of ``signal``: each beat is the average plus up to ``rank`` variations.

    Samples that are exactly zero count as missing.
    """
    if peaks.size < 3:
        return np.zeros_like(signal)
    model, placed = _fit(signal, peaks, rank)
    return placed + _varied(model.variations, signal - placed, peaks)


def fit_model(signal: Floats, peaks: Floats, rank: int) -> MaternalModel:
    """The model that `maternal_ecg` uses, from three beats or more."""
    return _fit(signal, peaks, rank)[0]


def apply_model(model: MaternalModel, signal: Floats, peaks: Floats) -> Floats:
    """The mother's part of a ``signal`` that the model need not have been fitted to."""
    if peaks.size == 0:
        return np.zeros_like(signal)
    placed = _placed(model.average, signal, peaks, _shares(peaks))
    return placed + _varied(model.variations, signal - placed, peaks)


def updated_model(
    model: MaternalModel, signal: Floats, peaks: Floats, is_new: Mask, retained: float
) -> MaternalModel:
    """Add the new beats to the average, whose earlier beats keep the weight ``retained``.

    The variations are fitted afresh, to all the ``peaks``.
    """
    beats, shares = stack(signal, peaks, BEFORE, AFTER), _shares(peaks)
    trust = _trust(beats, model.average) * is_new
    inside = shares * (beats != 0)
    weight = (trust[:, None] @ inside)[:, 0]
    total = (trust[:, None] @ (beats * inside))[:, 0] + retained * model.count * model.average
    average = single(total / (weight + retained * model.count))
    residual = signal - _placed(average, signal, peaks, shares)
    variations = _fit_variations(residual, peaks, len(model.variations.shapes))
    return MaternalModel(average, retained * model.count + is_new.sum(), variations)


def _fit(signal: Floats, peaks: Floats, rank: int) -> tuple[MaternalModel, Floats]:
    beats, shares = stack(signal, peaks, BEFORE, AFTER), _shares(peaks)
    inside = shares * (beats != 0)
    average = _weighted_average(beats, inside, np.ones_like(beats[:, :, 0]))
    average = _weighted_average(beats, inside, _trust(beats, average))
    placed = _placed(average, signal, peaks, shares)
    return MaternalModel(average, peaks.size, _fit_variations(signal - placed, peaks, rank)), placed


def _ramp(distance: Floats) -> Floats:
    return np.clip(distance / FADE + 0.5, 0, 1).astype(np.float32)


def _shares(peaks: Floats) -> Floats:
    """For each beat and lag, how far that sample belongs to this beat and not to a neighbour."""
    lags = np.arange(-BEFORE, AFTER + 1, dtype=np.float32)
    intervals = np.diff(peaks, prepend=-np.inf, append=np.inf)[:, None]
    early = np.minimum((1 - HAND_OVER) * intervals[:-1], BEFORE - FADE / 2)
    late = np.minimum(HAND_OVER * intervals[1:], AFTER - FADE / 2)
    return _ramp(lags + early) * _ramp(late - lags)


def _trust(beats: Floats, average: Floats) -> Floats:
    """A weight for each lead and beat. Beats in a burst of noise, and ectopic ones, weigh less."""
    misfit = np.mean(np.where(beats != 0, beats - average[:, None], 0) ** 2, axis=2)
    usual = typical_size(misfit)[:, None]
    return np.divide(usual, misfit, out=np.ones_like(misfit), where=misfit > usual) ** 2 + 1e-12


def _placed(average: Floats, signal: Floats, peaks: Floats, shares: Floats) -> Floats:
    """The average beat at each R peak, which falls between samples."""
    delay = (peaks - np.rint(peaks)).astype(np.float32)[:, None]
    placed = average[:, None] - delay * np.gradient(average, axis=1)[:, None]
    return overlap_add(placed * shares, peaks, BEFORE, signal.shape[1]) * (signal != 0)


def _weighted_average(beats: Floats, by_lag: Floats, by_beat: Floats) -> Floats:
    # Lags that few beats reach are shrunk, or they would keep those beats' fetal QRS.
    total = (by_beat[:, None] @ by_lag)[:, 0]
    total = np.maximum(total, FEW * total.max(axis=1, keepdims=True) + 1e-30)
    return (by_beat[:, None] @ (beats * by_lag))[:, 0] / total


def _fit_variations(residual: Floats, peaks: Floats, rank: int) -> Variations:
    """The leading singular vectors of her QRS complexes, with all leads side by side.

    A fetal QRS that coincides with one has another pattern over the leads, so it survives.
    """
    level = typical_size(residual)
    beats = _side_by_side(residual, peaks, level)
    middles = peaks + 0.5 * np.diff(peaks, append=2 * peaks[-1] - peaks[-2])
    strength, shapes = _leading(beats, rank)
    # Between her beats there are only the fetus and noise.
    strength /= _leading(_side_by_side(residual, middles, level), 1)[0]
    sizes = beats @ shapes.T
    widespread = np.median(np.abs(sizes), axis=0) > WIDESPREAD * np.sqrt(np.mean(sizes**2, axis=0))
    lasting = np.sum(sizes[2:] * sizes[:-2], axis=0) > LASTING * np.sum(sizes**2, axis=0)
    maternal = widespread | lasting | (strength > ECTOPIC_STRENGTH)
    return Variations(shapes, single(np.maximum(1 - strength**-2, 0) * maternal), level)


def _varied(variations: Variations, residual: Floats, peaks: Floats) -> Floats:
    """The part of each QRS complex's ``residual`` that the variations explain."""
    shapes, level = variations.shapes, variations.level
    sizes = _side_by_side(residual, peaks, level) @ shapes.T * variations.shares
    fitted = (sizes @ shapes).reshape(peaks.size, len(residual), -1).swapaxes(0, 1)
    return overlap_add(fitted * level[:, None, None], peaks, VARIATION_REACH, residual.shape[1])


def _side_by_side(residual: Floats, events: Floats, level: Floats) -> Floats:
    taper = _ramp(
        VARIATION_REACH - FADE / 2 - np.abs(np.arange(-VARIATION_REACH, VARIATION_REACH + 1))
    )
    scale = np.where(level > 0, level, np.inf)[:, None, None]
    beats = stack(residual, events, VARIATION_REACH, VARIATION_REACH) * taper / scale
    return beats.transpose(1, 0, 2).reshape(events.size, -1)


def _leading(beats: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest singular values and their shapes. No single beat may own one."""
    size = np.linalg.norm(beats, axis=1, keepdims=True)
    cap = 2 * np.median(size)
    beats = beats * np.divide(cap, size, out=np.ones_like(size), where=size > cap)
    powers, mixes = np.linalg.eigh((beats @ beats.T).astype(float))
    strength = np.sqrt(np.maximum(powers[: -count - 1 : -1], 1e-30))
    return strength, (mixes[:, : -count - 1 : -1].T @ beats / strength[:, None]).astype(beats.dtype)
