"""The ``stitch`` stage: one series of beats and one fetal ECG from those of the segments."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, Variable
from nsca_core.measures.scoring import match
from nsca_core.signals.segments import Segment
from nsca_core.stages.beats import Beats

REFRACTORY_S = 0.15  # two beats closer than this across a cut are one
LONGEST_FETAL_S, LONGEST_MATERNAL_S = 1.35, 2.0  # a longer interval is a pause or lost signal
LARGEST_SHIFT_S = 0.025  # half of a fetal QRS


@dataclass(frozen=True)
class Stitched:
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
    polarities: tuple[int, ...]
    duration_s: float
    reason: str
    lead_faults: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def status(self) -> str:
        return "ok" if self.fetal_beat_time.size else "no_fetal_signal"

    def remarks(self, leads: Sequence[str]) -> tuple[str, ...]:
        """A sentence for each faulty one of the named leads, and then the notes."""
        faults = zip(leads, self.lead_faults, strict=True)
        return (*(f"Lead {name}: {fault}." for name, fault in faults if fault), *self.notes)


def stitch(segments: Sequence[Segment], parts: Iterable[Beats]) -> Stitched:
    """Join the segments' beats. Only two neighbours are in memory at a time."""
    fetal, confidence, maternal = np.empty(0), np.empty(0, np.float32), np.empty(0)
    polarities, gaps, faults, notes = list[int](), [], [], list[str]()
    lost: list[Floats] = []
    reasons = Counter[str]()
    previous: tuple[Segment, Beats] | None = None
    for segment, part in zip(segments, parts, strict=True):
        polarities.append(polarities[-1] * _agreement(*previous, segment, part) if previous else 1)
        new = _aligned(segment.start_s + part.beats, fetal)
        old, fresh = _hand_over(fetal, new, segment.own_start_s)
        fetal = np.append(fetal[old], new[fresh])
        confidence = np.append(confidence[old], part.confidence[fresh])
        new = _aligned(segment.start_s + part.maternal_beats, maternal)
        old, fresh = _hand_over(maternal, new, segment.own_start_s)
        maternal = np.append(maternal[old], new[fresh])
        gaps.append(segment.start_s + part.gaps.mean(axis=1))
        times = segment.start_s + part.lost
        lost.append(times[(times >= segment.own_start_s) & (times < segment.own_stop_s)])
        reasons[part.reason] += 1
        faults.append(part.lead_faults)
        notes.extend(part.notes)
        previous = segment, part
    breaks = np.sort(np.concatenate(gaps))
    fetal_intervals = intervals(fetal, LONGEST_FETAL_S, np.sort(np.concatenate(gaps + lost)))
    covered = np.nansum(fetal_intervals) / segments[-1].stop_s
    if fetal.size and covered < 0.5:
        notes.insert(0, f"The fetal signal is lost for {min(1 - covered, 0.99):.0%} of the time.")
    return Stitched(
        fetal_beat_time=fetal,
        fetal_beat_confidence=confidence,
        fetal_interval=fetal_intervals,
        maternal_beat_time=maternal,
        maternal_interval=intervals(maternal, LONGEST_MATERNAL_S, breaks),
        polarities=tuple(polarities),
        duration_s=segments[-1].stop_s,
        reason="" if fetal.size else next((why for why, _ in reasons.most_common() if why), ""),
        lead_faults=tuple(_overall(lead) for lead in zip(*faults, strict=True)),
        notes=tuple(dict.fromkeys(notes)),
    )


def from_beats(beats: Floats, duration_s: float) -> Stitched:
    """A record of which only the fetal beats are known."""
    nothing = np.empty(0)
    lengths = intervals(beats, LONGEST_FETAL_S, nothing)
    return Stitched(
        beats, np.ones(beats.size), lengths, nothing, nothing, (), duration_s, "", (), ()
    )


def joined_ecg(
    segments: Sequence[Segment], parts: Iterable[Beats], polarities: Sequence[int]
) -> Iterator[Floats]:
    """The record's fetal ECG at the working rate, one segment's share at a time."""
    for segment, part, polarity in zip(segments, parts, polarities, strict=True):
        start = round((segment.own_start_s - segment.start_s) * WORKING_HZ)
        length = ecg_length(segment.own_stop_s) - ecg_length(segment.own_start_s)
        piece = polarity * part.fetal_ecg[start : start + length]
        yield np.pad(piece, (0, length - piece.size), mode="edge")


def ecg_length(duration_s: float) -> int:
    """The number of samples that `joined_ecg` gives for a record."""
    return round(duration_s * WORKING_HZ)


def intervals(beats: Floats, longest_s: float, breaks: Floats) -> Floats:
    """Each beat's distance from the one before, or NaN where that is too long or spans a break."""
    lengths = np.diff(beats, prepend=np.nan)
    unbroken = np.diff(np.searchsorted(breaks, beats), prepend=0) == 0
    return np.where(unbroken & (lengths <= longest_s), lengths, np.nan)


def _agreement(before: Segment, old: Beats, segment: Segment, new: Beats) -> int:
    """-1 if two neighbours show the stretch that they share upside down, else 1."""
    shared = old.fetal_ecg[round((segment.start_s - before.start_s) * WORKING_HZ) :]
    return -1 if np.nansum(shared * new.fetal_ecg[: shared.size]) < 0 else 1


def _aligned(new: Floats, old: Floats) -> Floats:
    """``new`` moved to the point of the QRS that ``old`` marks, by the beats that both hold."""
    if new.size == 0:
        return new
    old = old[np.searchsorted(old, new[0] - 1) :]
    ours, theirs = match(new, old)
    if ours.size < 3:
        return new
    return new + np.clip(np.median(old[theirs] - new[ours]), -LARGEST_SHIFT_S, LARGEST_SHIFT_S)


def _hand_over(old: Floats, new: Floats, cut_s: float) -> tuple[Mask, Mask]:
    """Which beats to keep of each side. A beat right on the cut is kept once."""
    kept = old < cut_s + REFRACTORY_S
    last = old[kept][-1] if kept.any() else -np.inf
    return kept, new > max(last + REFRACTORY_S, cut_s - REFRACTORY_S)


def _overall(faults: Sequence[str]) -> str:
    """A lead's fault over the record, from its fault in each segment."""
    fault = next((fault for fault in faults if fault), "")
    return f"{fault} (in part of the record)" if fault and set(faults) != {fault} else fault
