"""A canceller that follows the mother's changing shape: her average beat and its variations."""

import numpy as np

from nsca_core.arrays import Floats, samples, single
from nsca_core.signals.windows import overlap_add, stack

BEFORE, AFTER = samples(0.25), samples(0.45)  # from her P wave to the end of her T wave
HAND_OVER = 0.65  # of an interval: where one beat's T wave gives way to the next one's P wave
FADE = samples(0.03)
FEW = 0.2  # of her beats
QRS = samples(0.08)  # to either side of R, with the fade
# Breathing varies all her beats, and gives a median size above this share of the RMS. A variation
# of only a few is a coinciding fetal QRS, unless it is many times stronger: an ectopic beat.
WIDESPREAD, ECTOPIC_STRENGTH = 0.5, 3.0


def maternal_ecg(signal: Floats, peaks: Floats, rank: int) -> Floats:
    """The mother's part of ``signal``: each beat is the average plus up to ``rank`` variations."""
    if peaks.size < 3:
        return np.zeros_like(signal)
    estimate = _average_beats(signal, peaks)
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
    # Beats in a burst of noise, and ectopic ones, weigh less.
    misfit = np.mean((beats - beats.mean(axis=1, keepdims=True)) ** 2, axis=2)
    usual = np.median(misfit, axis=1, keepdims=True)
    trust = np.divide(usual, misfit, out=np.ones_like(misfit), where=misfit > usual) ** 2 + 1e-12
    inside = share * stack(np.ones_like(signal[:1]), peaks, BEFORE, AFTER)[0]
    # Lags that few beats reach are shrunk, or they would keep those beats' fetal QRS.
    total = trust @ inside
    total = np.maximum(total, FEW * total.max(axis=1, keepdims=True))
    average = (trust[:, None] @ (beats * inside))[:, 0] / total
    # Her R peaks fall between samples.
    delay = (peaks - np.rint(peaks)).astype(np.float32)[:, None]
    placed = average[:, None] - delay * np.gradient(average, axis=1)[:, None]
    return overlap_add(placed * share, peaks, BEFORE, signal.shape[1])


def _variations(residual: Floats, peaks: Floats, rank: int) -> Floats:
    """The leading singular vectors of her QRS complexes, with all leads side by side.

    A fetal QRS that coincides with hers has another pattern over the leads, so it survives.
    """
    taper = _ramp(QRS - FADE / 2 - np.abs(np.arange(-QRS, QRS + 1)))
    level = np.median(np.abs(residual[:, :: max(1, residual.shape[1] // 1000)]), axis=1)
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
    hers = np.maximum(1 - strength**-2, 0) * (widespread | (strength > ECTOPIC_STRENGTH))
    fitted = (sizes * single(hers) @ shapes).reshape(peaks.size, len(residual), -1).swapaxes(0, 1)
    return overlap_add(fitted * level[:, None, None], peaks, QRS, residual.shape[1])


def _leading(beats: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest singular values and their shapes. No single beat may own one."""
    size = np.linalg.norm(beats, axis=1, keepdims=True)
    cap = 2 * np.median(size)
    beats = beats * np.divide(cap, size, out=np.ones_like(size), where=size > cap)
    powers, mixes = np.linalg.eigh((beats @ beats.T).astype(float))
    strength = np.sqrt(np.maximum(powers[: -count - 1 : -1], 1e-30))
    return strength, (mixes[:, : -count - 1 : -1].T @ beats / strength[:, None]).astype(beats.dtype)
