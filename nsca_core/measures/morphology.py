"""The waveform over a record: an average beat and its intervals for each few minutes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask
from nsca_core.measures.delineation import INTERVALS, MARKS, TOO_FEW, Delineation, delineate
from nsca_core.measures.fetal_beat import LAGS_S, BeatSums, of_another_shape, sum_beats
from nsca_core.signals.segments import Segment


@dataclass(frozen=True)
class Morphology:
    """``periods`` is ``(segment, lead, lag)``. ``delineation`` has medians over the segments."""

    other_shape: Mask
    overall: BeatSums
    periods: Floats
    delineation: Delineation


def morphology(
    beats_s: Floats,
    intervals: Floats,
    usable: Mask,
    others_s: Floats,
    segments: Sequence[Segment],
    signals: Iterable[Floats],
    leads: int,
) -> Morphology:
    """Average the ``usable`` beats that have the usual shape.

    ``signals`` has each segment's leads without the mother, and ``others_s`` other hearts' beats.
    """
    other_shape, overall = np.zeros(beats_s.size, dtype=bool), BeatSums.of_nothing(leads)
    periods, found = np.zeros((len(segments), leads, LAGS_S.size), np.float32), []
    for segment, signal, period in zip(segments, signals, periods, strict=True):
        own = slice(*np.searchsorted(beats_s, [segment.own_start_s, segment.own_stop_s]))
        beats, others = ((each - segment.start_s) * WORKING_HZ for each in (beats_s[own], others_s))
        other_shape[own] = of_another_shape(signal, beats, others)
        averaged = usable[own] & ~other_shape[own]
        sums, known = sum_beats(signal, beats[averaged]), intervals[own][averaged]
        known = known[np.isfinite(known)]
        found.append(delineate(sums, float(np.median(known)) if known.size else np.nan))
        overall, period[:] = overall + sums, sums.mean()
    return Morphology(other_shape, overall, periods, _pooled(found))


def _pooled(parts: list[Delineation]) -> Delineation:
    """Medians over the segments. An uncertainty includes the scatter between them."""
    whole = Delineation()
    for name in MARKS:
        if marks := [part.marks[name] for part in parts if name in part.marks]:
            whole.marks[name] = float(np.median(marks))
    for name in INTERVALS:
        if known := [part.values[name] for part in parts if name in part.values]:
            values, sds = np.array(known).T
            variance = max(np.mean(sds**2), np.var(values)) / len(known)
            whole.values[name] = float(np.median(values)), float(np.sqrt(variance))
        else:
            reasons = [part.missing[name] for part in parts] or [TOO_FEW]
            whole.missing[name] = max(reasons, key=reasons.count)
    return whole
