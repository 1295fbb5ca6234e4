"""The ``stitch`` stage: one series of beats for each heart, with one identity and polarity."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.measures.heart import (
    LONGEST_MATERNAL_S,
    FetalHeart,
    coverage_notes,
    fetal_intervals,
    intervals,
    twin_notes,
    without_beats,
)
from nsca_core.measures.scoring import match
from nsca_core.measures.silence import SILENCE_S
from nsca_core.notes import Note, Notes, in_record, joined
from nsca_core.settings import BeatSettings
from nsca_core.signals.limits import MIN_HZ
from nsca_core.signals.segments import Segment
from nsca_core.signals.windows import in_spans
from nsca_core.stages.beats import Beats, FetalBeats
from nsca_core.tracking import twins
from nsca_core.tracking.splices import find_splices
from nsca_core.tracking.twins import Appearance, identify_twins

REFRACTORY_S = 0.15  # two beats closer than this across a boundary are the same beat
LARGEST_SHIFT_S = 0.025  # half of a fetal QRS
FEWEST_SHARED = 20  # beats needed in the overlap of two segments to compare their hearts
FEWEST_ALIGNED = 3  # matched beats needed for a robust median of their offset
SAME_HEART_SHARE = 0.4  # of matching beats; a quarter match by chance between two different hearts

TOO_SLOW = f"The leads are sampled below {MIN_HZ:g} Hz, too slowly for an ECG."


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
        for found, own in ((self.lost, part.lost), (self.pauses, part.pauses)):
            times = segment.start_s + own
            found.append(times[(times >= segment.own_start_s) & (times < segment.own_stop_s)])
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
    recent = (each.series.times[-twins.RECENT_BEATS :] for each in known)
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


class JoinedHearts:
    """All hearts of the segments so far, with times counted from the start of the record."""

    def __init__(self) -> None:
        self.fetuses = [JoinedFetus(), JoinedFetus()]
        self.mother = Series()
        self.breaks: list[Floats] = []  # no interval is measured across one of these times
        self.uncertain: list[float] = []  # where twins may change places
        self.reasons: Counter[str] = Counter()
        self.lead_faults: list[Note] = []
        self.notes: list[Note] = []
        self.leads = 0

    def extend(self, segment: Segment, part: Beats) -> None:
        order, is_certain = recognise(self.fetuses, segment, part.fetuses)
        for number, fetus in enumerate(self.fetuses):
            if number in order:
                choice = order.index(number)
                fetus.extend(segment, part.fetuses[choice], choice)
            else:
                fetus.extend(segment, None, -1)
        self.mother.extend(segment, part.maternal_beats, part.maternal_beats)
        if not is_certain:
            self.uncertain.append(segment.own_start_s)
        self.uncertain += (segment.start_s + part.uncertain).tolist()
        patterns = [fetus.pattern for fetus in part.fetuses]
        if len(patterns) > 1 and twins.similarity(*patterns) > twins.LOOK_ALIKE:
            self.notes += in_record([Note("twins_alike")], segment)
        self.breaks.append(segment.start_s + part.gaps.mean(axis=1))
        self.reasons[part.reason] += 1
        faults = [Note(code, lead=lead) for lead, code in enumerate(part.lead_faults) if code]
        self.lead_faults += in_record(faults, segment)
        self.notes += in_record(part.notes, segment)
        self.leads = len(part.lead_faults)

    def intervals_of(self, fetus: JoinedFetus) -> Floats:
        breaks = np.concatenate(self.breaks + fetus.lost)
        pauses = np.concatenate([[], *fetus.pauses])
        return fetal_intervals(fetus.series.times, breaks, pauses)


def stitch(
    segments: Sequence[Segment], parts: Iterable[Beats], settings: BeatSettings, rank: int = 0
) -> FetalHeart:
    """Join the beats of one fetus. Only two neighbouring segments are in memory at a time.

    Args:
        segments: The record's segments, in order.
        parts: The beats of each.
        settings: They say how many fetuses are expected.
        rank: Of twins, 0 is the one that is detected for longer, and 1 the other.
    """
    record = JoinedHearts()
    for segment, part in zip(segments, parts, strict=True):
        record.extend(segment, part)
    duration_s = segments[-1].stop_s
    fetus = sorted(record.fetuses, key=lambda each: -np.nansum(record.intervals_of(each)))[rank]
    found = sum(each.series.times.size > 0 for each in record.fetuses)
    beats, maternal = fetus.series.times, record.mother.times
    splices = find_splices(beats, maternal)
    record.breaks.append(splices.mean(axis=1))
    lengths = record.intervals_of(fetus)

    covered = float(np.nansum(lengths)) / duration_s if lengths.size else np.nan
    notes = [*record.lead_faults, *coverage_notes(covered), *twin_notes(found, settings)]
    if found > 1:
        notes += (Note("twins_uncertain", span_s=(at, at)) for at in record.uncertain)
    notes += record.notes
    notes += (Note("splice", span_s=(start, end)) for start, end in splices.tolist())
    # A silence that has been confirmed as a pause needs no note.
    pauses = beats[lengths > SILENCE_S] - SILENCE_S / 2
    notes += (n for n in fetus.silences if not in_spans(pauses, np.array([n.span_s])).any())
    commonest_reason = next((why for why, _ in record.reasons.most_common() if why), "")
    return FetalHeart(
        fetal_beat_time=beats,
        fetal_beat_confidence=fetus.series.confidence,
        fetal_interval=lengths,
        maternal_beat_time=maternal,
        maternal_interval=intervals(maternal, LONGEST_MATERNAL_S, np.concatenate(record.breaks)),
        duration_s=duration_s,
        choices=tuple(fetus.choices),
        polarities=fetus.polarities,
        fetuses=found,
        reason="" if beats.size else commonest_reason,
        leads=record.leads,
        notes=_merged(notes, duration_s),
    )


def stitch_twin(
    segments: Sequence[Segment], parts: Iterable[Beats], settings: BeatSettings
) -> FetalHeart:
    """Join the beats of the other twin. There may be none."""
    return stitch(segments, parts, settings, rank=1)


def too_slow_for_beats(segments: Sequence[Segment]) -> FetalHeart:
    return replace(without_beats(segments[-1].stop_s), reason=TOO_SLOW)


def _merged(notes: Iterable[Note], duration_s: float) -> Notes:
    """Join the notes of neighbouring segments. One that covers the whole record has no span."""
    return tuple(
        replace(note, span_s=None) if note.span_s == (0, duration_s) else note
        for note in joined(notes)
    )
