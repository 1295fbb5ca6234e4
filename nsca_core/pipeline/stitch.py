"""The ``stitch`` stage: one series of beats and one fetal ECG from those of the segments."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Variable
from nsca_core.measures.monitor_faults import Fault
from nsca_core.measures.pauses import LONGEST_PAUSE_S, find_pauses, has_room_for_a_sinus_beat
from nsca_core.measures.silence import SILENCE_S
from nsca_core.pipeline.beats import Beats
from nsca_core.pipeline.joining import JoinedFetus, Series, recognise
from nsca_core.pipeline.notes import Note, Notes, in_record, joined
from nsca_core.settings import BeatSettings
from nsca_core.signals.limits import MIN_HZ
from nsca_core.signals.segments import Segment
from nsca_core.signals.windows import holds_any, in_spans
from nsca_core.tracking.splices import find_splices
from nsca_core.tracking.twins import LOOK_ALIKE, similarity

# A longer interval is lost signal, unless it is a known pause. A fetal interval may reach
# SLOWEST_FETAL_S only if its neighbours are nearly as long, as in complete heart block.
LONGEST_FETAL_S, SLOWEST_FETAL_S, LONGEST_MATERNAL_S = 1.35, 1.9, 2.0
NEARLY_AS_LONG, NEIGHBOURS = 1.5, 5
LEAST_COVERED = 0.5  # a record with a fetal rate for less of its time gets a note
FAULTS = "Why a sample is left out: " + ", ".join(f"{each} {each.name.lower()}" for each in Fault)
TOO_SLOW = f"The leads are sampled below {MIN_HZ:g} Hz, too slowly for an ECG."


@dataclass(frozen=True)
class Stitched:
    """One fetus over the whole record. ``fetuses`` is the number that were found.

    ``choices`` has this fetus's index in each segment's `Beats`, or -1 where it is absent. A
    monitor's trace has rates and no beats.
    """

    fetal_beat_time: Annotated[Floats, Variable("fetal_beat", "s", "Time of each fetal R peak")]
    fetal_beat_confidence: Annotated[
        Floats, Variable("fetal_beat", "1", "Confidence that the beat is true, from 0 to 1")
    ]
    fetal_interval: Annotated[
        Floats, Variable("fetal_beat", "s", "Time since the last beat; NaN after lost signal")
    ]
    maternal_beat_time: Annotated[
        Floats, Variable("maternal_beat", "s", "Time of each maternal R peak")
    ]
    maternal_interval: Annotated[
        Floats, Variable("maternal_beat", "s", "Time since her last beat; NaN after lost signal")
    ]
    duration_s: float
    choices: tuple[int, ...] = ()
    polarities: tuple[int, ...] = ()
    fetuses: int = 1
    reason: str = ""
    leads: int = 0
    notes: Notes = ()
    monitor_fetal_rate: Annotated[
        Floats | None, Variable("rate_time", "bpm", "The monitor's fetal rate, with its faults")
    ] = None
    monitor_fault: Annotated[Integers | None, Variable("rate_time", "1", FAULTS)] = None
    monitor_maternal_rate: Annotated[
        Floats | None, Variable("rate_time", "bpm", "The monitor's maternal rate")
    ] = None

    @property
    def trace(self) -> Floats:
        """A monitor's fetal rate without its faults; empty for other records."""
        if self.monitor_fetal_rate is None:
            return np.empty(0)
        return np.where(self.monitor_fault == Fault.NONE, self.monitor_fetal_rate, np.nan)

    @property
    def status(self) -> str:
        has_rate = self.fetal_beat_time.size or np.isfinite(self.trace).any()
        return "ok" if has_rate else "no_fetal_signal"


