"""A canceller that follows the mother's changing shape: her average beat and its variations."""

import numpy as np

from nsca_core.arrays import Floats, samples, single
from nsca_core.signals.windows import overlap_add, stack, typical_size

BEFORE, AFTER = samples(0.25), samples(0.45)  # from her P wave to the end of her T wave
HAND_OVER = 0.65  # of an interval: where one beat's T wave gives way to the next one's P wave
FADE = samples(0.03)
FEW = 0.2  # of her beats
QRS = samples(0.08)  # to either side of R, with the fade
# Breathing varies all her beats, and gives a median size above this share of the RMS. A variation
# of only a few is a coinciding fetal QRS, unless it is many times stronger: an ectopic beat.
WIDESPREAD, ECTOPIC_STRENGTH = 0.5, 3.0
LASTING = 0.5  # or unless its size has this correlation two beats later, as after a movement


def maternal_ecg(signal: Floats, peaks: Floats, rank: int) -> Floats:
    """The mother's part of ``signal``: each beat is the average plus up to ``rank`` variations.

    Samples that are exactly zero count as missing.
    """
    if peaks.size < 3:
        return np.zeros_like(signal)
    estimate = _average_beats(signal, peaks) * (signal != 0)
    return estimate + _variations(signal - estimate, peaks, rank)


def _ramp(distance: Floats) -> Floats:
    return np.clip(distance / FADE + 0.5, 0, 1).astype(np.float32)


def _average_beats(signal: Floats, peaks: Floats) -> Floats:
    lags = np.arange(-BEFORE, AFTER + 1, dtype=np.float32)
    intervals = np.diff(peaks, prepend=-np.inf, append=np.inf)[:, None]
    early = np.minimum((1 - HAND_OVER) * intervals[:-1], BEFORE - FADE / 2)
    late = np.minimum(HAND_OVER * intervals[1:], AFTER - FADE / 2)
    share = _ramp(lags + early) * _ramp(late - lags)
    beats = stack(signal, peaks, BEFORE, AFTER)
    inside = share * (beats != 0)
    average = _weighted_average(beats, inside, np.ones_like(beats[:, :, 0]))
    # Beats in a burst of noise, and ectopic ones, weigh less.
    misfit = np.mean(np.where(beats != 0, beats - average[:, None], 0) ** 2, axis=2)
    usual = typical_size(misfit)[:, None]
    trust = np.divide(usual, misfit, out=np.ones_like(misfit), where=misfit > usual) ** 2 + 1e-12
    average = _weighted_average(beats, inside, trust)
    # Her R peaks fall between samples.
    delay = (peaks - np.rint(peaks)).astype(np.float32)[:, None]
    placed = average[:, None] - delay * np.gradient(average, axis=1)[:, None]
    return overlap_add(placed * share, peaks, BEFORE, signal.shape[1])


def _weighted_average(beats: Floats, by_lag: Floats, by_beat: Floats) -> Floats:
    # Lags that few beats reach are shrunk, or they would keep those beats' fetal QRS.
    total = (by_beat[:, None] @ by_lag)[:, 0]
    total = np.maximum(total, FEW * total.max(axis=1, keepdims=True) + 1e-30)
    return (by_beat[:, None] @ (beats * by_lag))[:, 0] / total


def _variations(residual: Floats, peaks: Floats, rank: int) -> Floats:
    """The leading singular vectors of her QRS complexes, with all leads side by side.

    A fetal QRS that coincides with hers has another pattern over the leads, so it survives.
    """
    taper = _ramp(QRS - FADE / 2 - np.abs(np.arange(-QRS, QRS + 1)))
    level = typical_size(residual)
    scale = np.where(level > 0, level, np.inf)[:, None, None]

    def side_by_side(events: Floats) -> Floats:
        beats = stack(residual, events, QRS, QRS) * taper / scale
        return beats.transpose(1, 0, 2).reshape(events.size, -1)

    beats = side_by_side(peaks)
    between = side_by_side(peaks + 0.5 * np.diff(peaks, append=2 * peaks[-1] - peaks[-2]))
    strength, shapes = _leading(beats, rank)
    strength /= _leading(between, 1)[0]  # between her beats there are only the fetus and noise
    sizes = beats @ shapes.T
    widespread = np.median(np.abs(sizes), axis=0) > WIDESPREAD * np.sqrt(np.mean(sizes**2, axis=0))
    lasting = np.sum(sizes[2:] * sizes[:-2], axis=0) > LASTING * np.sum(sizes**2, axis=0)
    maternal = widespread | lasting | (strength > ECTOPIC_STRENGTH)
    share = np.maximum(1 - strength**-2, 0) * maternal
    fitted = (sizes * single(share) @ shapes).reshape(peaks.size, len(residual), -1).swapaxes(0, 1)
    return overlap_add(fitted * level[:, None, None], peaks, QRS, residual.shape[1])


def _leading(beats: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest singular values and their shapes. No single beat may own one."""
    size = np.linalg.norm(beats, axis=1, keepdims=True)
    cap = 2 * np.median(size)
    beats = beats * np.divide(cap, size, out=np.ones_like(size), where=size > cap)
    powers, mixes = np.linalg.eigh((beats @ beats.T).astype(float))
    strength = np.sqrt(np.maximum(powers[: -count - 1 : -1], 1e-30))
    return strength, (mixes[:, : -count - 1 : -1].T @ beats / strength[:, None]).astype(beats.dtype)
