"""The output of every method: the fetal ECG of one segment, its beats, and their confidence."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, Variable, as_float32, samples
from nsca_core.measures.pauses import find_pauses, has_room_for_a_sinus_beat
from nsca_core.measures.silence import Detection, long_intervals, silences
from nsca_core.notes import Notes
from nsca_core.signals.windows import long_runs, runs
from nsca_core.stages.inputs import Filtered, MixtureChanges

GAP_S = 0.1  # a shorter dropout of all leads can't hide a whole beat, and is interpolated

NO_SIGNAL = "Every lead is flat or missing."
NOTHING_STANDS_OUT = "No train of fetal beats stands out from the noise."


@dataclass(frozen=True)
class FetalBeats:
    """One fetus. Times are seconds from the segment's first sample."""

    fetal_ecg: Annotated[Floats, Variable("time", "uV", "Fetal ECG, scaled to its best lead")]
    beats: Annotated[Floats, Variable("fetal_beat", "s", "Fetal R peaks in the segment")]
    confidence: Annotated[Floats, Variable("fetal_beat", "1", "Confidence in each beat")]
    lost: Annotated[Floats, Variable("lost_beat", "s", "Where a fetal beat may be missing")]
    pauses: Annotated[Floats, Variable("pause", "s", "Middle of long intervals that hold no beat")]
    silences: Annotated[Floats, Variable("silence edge", "s", "Longer stretches that hold none")]
    pattern: Annotated[Floats, Variable("lead qrs_lag", "uV", "Median QRS complex")]


@dataclass(frozen=True)
class Beats:
    """``fetuses`` has one entry, which may hold no beats, or two for twins."""

    fetuses: tuple[FetalBeats, ...]
    maternal_beats: Annotated[
        Floats, Variable("maternal_beat", "s", "Maternal R peaks in the segment")
    ]
    gaps: Annotated[Floats, Variable("gap edge", "s", "Start and end of stretches with no lead")]
    changes: MixtureChanges
    uncertain: Annotated[Floats, Variable("doubt", "s", "Where the twins may change places")]
    reason: str
    lead_faults: tuple[str, ...]
    notes: Notes
    leads_are_intact: bool = False


def fetal_beats(
    filtered: Filtered,
    ecg: Floats,
    qrs: Floats,
    peaks: Floats,
    confidence: Floats,
    detection: Detection,
    rejected: Floats,
) -> FetalBeats:
    """One fetus of a segment, without any beats in gaps.

    Args:
        filtered: The segment's leads and maternal peaks.
        ecg: The fetal ECG.
        qrs: Its median QRS complex in each lead.
        peaks: The fetal R peaks, in samples.
        confidence: The confidence in each.
        detection: The signal in which they were found, which tells a pause from a lost beat.
        rejected: The peaks that the method left out, in samples. A beat may be missing there.
    """
    gaps = _gaps(filtered)
    kept = _outside(gaps, peaks)
    # A beat can go unseen where a lead drops out or returns, and where the mixture changes.
    dropouts = np.flatnonzero(np.diff(filtered.missing, axis=1).any(axis=0))
    disturbed_s = np.union1d(dropouts, filtered.changes) / WORKING_HZ
    beats_s, maternal_s = peaks[kept] / WORKING_HZ, filtered.maternal_peaks / WORKING_HZ
    middles_s, is_silent = long_intervals(beats_s, detection, maternal_s, disturbed_s)
    return FetalBeats(
        fetal_ecg=as_float32(np.where(gaps, np.nan, ecg)),
        beats=beats_s,
        confidence=as_float32(confidence[kept]),
        lost=np.append(rejected / WORKING_HZ, middles_s[~is_silent]),
        pauses=middles_s[is_silent],
        silences=silences(beats_s, detection, disturbed_s),
        pattern=qrs,
    )


def given_beats(filtered: Filtered, ecg: Floats, qrs: Floats, beats_s: Floats) -> FetalBeats:
    """One fetus from a user's beats, which carry no confidence and no marks of pauses or losses."""
    gaps = _gaps(filtered)
    beats_s = beats_s[_outside(gaps, beats_s * WORKING_HZ)]
    intervals = np.diff(beats_s, prepend=np.nan)
    may_hide_a_beat = find_pauses(intervals) & has_room_for_a_sinus_beat(intervals)
    return FetalBeats(
        fetal_ecg=as_float32(np.where(gaps, np.nan, ecg)),
        beats=beats_s,
        confidence=np.ones(beats_s.size, np.float32),
        lost=(beats_s - intervals / 2)[may_hide_a_beat],
        pauses=np.empty(0),
        silences=np.empty((0, 2)),
        pattern=qrs,
    )


def segment_beats(
    filtered: Filtered, fetuses: list[FetalBeats], maternal: Floats, reason: str, notes: Notes
) -> Beats:
    """All hearts of a segment. ``reason`` is kept only if there is no fetal beat."""
    gaps = _gaps(filtered)
    return Beats(
        fetuses=tuple(fetuses),
        maternal_beats=maternal[_outside(gaps, maternal)] / WORKING_HZ,
        gaps=runs(gaps) / WORKING_HZ,
        changes=filtered.changes,
        uncertain=np.empty(0),
        reason="" if fetuses[0].beats.size else reason,
        lead_faults=filtered.lead_faults,
        notes=filtered.notes + notes,
        leads_are_intact=filtered.is_intact,
    )


def _gaps(filtered: Filtered) -> Mask:
    """Where every lead is missing. There is no ECG there, and no beat of any heart."""
    return long_runs(np.all(filtered.missing, axis=0), samples(GAP_S))


def _outside(gaps: Mask, peaks: Floats) -> Mask:
    return ~gaps[np.clip(np.rint(peaks).astype(int), 0, gaps.size - 1)]