def stitch(
    segments: Sequence[Segment], parts: Iterable[Beats], settings: BeatSettings, rank: int = 0
) -> Stitched:
    """Join the beats of one fetus. Of twins, ``rank`` 0 is the one that is detected for longer.

    Only two neighbouring segments are in memory at a time.
    """
    fetuses, mother, reasons = [JoinedFetus(), JoinedFetus()], Series(), Counter[str]()
    gaps, faults, notes, uncertain = [], list[Note](), list[Note](), list[float]()
    for segment, part in zip(segments, parts, strict=True):
        order, certain = recognise(fetuses, segment, part.fetuses)
        for number, fetus in enumerate(fetuses):
            choice = order.index(number) if number in order else -1
            fetus.extend(segment, part.fetuses[choice] if choice >= 0 else None, choice)
        mother.extend(segment, part.maternal_beats, part.maternal_beats)
        if not certain:
            uncertain.append(segment.own_start_s)
        uncertain += (segment.start_s + part.uncertain).tolist()
        if len(part.fetuses) > 1 and similarity(*(f.pattern for f in part.fetuses)) > LOOK_ALIKE:
            notes += in_record([Note("twins_alike")], segment)
        gaps.append(segment.start_s + part.gaps.mean(axis=1))
        reasons[part.reason] += 1
        faulty = (Note(code, lead=lead) for lead, code in enumerate(part.lead_faults) if code)
        faults += in_record(faulty, segment)
        notes += in_record(part.notes, segment)

    fetus = sorted(fetuses, key=lambda each: -np.nansum(_intervals_of(each, gaps)))[rank]
    found = sum(each.series.times.size > 0 for each in fetuses)
    splices = find_splices(fetus.series.times, mother.times)
    gaps.append(splices.mean(axis=1))
    notes += (Note("splice", span_s=(start, end)) for start, end in splices.tolist())
    lengths, duration_s = _intervals_of(fetus, gaps), segments[-1].stop_s
    # A silence that has been confirmed as a pause needs no note.
    pauses = fetus.series.times[lengths > SILENCE_S] - SILENCE_S / 2
    notes += (n for n in fetus.silences if not in_spans(pauses, np.array([n.span_s])).any())
    if found > 1:
        notes[:0] = (Note("twins_uncertain", span_s=(at, at)) for at in uncertain)
    covered = float(np.nansum(lengths)) / duration_s if lengths.size else np.nan
    notes[:0] = coverage_notes(covered, found, settings)
    merged = joined(faults + notes)
    return Stitched(
        fetal_beat_time=fetus.series.times,
        fetal_beat_confidence=fetus.series.confidence,
        fetal_interval=lengths,
        maternal_beat_time=mother.times,
        maternal_interval=intervals(mother.times, LONGEST_MATERNAL_S, np.concatenate(gaps)),
        duration_s=duration_s,
        choices=tuple(fetus.choices),
        polarities=fetus.polarities,
        fetuses=found,
        reason="" if lengths.size else next((why for why, _ in reasons.most_common() if why), ""),
        leads=len(part.lead_faults),
        notes=tuple(replace(n, span_s=None) if n.span_s == (0, duration_s) else n for n in merged),
    )


def stitch_twin(
    segments: Sequence[Segment], parts: Iterable[Beats], settings: BeatSettings
) -> Stitched:
    """Join the beats of the other twin. There may be none."""
    return stitch(segments, parts, settings, rank=1)


def coverage_notes(covered: float, fetuses: int, settings: BeatSettings) -> Iterator[Note]:
    """Notes on low coverage by the fetal rate, and on an unexpected number of fetuses."""
    if covered < LEAST_COVERED:
        yield Note("signal_lost", {"share": min(1 - covered, 0.99)})
    if fetuses and fetuses != settings.fetuses:
        yield Note("second_fetus" if fetuses > settings.fetuses else "twin_not_found")


def without_beats(duration_s: float) -> Stitched:
    return replace(from_beats(np.empty(0), duration_s), fetuses=0)


def too_slow_for_beats(segments: Sequence[Segment]) -> Stitched:
    return replace(without_beats(segments[-1].stop_s), reason=TOO_SLOW)


def _intervals_of(fetus: JoinedFetus, gaps: list[Floats]) -> Floats:
    breaks, pauses = np.concatenate(gaps + fetus.lost), np.concatenate([[], *fetus.pauses])
    return fetal_intervals(fetus.series.times, breaks, pauses)


def from_beats(beats: Floats, duration_s: float) -> Stitched:
    """A record of which only the fetal beats are known.

    Without the signal, a long interval counts as lost if a sinus beat would fit in it.
    """
    nothing, whole = np.empty(0), np.diff(beats, prepend=np.nan)
    is_long, lengths = find_pauses(whole), fetal_intervals(beats, nothing)
    lengths[is_long & has_room_for_a_sinus_beat(whole)] = np.nan
    count = int(np.sum((is_long | np.isnan(lengths))[1:]))
    notes = (Note("long_intervals", {"count": count}),) if count else ()
    return Stitched(beats, np.ones(beats.size), lengths, nothing, nothing, duration_s, notes=notes)


def own_share(segment: Segment, signal: Floats, fs: float = WORKING_HZ) -> Floats:
    """A segment's signal without the margins that overlap its neighbours."""
    start = round((segment.own_start_s - segment.start_s) * fs)
    length = round(segment.own_stop_s * fs) - round(segment.own_start_s * fs)
    piece = signal[..., start : start + length]
    return np.pad(piece, [*[(0, 0)] * (piece.ndim - 1), (0, length - piece.shape[-1])], "edge")


def longest_fetal_s(usual_s: Floats | float) -> Floats:
    """The longest interval that doesn't count as signal loss, given the usual interval."""
    return np.fmin(np.fmax(NEARLY_AS_LONG * usual_s, LONGEST_FETAL_S), SLOWEST_FETAL_S)


def fetal_intervals(beats: Floats, breaks: Floats, pauses: ArrayLike = ()) -> Floats:
    """As `intervals`, for a fetal heart. ``pauses`` lie in intervals that hold no beat."""
    lengths = intervals(beats, LONGEST_PAUSE_S, breaks)
    usual = scipy.ndimage.median_filter(np.nan_to_num(lengths), NEIGHBOURS, mode="mirror")
    return np.where((lengths <= longest_fetal_s(usual)) | holds_any(beats, pauses), lengths, np.nan)


def intervals(beats: Floats, longest_s: float, breaks: Floats) -> Floats:
    """Each beat's distance from the one before, or NaN where that is too long or spans a break."""
    lengths = np.diff(beats, prepend=np.nan)
    return np.where(~holds_any(beats, breaks) & (lengths <= longest_s), lengths, np.nan)
