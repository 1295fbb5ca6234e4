"""The waveform over a record: average beats, their intervals, and the error of a beat's time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import MAD_OF_NORMAL, WORKING_HZ, Floats, Mask, finite_statistic, samples
from nsca_core.measures.delineation import INTERVALS, MARKS, TOO_FEW, Delineation, delineate
from nsca_core.measures.fetal_beat import LAGS_S, BeatSums, of_another_shape, sum_beats
from nsca_core.measures.rhythm import ARRHYTHMIAS, LABELS, Rhythm
from nsca_core.measures.variability import EPOCH_S
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.segments import Segment
from nsca_core.signals.windows import stack

AVERAGED = [label for label in reversed(LABELS) if label != "doubtful"]

BAND_HZ, REACH, STEP = (8.0, 75.0), samples(0.032), 2  # of the fetal QRS complex
FEWEST_BEATS, MOST_BEATS, MOST_LEADS = 20, 300, 6
BETWEEN = (0.3, 0.5, 0.7)  # where noise is sampled, as shares of an interval
SHRINKAGE = 0.05  # of the noise covariance, which is estimated from few samples
# Above this share of its square, noise inflates a measure by over a fifth. The limit is below one
# half because a large jitter is underestimated.
NOISE_SHARE = 1 / 3


@dataclass(frozen=True)
class Morphology:
    """``classes`` has the sums for each label that occurs, and ``usual`` those of the usual beat.

    ``periods`` is ``(segment, lead, lag)``. ``delineation`` has medians over the segments.
    """

    other_shape: Mask
    usual: BeatSums
    classes: dict[str, BeatSums]
    periods: Floats
    delineation: Delineation
    jitter_ms: float


def usual_label(labels: NDArray[Any]) -> str:
    """The label of the beats to delineate: "normal", unless an arrhythmia has more beats."""
    return max(("normal", *ARRHYTHMIAS), key=lambda label: np.count_nonzero(labels == label))


def morphology(
    rhythm: Rhythm,
    others_s: Floats,
    segments: Sequence[Segment],
    signals: Iterable[Floats],
    leads: int,
) -> Morphology:
    """Find the beats of another shape, and average those of each label.

    ``signals`` has each segment's leads without the mother, and ``others_s`` other hearts' beats.
    """
    other_shape = np.zeros(rhythm.beats.size, dtype=bool)
    usual = usual_label(rhythm.labels)
    periods = np.zeros((len(segments), leads, LAGS_S.size), np.float32)
    classes = dict.fromkeys(AVERAGED, BeatSums.of_nothing(leads))
    found, jitters = [], []
    for segment, signal, period in zip(segments, signals, periods, strict=True):
        own = slice(*np.searchsorted(rhythm.beats, [segment.own_start_s, segment.own_stop_s]))
        part = rhythm.part(own)
        beats, others = ((each - segment.start_s) * WORKING_HZ for each in (part.beats, others_s))
        other_shape[own] = of_another_shape(signal, beats, others)
        labels = part.with_shapes(other_shape[own]).labels
        sums = {label: sum_beats(signal, beats[labels == label]) for label in classes}
        classes = {label: total + sums[label] for label, total in classes.items()}
        period[:] = sums[usual].mean()
        intervals = part.intervals[labels == usual]
        found.append(delineate(sums[usual], finite_statistic(np.median, intervals)))
        jitters.append(beat_jitter(signal, beats[labels == usual], WORKING_HZ * intervals))
    present = {label: sums for label, sums in classes.items() if sums.weights.any()}
    jitter_ms = np.sqrt(finite_statistic(np.mean, np.square(jitters)))
    return Morphology(other_shape, classes[usual], present, periods, _pooled(found), jitter_ms)


def _pooled(parts: list[Delineation]) -> Delineation:
    """Medians over the segments. An uncertainty is at least the scatter between them.

    It doesn't shrink with their number, since the method's error is the same in each.
    """
    whole = Delineation()
    for name in MARKS:
        marks = [part.marks[name] for part in parts if name in part.marks]
        if marks:
            whole.marks[name] = float(np.median(marks))
    for name in INTERVALS:
        known = [part.values[name] for part in parts if name in part.values]
        if known:
            values, sds = np.array(known).T
            variance = max(np.mean(sds**2), np.var(values))
            whole.values[name] = float(np.median(values)), float(np.sqrt(variance))
        else:
            reasons = [part.missing[name] for part in parts] or [TOO_FEW]
            whole.missing[name] = max(reasons, key=reasons.count)
    return whole


def beat_jitter(leads: Floats, beats: Floats, intervals: Floats) -> float:
    """The standard deviation of the error in a beat's time, in ms; NaN with too few beats.

    To first order, a shifted beat differs from the average beat by a multiple of its slope. The
    best linear estimator of that shift is also applied between the beats, and gives pure noise.
    ``beats`` are positions in the leads without the mother, and ``intervals`` are in samples too.
    """
    known = np.flatnonzero(np.isfinite(intervals) & (beats > intervals))
    if known.size < FEWEST_BEATS:
        return np.nan
    known = known[:: 1 + known.size // MOST_BEATS]
    beats, intervals = beats[known], intervals[known]
    signal = band_pass(np.nan_to_num(leads), WORKING_HZ, *BAND_HZ)
    gaps = np.concatenate([beats - share * intervals for share in BETWEEN])
    complexes, noise = stack(signal, beats, REACH, REACH), stack(signal, gaps, REACH, REACH)
    scale = np.median(noise.std(axis=2), axis=1)
    sizes = np.ptp(complexes.mean(axis=1), axis=1) / np.where(scale > 0, scale, np.inf)
    best = [lead for lead in np.argsort(-sizes)[:MOST_LEADS] if sizes[lead] > 0]
    if not best:
        return np.nan

    def rows(stretches: Floats) -> Floats:
        scaled = stretches[best, :, ::STEP] / scale[best, None, None]
        return np.hstack(list(scaled)).astype(float)

    slopes, noise = rows(np.gradient(complexes, axis=2)), rows(noise)
    # Cross-validate: fit the filter to half of the beats and apply it to the other half.
    halves = [(slice(n, None, 2), slice(1 - n, None, 2)) for n in (0, 1)]
    shapes, rounding = rows(complexes), beats - np.rint(beats)
    covariance, errors, offsets = _covariance(noise), [], []
    for fitted, tried in halves:
        weights = np.linalg.solve(covariance, slopes[fitted].mean(axis=0))
        weights /= weights @ slopes[tried].mean(axis=0)
        errors.append(noise @ weights)
        # The spread of these offsets is the method's own timing error, relative to this filter.
        offsets.append(shapes[tried] @ weights + rounding[tried])
    least = np.mean([each.var() for each in errors])
    excess = np.mean([np.median(np.abs(o - np.median(o))) for o in offsets]) / MAD_OF_NORMAL
    return 1000 / WORKING_HZ * float(np.sqrt(least + excess**2))


def _covariance(noise: Floats) -> Floats:
    """The noise covariance, with bursts scaled down to the median power so they can't dominate."""
    power = np.sum(noise**2, axis=1)
    weighted = noise / np.maximum(power, np.median(power) + 1e-30)[:, None]
    covariance = weighted.T @ noise
    return covariance + SHRINKAGE * np.mean(np.diag(covariance)) * np.eye(len(covariance))


def dominated_by_jitter(numbers: Mapping[str, float]) -> list[str]:
    """The measures for which jitter alone would explain more than NOISE_SHARE of their square.

    An interval contains the errors of two beats. A successive difference contains those of three,
    one of them twice. An epoch's mean interval contains only those of its first and last beats.
    """
    jitter, rate = (numbers.get(name, np.nan) for name in ("beat_jitter", "fetal_rate"))
    step, limit = np.sqrt(6) * jitter, np.sqrt(NOISE_SHARE)
    of_noise = {
        "rmssd": step,
        "sdnn": np.sqrt(2) * jitter,
        "stv": np.sqrt(2 / np.pi) * step / (EPOCH_S * rate / 60),
    }
    return [name for name, size in of_noise.items() if size > limit * numbers.get(name, np.nan)]
