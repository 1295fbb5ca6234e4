"""The ``beats`` stage: the fetal ECG of one segment, its beats, and how far to trust them.

The paper's methods and ``auto`` each have their own way to it.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, Variable, samples, single
from nsca_core.fetal.identity import Source
from nsca_core.fetal.judgement import doubtful_pauses, judge
from nsca_core.fetal.locking import duplicated, rates_coincide
from nsca_core.fetal.selection import choose_source
from nsca_core.fetal.tracking import FS, SPACING_S, STEP
from nsca_core.fetal.twins import beat_together, qrs_pattern
from nsca_core.fetal.verdict import NOTHING_STANDS_OUT, Verdict, no_beats
from nsca_core.settings import BeatSettings
from nsca_core.signals.windows import long_runs, runs
from nsca_core.stages.peaks import Filtered
from nsca_core.stages.separation import Separated
from nsca_core.stages.trains import Trains
from nsca_core.tracking.shapes import scale_to_largest_lead
from nsca_core.tracking.tracker import weigh_peaks

GAP_S = 0.1  # a shorter hole in every lead hides no whole beat, and is bridged

NO_SIGNAL = "Every lead is flat or missing."
NO_HEART = "No maternal heart was found, and no heart that is fetal by its rate and QRS width."
ONLY_MOTHER = "Only the mother was found: the other peaks are locked to her beats, or are as wide."
NO_MOTHER = (
    "No maternal heart was found. This heart counts as fetal by its rate and QRS width alone, so "
    "check the sampling rate and where the leads were placed."
)
COINCIDENT = "The fetal and maternal rates coincide in places: check the beats there."


@dataclass(frozen=True)
class FetalBeats:
    """One fetus. Times are seconds from the segment's first sample."""

    fetal_ecg: Annotated[Floats, Variable("time", "uV", "Fetal ECG, scaled to its best lead")]
    beats: Annotated[Floats, Variable("fetal_beat", "s", "Fetal R peaks in the segment")]
    confidence: Annotated[Floats, Variable("fetal_beat", "1", "Confidence in each beat")]
    lost: Annotated[Floats, Variable("lost_beat", "s", "Where a fetal beat may be missing")]
    pattern: Annotated[Floats, Variable("lead qrs_lag", "uV", "Median QRS complex")]


@dataclass(frozen=True)
class Beats:
    """``fetuses`` has one entry, which may hold no beats, or two for twins."""

    fetuses: tuple[FetalBeats, ...]
    maternal_beats: Annotated[
        Floats, Variable("maternal_beat", "s", "Maternal R peaks in the segment")
    ]
    gaps: Annotated[Floats, Variable("gap edge", "s", "Start and end of stretches with no lead")]
    changes: Annotated[
        Integers, Variable("change", "1", "Changes of the mixture, as positions on the time axis")
    ]
    uncertain: Annotated[Floats, Variable("doubt", "s", "Where the twins may change places")]
    reason: str
    lead_faults: tuple[str, ...]
    notes: tuple[str, ...]


def pick_beats(filtered: Filtered, separated: Separated, settings: BeatSettings) -> Beats:
    """For the paper's methods: the most fetal of the separated sources, and its local peaks."""
    maternal = filtered.maternal_peaks
    source, found = np.zeros(filtered.signal.shape[1], np.float32), no_beats(NO_SIGNAL)
    if len(separated.sources) and not filtered.missing.all():
        source, found = choose_source(separated.sources, maternal, samples(settings.peak_window_s))
    pattern = qrs_pattern(filtered.signal, found.peaks)
    ecg = source * scale_to_largest_lead(qrs_pattern(source[None], found.peaks)[0], pattern)
    fetus = _fetus(filtered, ecg, found, pattern)
    return _beats(filtered, [fetus], maternal, found.reason, separated.notes + found.notes)


def track_beats(filtered: Filtered, trains: Trains, settings: BeatSettings) -> Beats:
    """For ``auto``: the likeliest beats of each fetal train, where they are a fetus's."""
    maternal = filtered.maternal_peaks if trains.mother_found else np.empty(0)
    fetuses: list[FetalBeats] = []
    notes = list(trains.notes)
    for train in trains.fetuses:
        peaks = weigh_peaks(train.amplitude, train.noise, FS, SPACING_S, train.guide)
        found, kept = judge(peaks, train.noise, train.probability, maternal, settings.abstain)
        for other in fetuses:
            kept &= ~duplicated(STEP * found.beats, WORKING_HZ * other.beats)
        if rates_coincide(STEP * found.beats, maternal) and (
            kept.any() or Source.MOTHER in trains.source
        ):
            notes.append(COINCIDENT)
        pauses = doubtful_pauses(found.beats, train.amplitude, train.noise)
        lost = STEP * np.append(found.beats[~kept], pauses)
        verdict = Verdict(STEP * found.beats[kept], found.confidence[kept], lost=lost)
        fetuses.append(_fetus(filtered, train.fetal_ecg, verdict, train.pattern))
    if len(fetuses) > 1 and not beat_together(fetuses[0].beats, fetuses[1].beats):
        fetuses = [max(fetuses, key=lambda fetus: fetus.beats.size)]
    if fetuses[0].beats.size and not trains.mother_found:
        notes.append(NO_MOTHER)
    beats = _beats(filtered, fetuses, maternal, _reason(filtered, trains), tuple(notes))
    return replace(beats, uncertain=trains.uncertain) if len(fetuses) > 1 else beats


def _reason(filtered: Filtered, trains: Trains) -> str:
    if filtered.missing.all():
        return NO_SIGNAL
    if not trains.mother_found:
        return NO_HEART
    return ONLY_MOTHER if Source.MOTHER in trains.source else NOTHING_STANDS_OUT


def _fetus(filtered: Filtered, ecg: Floats, found: Verdict, pattern: Floats) -> FetalBeats:
    gaps = _gaps(filtered)
    kept = _outside(gaps, found.peaks)
    return FetalBeats(
        fetal_ecg=single(np.where(gaps, np.nan, ecg)),
        beats=found.peaks[kept] / WORKING_HZ,
        confidence=single(found.confidence[kept]),
        lost=found.lost / WORKING_HZ,
        pattern=pattern,
    )


def _beats(
    filtered: Filtered,
    fetuses: list[FetalBeats],
    maternal: Floats,
    reason: str,
    notes: tuple[str, ...],
) -> Beats:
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
    )


def _gaps(filtered: Filtered) -> Mask:
    """Where every lead is missing. There is no ECG there, and no beat of any heart."""
    return long_runs(np.all(filtered.missing, axis=0), samples(GAP_S))


def _outside(gaps: Mask, peaks: Floats) -> Mask:
    return ~gaps[np.clip(np.rint(peaks).astype(int), 0, gaps.size - 1)]
