"""The ``beats`` stage: the fetal ECG of one segment, its beats, and how far to trust them.

The paper's methods and ``auto`` each have their own way to it.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, Variable, samples, single
from nsca_core.fetal.identity import Source
from nsca_core.fetal.judgement import doubtful_pauses, judge
from nsca_core.fetal.locking import rates_coincide
from nsca_core.fetal.selection import choose_source
from nsca_core.fetal.tracking import FS, SPACING_S, STEP
from nsca_core.fetal.verdict import NOTHING_STANDS_OUT, Verdict, no_beats
from nsca_core.settings import BeatSettings
from nsca_core.signals.windows import long_runs, runs
from nsca_core.stages.peaks import Filtered
from nsca_core.stages.separation import Separated
from nsca_core.stages.trains import Trains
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
class Beats:
    """Times are seconds from the segment's first sample."""

    fetal_ecg: Annotated[Floats, Variable("time", "uV", "Fetal ECG, scaled to its best lead")]
    beats: Annotated[Floats, Variable("fetal_beat", "s", "Fetal R peaks in the segment")]
    confidence: Annotated[Floats, Variable("fetal_beat", "1", "Confidence in each beat")]
    maternal_beats: Annotated[
        Floats, Variable("maternal_beat", "s", "Maternal R peaks in the segment")
    ]
    gaps: Annotated[Floats, Variable("gap edge", "s", "Start and end of stretches with no lead")]
    lost: Annotated[Floats, Variable("lost_beat", "s", "Where a fetal beat may be missing")]
    reason: str
    lead_faults: tuple[str, ...]
    notes: tuple[str, ...]


def pick_beats(filtered: Filtered, separated: Separated, settings: BeatSettings) -> Beats:
    """The paper's way: the most fetal of the separated sources, and its local peaks."""
    maternal = filtered.maternal_peaks
    if filtered.missing.all() or len(separated.sources) == 0:
        return _beats(filtered, np.zeros(filtered.signal.shape[1]), no_beats(NO_SIGNAL), maternal)
    source, found = choose_source(separated.sources, maternal, samples(settings.peak_window_s))
    size = np.abs(filtered.signal @ source).max() / (source @ source or 1)  # in its largest lead
    return _beats(filtered, size * source, found, maternal, separated.notes)


def track_beats(filtered: Filtered, trains: Trains, settings: BeatSettings) -> Beats:
    """The way of ``auto``: the likeliest beats of the fetal train, where they are the fetus's."""
    maternal = filtered.maternal_peaks if trains.mother_found else np.empty(0)
    peaks = weigh_peaks(trains.amplitude, trains.noise, FS, SPACING_S, trains.guide)
    found, kept = judge(peaks, trains.noise, trains.probability, maternal, settings.abstain)
    beats = STEP * found.beats[kept]
    notes = list(trains.notes)
    if beats.size and not trains.mother_found:
        notes.append(NO_MOTHER)
    if rates_coincide(STEP * found.beats, maternal) and (
        beats.size or Source.MOTHER in trains.source
    ):
        notes.append(COINCIDENT)
    lost = np.append(
        found.beats[~kept], doubtful_pauses(found.beats, trains.amplitude, trains.noise)
    )
    reason = _reason(filtered, trains)
    verdict = Verdict(beats, found.confidence[kept], reason, tuple(notes), STEP * lost)
    return _beats(filtered, trains.fetal_ecg, verdict, maternal)


def _reason(filtered: Filtered, trains: Trains) -> str:
    if filtered.missing.all():
        return NO_SIGNAL
    if not trains.mother_found:
        return NO_HEART
    return ONLY_MOTHER if Source.MOTHER in trains.source else NOTHING_STANDS_OUT


def _beats(
    filtered: Filtered, ecg: Floats, found: Verdict, maternal: Floats, notes: tuple[str, ...] = ()
) -> Beats:
    """Where every lead is missing, there is no ECG and no beat of either heart."""
    gaps = long_runs(np.all(filtered.missing, axis=0), samples(GAP_S))
    kept = _outside(gaps, found.peaks)
    return Beats(
        fetal_ecg=single(np.where(gaps, np.nan, ecg)),
        beats=found.peaks[kept] / WORKING_HZ,
        confidence=single(found.confidence[kept]),
        maternal_beats=maternal[_outside(gaps, maternal)] / WORKING_HZ,
        gaps=runs(gaps) / WORKING_HZ,
        lost=found.lost / WORKING_HZ,
        reason="" if kept.any() else found.reason,
        lead_faults=filtered.lead_faults,
        notes=filtered.notes + notes + found.notes,
    )


def _outside(gaps: Mask, peaks: Floats) -> Mask:
    return ~gaps[np.clip(np.rint(peaks).astype(int), 0, gaps.size - 1)]
