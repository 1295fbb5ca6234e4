"""Joining one heart's beats across segment boundaries, with consistent identity and polarity."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.measures.scoring import match
from nsca_core.pipeline.beats import FetalBeats
from nsca_core.pipeline.notes import Note, in_record
from nsca_core.signals.segments import Segment
from nsca_core.tracking.twins import RECENT_BEATS, Appearance, identify_twins

REFRACTORY_S = 0.15  # two beats closer than this across a boundary are the same beat
LARGEST_SHIFT_S = 0.025  # half of a fetal QRS
FEWEST_SHARED = 20  # beats needed in the overlap of two segments to compare their hearts
FEWEST_ALIGNED = 3  # matched beats needed for a robust median of their offset
SAME_HEART_SHARE = 0.4  # of matching beats; a quarter match by chance between two different hearts


@dataclass
class Series:
    """Beats in seconds, with their confidence."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    confidence: Floats = field(default_factory=lambda: np.empty(0, np.float32))

    def extend(self, segment: Segment, beats: Floats, confidence: Floats) -> None:
        """Append a segment's beats. A beat right on the boundary is kept once."""
        new, cut_s = _aligned(segment.start_s + beats, self.times), segment.own_start_s
        old = self.times < cut_s + REFRACTORY_S
        last = self.times[old][-1] if old.any() else -np.inf
        fresh = new > max(last + REFRACTORY_S, cut_s - REFRACTORY_S)
        self.times = np.append(self.times[old], new[fresh])
        self.confidence = np.append(self.confidence[old], confidence[fresh])


@dataclass
class JoinedFetus:
    """For each segment so far, ``choices`` says which of its fetuses this is, or -1 for none."""

    series: Series = field(default_factory=Series)
    lost: list[Floats] = field(default_factory=list)
    pauses: list[Floats] = field(default_factory=list)
    silences: list[Note] = field(default_factory=list)
    choices: list[int] = field(default_factory=list)
    signs: list[int] = field(default_factory=list)
    pattern: Floats | None = None
    previous: tuple[Segment, FetalBeats] | None = None

    def extend(self, segment: Segment, part: FetalBeats | None, choice: int) -> None:
        sign = self.signs[-1] if self.signs else 1
        self.choices.append(choice)
        if part is None:
            self.series.extend(segment, np.empty(0), np.empty(0, np.float32))
            self.signs.append(1)
            self.previous = None
            return
        self.signs.append(sign * _agreement(*self.previous, segment, part) if self.previous else 1)
        self.series.extend(segment, part.beats, part.confidence)
        for joined, own in ((self.lost, part.lost), (self.pauses, part.pauses)):
            times = segment.start_s + own
            joined.append(times[(times >= segment.own_start_s) & (times < segment.own_stop_s)])
        spans = part.silences.tolist()
        self.silences += in_record((Note("silence", span_s=(a, b)) for a, b in spans), segment)
        self.pattern = part.pattern if part.beats.size else self.pattern
        self.previous = segment, part

    @property
    def polarities(self) -> tuple[int, ...]:
        """A sign for each segment that keeps the ECG's polarity. At most half are negative."""
        overall = -1 if sum(self.signs) < 0 else 1
        return tuple(overall * sign for sign in self.signs)

    def shared_beats(self, segment: Segment, part: FetalBeats) -> float:
        """The share of beats that agree where the segment overlaps the last; NaN if too few."""
        if self.previous is None:
            return np.nan
        old, new = self.previous[0].start_s + self.previous[1].beats, segment.start_s + part.beats
        old, new = old[old > segment.start_s], new[new < self.previous[0].stop_s]
        fewest = min(old.size, new.size)
        return match(new, old)[0].size / fewest if fewest >= FEWEST_SHARED else np.nan


def recognise(
    known: list[JoinedFetus], segment: Segment, parts: tuple[FetalBeats, ...]
) -> tuple[tuple[int, ...], bool]:
    """The index in ``known`` of each of the segment's fetuses, and whether that is certain."""
    first, second = known
    if first.pattern is None or parts[0].beats.size == 0:
        return tuple(range(len(parts))), True
    shared = np.array([[fetus.shared_beats(segment, part) for fetus in known] for part in parts])
    if len(parts) == 1 and second.pattern is None:
        return (int(shared[0, 0] < SAME_HEART_SHARE),), True
    unknown = np.zeros_like(first.pattern)
    patterns = (unknown if each.pattern is None else each.pattern for each in known)
    recent = (each.series.times[-RECENT_BEATS:] for each in known)
    before = list(map(Appearance, patterns, recent))
    return identify_twins(before, [Appearance(part.pattern, part.beats) for part in parts], shared)


def _agreement(before: Segment, old: FetalBeats, segment: Segment, new: FetalBeats) -> int:
    """-1 if the ECGs of two adjacent segments are anticorrelated in their overlap, else 1."""
    shared = old.fetal_ecg[round((segment.start_s - before.start_s) * WORKING_HZ) :]
    return -1 if np.nansum(shared * new.fetal_ecg[: shared.size]) < 0 else 1


def _aligned(new: Floats, old: Floats) -> Floats:
    """Shift ``new`` to the fiducial point of ``old``, by the median offset of matched beats."""
    if new.size == 0:
        return new
    old = old[np.searchsorted(old, new[0] - 1) :]
    ours, theirs = match(new, old)
    if ours.size < FEWEST_ALIGNED:
        return new
    return new + np.clip(np.median(old[theirs] - new[ours]), -LARGEST_SHIFT_S, LARGEST_SHIFT_S)
