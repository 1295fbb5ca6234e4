"""The ``stitch`` stage: one series of beats for each heart, from those of the segments."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.heart import (
    LONGEST_MATERNAL_S,
    FetalHeart,
    coverage_notes,
    fetal_intervals,
    intervals,
    without_beats,
)
from nsca_core.measures.silence import SILENCE_S
from nsca_core.notes import Note, Notes, in_record, joined
from nsca_core.pipeline.joining import JoinedFetus, Series, recognise
from nsca_core.settings import BeatSettings
from nsca_core.signals.limits import MIN_HZ
from nsca_core.signals.segments import Segment
from nsca_core.signals.windows import in_spans
from nsca_core.stages.beats import Beats
from nsca_core.tracking.parameters import Twins
from nsca_core.tracking.splices import find_splices
from nsca_core.tracking.twins import similarity

TOO_SLOW = f"The leads are sampled below {MIN_HZ:g} Hz, too slowly for an ECG."


class _Joined:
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
        if len(patterns) > 1 and similarity(*patterns) > Twins.LOOK_ALIKE:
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
    record = _Joined()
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
    notes = [*record.lead_faults, *coverage_notes(covered, found, settings)]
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
