"""Manual edits of the detected beats. An edit refers to times, so it also fits a later result."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from nsca_core.arrays import RATE_HZ, Floats, Integers, Mask, Variable
from nsca_core.measures.heart import LONGEST_FETAL_S, FetalHeart, fetal_intervals, intervals
from nsca_core.measures.monitor_faults import Fault
from nsca_core.measures.rhythm import LABELS
from nsca_core.measures.scoring import TOLERANCE_S
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import in_spans, running_median, widened

REFRACTORY_S = 0.1  # an added beat replaces any that is nearer
# An interval may contain a skipped beat if it is SKIPPED times as long as the shortest nearby ones.
# "Shortest" is a low percentile, since a reviewer may have skipped most beats.
SKIPPED, NEIGHBOURS, SHORTEST_PERCENT = 1.7, 61, 5
# Long intervals are a slow rhythm if SLOW_RUN follow each other, each within STEADY of the last.
SLOW_RUN, STEADY = 8, 1.25
# The exception is beats added one by one at a multiple of the surrounding interval, within this
# tolerance: maternal beats can mask every second fetal one.
MULTIPLE = 0.1

Kind = Literal[
    "add", "remove", "move", "unusable", "usable", "beats", "label", "mark", "unmark", "reviewed"
]
OF_A_STRETCH = ("unusable", "usable", "beats")
NAMED = ("label", "mark", "unmark")


@dataclass(frozen=True)
class Edit:
    """One change to a record's beats.

    ``add`` and ``remove`` concern the beat at ``time_s``, and ``move`` takes it to ``until_s``.
    ``unusable`` excludes the stretch between the two times, and ``beats`` replaces all the beats
    there with ``beats_s``. ``usable`` takes a monitor's rate there for the fetus's, whatever its
    faults and any earlier marks. ``label`` gives the beat at ``time_s`` the label ``name``.
    ``mark`` sets the wave mark ``name`` at ``time_s`` from the R peak, and ``unmark`` takes it
    away. ``reviewed`` changes nothing.
    """

    kind: Kind
    time_s: float = 0.0
    until_s: float = 0.0
    beats_s: tuple[float, ...] = ()
    name: str = ""

    @property
    def placed_s(self) -> tuple[float, ...]:
        """The beats that it places."""
        return {"add": (self.time_s,), "move": (self.until_s,)}.get(self.kind, self.beats_s)


@dataclass(frozen=True)
class Changes:
    """What a corrected record holds beside its beats."""

    fetal_beat_edited: Annotated[Mask, Variable("fetal_beat", "1", "A person placed this beat")]
    chosen_label: Annotated[
        NDArray[Any], Variable("fetal_beat", "1", "The label that a person gave it, if any")
    ]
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
    automatic_fault: Annotated[
        Integers | None, Variable("rate_time", "1", "A monitor's faults, before correction")
    ] = None


class EditedBeats:
    """Applies edits one by one, at a cost per edit that doesn't grow with the number of beats."""

    def __init__(self, found: Floats, edits: Iterable[Edit]) -> None:
        self._found, self.kept = found, np.ones(found.size, dtype=bool)
        self.placed: list[float] = []
        self.unusable: list[tuple[float, float]] = []
        for edit in edits:
            self.apply(edit)

    def apply(self, edit: Edit) -> None:
        time_s, until_s = edit.time_s, edit.until_s
        if edit.kind == "unusable":
            self.unusable.append((time_s, until_s))
        if edit.kind == "usable":
            before = [(start, min(end, time_s)) for start, end in self.unusable if start < time_s]
            after = [(max(start, until_s), end) for start, end in self.unusable if end > until_s]
            self.unusable = before + after
        if edit.kind in ("remove", "move"):
            self._replace(time_s - TOLERANCE_S, time_s + TOLERANCE_S, ())
        if edit.kind in ("add", "move"):
            at = edit.placed_s[0]
            self._replace(at - REFRACTORY_S, at + REFRACTORY_S, edit.placed_s)
        if edit.kind == "beats":
            self._replace(time_s, until_s, edit.placed_s)

    def has_beat(self, time_s: float) -> bool:
        found, placed = self._between(time_s - TOLERANCE_S, time_s + TOLERANCE_S)
        near = [*self._found[found][self.kept[found]].tolist(), *self.placed[placed]]
        return not all(map(self.is_unusable, near))

    def is_unusable(self, time_s: float) -> bool:
        return any(start_s <= time_s <= end_s for start_s, end_s in self.unusable)

    def _replace(self, start_s: float, end_s: float, beats_s: tuple[float, ...]) -> None:
        found, placed = self._between(start_s, end_s)
        self.kept[found], self.placed[placed] = False, beats_s

    def _between(self, start_s: float, end_s: float) -> tuple[slice, slice]:
        found = slice(self._found.searchsorted(start_s), self._found.searchsorted(end_s, "right"))
        return found, slice(bisect_left(self.placed, start_s), bisect_right(self.placed, end_s))


