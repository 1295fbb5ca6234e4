"""Manual edits of the detected beats. An edit refers to times, so it also fits a later result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from nsca_core.arrays import Floats, Mask, Variable
from nsca_core.measures.rhythm import NEIGHBOURS, running_median
from nsca_core.measures.scoring import TOLERANCE_S
from nsca_core.pipeline.stitch import Stitched, fetal_intervals
from nsca_core.signals.windows import in_spans

REFRACTORY_S = 0.1  # an added beat replaces any that is nearer
MISSED_BEAT = 1.5  # times the local median interval: a longer one in lost signal may hide a beat

Kind = Literal["add", "remove", "move", "unusable", "beats", "reviewed"]


@dataclass(frozen=True)
class Edit:
    """One change to a record's beats.

    ``add`` and ``remove`` concern the beat at ``time_s``, and ``move`` takes it to ``until_s``.
    ``unusable`` excludes the stretch between the two times, and ``beats`` replaces all the beats
    there with ``beats_s``. ``reviewed`` changes nothing.
    """

    kind: Kind
    time_s: float = 0.0
    until_s: float = 0.0
    beats_s: tuple[float, ...] = ()


@dataclass(frozen=True)
class Changes:
    """What a corrected record holds beside its beats."""

    fetal_beat_edited: Annotated[Mask, Variable("fetal_beat", "1", "A person placed this beat")]
    unusable_start: Annotated[Floats, Variable("unusable", "s", "Start of an unusable stretch")]
    unusable_end: Annotated[Floats, Variable("unusable", "s", "End of an unusable stretch")]
    automatic_beat_time: Annotated[
        Floats, Variable("automatic_beat", "s", "The method's fetal beats, before correction")
    ]
    automatic_beat_confidence: Annotated[
        Floats, Variable("automatic_beat", "1", "The method's confidence in each")
    ]
    automatic_interval: Annotated[
        Floats, Variable("automatic_beat", "s", "The method's intervals; NaN after lost signal")
    ]


def apply_edits(automatic: Stitched, edits: Iterable[Edit]) -> tuple[Stitched, Changes]:
    """Apply the edits in their order. A beat that a person placed has a confidence of 1."""
    found = automatic.fetal_beat_time
    kept, placed, spans = np.ones(found.size, dtype=bool), np.empty(0), []
    for edit in edits:
        if edit.kind == "unusable":
            spans.append((edit.time_s, edit.until_s))
        cleared, new = _effect(edit)
        for start_s, end_s in cleared:
            kept[np.searchsorted(found, start_s) : np.searchsorted(found, end_s, "right")] = False
            placed = placed[(placed < start_s) | (placed > end_s)]
        placed = np.append(placed, new)

    unusable = np.reshape(sorted(spans), (-1, 2))
    beats = np.concatenate([found[kept], placed])
    confidence = np.concatenate([automatic.fetal_beat_confidence[kept], np.ones(placed.size)])
    order = np.argsort(beats)
    order = order[~in_spans(beats[order], unusable)]
    beats, edited = beats[order], order >= kept.sum()
    lengths = fetal_intervals(beats, unusable.mean(axis=1))
    lengths[_still_lost(automatic, beats, lengths, edited)] = np.nan
    corrected = replace(
        automatic,
        fetal_beat_time=beats,
        fetal_beat_confidence=confidence[order].astype(automatic.fetal_beat_confidence.dtype),
        fetal_interval=lengths,
    )
    before = found, automatic.fetal_beat_confidence, automatic.fetal_interval
    return corrected, Changes(edited, unusable[:, 0], unusable[:, 1], *before)


def _effect(edit: Edit) -> tuple[list[tuple[float, float]], tuple[float, ...]]:
    """The stretches that an edit clears of beats, and the beats that it then places."""

    def around(time_s: float, reach_s: float) -> tuple[float, float]:
        return time_s - reach_s, time_s + reach_s

    match edit.kind:
        case "add":
            return [around(edit.time_s, REFRACTORY_S)], (edit.time_s,)
        case "remove":
            return [around(edit.time_s, TOLERANCE_S)], ()
        case "move":
            cleared = [around(edit.time_s, TOLERANCE_S), around(edit.until_s, REFRACTORY_S)]
            return cleared, (edit.until_s,)
        case "beats":
            return [(edit.time_s, edit.until_s)], edit.beats_s
    return [], ()


def _still_lost(automatic: Stitched, beats: Floats, lengths: Floats, edited: Mask) -> Mask:
    """The intervals that overlap lost signal, and that the edits have not filled."""
    if beats.size == 0:
        return edited
    # Automatic interval n ends at beat n. The appended entry is the time after the last beat.
    lost = np.cumsum(np.append(np.isnan(automatic.fetal_interval), True))
    first = np.searchsorted(automatic.fetal_beat_time, np.roll(beats, 1), "right")
    last = np.searchsorted(automatic.fetal_beat_time, beats)
    touches_loss = lost[last] > np.append(0, lost)[first]
    ends_placed = edited.astype(int) + np.roll(edited, 1)
    is_usual = lengths < MISSED_BEAT * running_median(lengths, NEIGHBOURS)
    return touches_loss & ~((ends_placed == 2) | ((ends_placed == 1) & is_usual))
