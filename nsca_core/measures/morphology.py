"""The waveform over a record: average beats, and their intervals for each few minutes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import WORKING_HZ, Floats, Mask, finite_statistic
from nsca_core.measures.delineation import INTERVALS, MARKS, TOO_FEW, Delineation, delineate
from nsca_core.measures.fetal_beat import LAGS_S, BeatSums, of_another_shape, sum_beats
from nsca_core.measures.jitter import beat_jitter
from nsca_core.measures.rhythm import ARRHYTHMIAS, LABELS, Rhythm
from nsca_core.signals.segments import Segment

AVERAGED = [label for label in reversed(LABELS) if label != "doubtful"]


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