def apply_edits(automatic: FetalHeart, edits: Sequence[Edit]) -> tuple[FetalHeart, Changes]:
    """Apply the edits in their order. A beat that a person placed has a confidence of 1."""
    found = automatic.fetal_beat_time
    result = EditedBeats(found, edits)
    kept = result.kept
    unusable = np.reshape(sorted(result.unusable), (-1, 2))
    beats = np.concatenate([found[kept], result.placed])
    confidence = np.append(automatic.fetal_beat_confidence[kept], np.ones(len(result.placed)))
    order = np.argsort(beats, kind="stable")
    order = order[~in_spans(beats[order], unusable)]
    beats, edited = beats[order], order >= kept.sum()
    breaks = unusable.mean(axis=1)
    middles = found - automatic.fetal_interval / 2
    lengths = fetal_intervals(beats, breaks, middles[automatic.fetal_interval > LONGEST_FETAL_S])
    marked = np.isin(beats, [edit.time_s for edit in edits if edit.kind == "add"])
    lengths[_lost(automatic, beats, lengths, edited, marked)] = np.nan
    labels = _chosen_labels(beats, edits)
    # A reviewer's "after_pause" label turns lost signal into a measured interval.
    lengths = np.where(labels == "after_pause", intervals(beats, np.inf, breaks), lengths)
    corrected = replace(
        automatic,
        fetal_beat_time=beats,
        fetal_beat_confidence=confidence[order].astype(automatic.fetal_beat_confidence.dtype),
        fetal_interval=lengths,
        monitor_fault=_overruled(automatic.monitor_fault, edits),
    )
    before = (
        found,
        automatic.fetal_beat_confidence,
        automatic.fetal_interval,
        automatic.monitor_fault,
    )
    return corrected, Changes(edited, labels, unusable[:, 0], unusable[:, 1], *before)


def _overruled(faults: Integers | None, edits: Sequence[Edit]) -> Integers | None:
    """A monitor's faults, where the latest mark on a recorded sample decides."""
    if faults is None:
        return None
    marked, verdicts = faults.copy(), {"usable": Fault.NONE, "unusable": Fault.UNUSABLE}
    for edit in edits:
        if edit.kind in verdicts:
            first, last = ceil(edit.time_s * RATE_HZ), floor(edit.until_s * RATE_HZ)
            marked[first : last + 1] = verdicts[edit.kind]
    return np.where(faults == Fault.LOST, faults, marked)


def _chosen_labels(beats: Floats, edits: Sequence[Edit]) -> NDArray[Any]:
    """Each beat's latest manual label, or an empty string. A label moves with its beat."""
    given: list[tuple[float, str]] = []
    for edit in edits:
        if edit.kind == "label":
            given.append((edit.time_s, edit.name))
        if edit.kind == "move":
            for number, (time_s, label) in enumerate(given):
                if abs(time_s - edit.time_s) < TOLERANCE_S:
                    given[number] = edit.until_s, label
    labels = np.full(beats.size, "", dtype=np.array(LABELS).dtype)
    for time_s, label in given:
        labels[slice(*np.searchsorted(beats, [time_s - TOLERANCE_S, time_s + TOLERANCE_S]))] = label
    return labels


def _lost(
    automatic: FetalHeart, beats: Floats, lengths: Floats, edited: Mask, marked: Mask
) -> Mask:
    """The intervals in which the method lost the signal, or a person skipped a beat."""
    if beats.size == 0:
        return edited
    # Automatic interval n ends at beat n. The appended entry is the time after the last beat.
    found, lost = automatic.fetal_beat_time, np.append(np.isnan(automatic.fetal_interval), True)
    first = np.searchsorted(found, np.roll(beats, 1) + TOLERANCE_S)
    last = np.searchsorted(found, beats - TOLERANCE_S)
    touches_loss = np.cumsum(lost)[last] > np.append(0, np.cumsum(lost))[first]
    by_hand = edited | np.roll(edited, 1)
    near = widened(by_hand, 2 * NEIGHBOURS)  # only intervals near an edit need checking
    matched, skips = np.zeros((2, beats.size), dtype=bool)
    matched[near] = np.abs(distance_to_nearest(beats[near], found)) < TOLERANCE_S
    skips[near] = _skips_a_beat(lengths[near], marked[near])
    as_found = matched & np.roll(matched, 1) & (first == last) & ~touches_loss
    return np.where(by_hand, ~as_found & skips, touches_loss)


def _skips_a_beat(lengths: Floats, marked: Mask) -> Mask:
    """Long intervals that are neither reached by gradual slowing nor part of a slow rhythm."""
    known, is_long = np.isfinite(lengths), np.zeros(lengths.size, dtype=bool)
    shortest = scipy.ndimage.percentile_filter(lengths[known], SHORTEST_PERCENT, NEIGHBOURS)
    is_long[known] = lengths[known] > SKIPPED * shortest
    is_like_the_last = np.abs(np.diff(np.log(lengths), prepend=np.nan)) < np.log(STEADY)
    run = np.cumsum(~is_like_the_last)
    times = lengths / running_median(np.where(is_long, np.nan, lengths), SLOW_RUN + 1)
    may_skip = marked & (np.abs(times - np.rint(times)) < MULTIPLE * times)
    is_rhythm = (np.bincount(run, ~may_skip) >= SLOW_RUN) | (np.bincount(run, ~is_long) > 0)
    return is_long & ~is_rhythm[run]
