"""The ``beats`` stage: the beats of each fetal train, or the reason why there are none."""

from dataclasses import replace

import numpy as np

from nsca_core.arrays import WORKING_HZ
from nsca_core.methods.auto.fetal_trains import Trains
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.judgement import doubtful_pauses, judge
from nsca_core.methods.auto.parameters import FS, SPACING_S, STEP
from nsca_core.pipeline import beats
from nsca_core.pipeline.beats import Beats, FetalBeats, fetal_beats, segment_beats
from nsca_core.pipeline.leads import Filtered
from nsca_core.pipeline.notes import Note
from nsca_core.settings import BeatSettings
from nsca_core.tracking.locking import coinciding_rates, duplicated
from nsca_core.tracking.tracker import weigh_peaks
from nsca_core.tracking.twins import beat_together

NO_HEART = "No maternal heart was found, and no heart that is fetal by its rate and QRS width."
ONLY_MOTHER = "Only the mother was found: the other peaks are locked to her beats, or are as wide."


def track_beats(filtered: Filtered, trains: Trains, settings: BeatSettings) -> Beats:
    """Track the beats of each fetal train, and keep those that are judged to be fetal."""
    maternal = filtered.maternal_peaks if trains.mother_found else np.empty(0)
    fetuses: list[FetalBeats] = []
    notes = list(trains.notes)
    for train in trains.fetuses:
        peaks = weigh_peaks(train.amplitude, train.noise, FS, SPACING_S, train.guide)
        found, kept = judge(peaks, train.noise, train.probability, maternal, settings.abstain)
        for other in fetuses:
            kept &= ~duplicated(STEP * found.beats, WORKING_HZ * other.beats)
        if kept.any() or Origin.MOTHER in trains.source:
            spans_s = coinciding_rates(STEP * found.beats, maternal) / WORKING_HZ
            notes += [Note("rates_coincide", span_s=(a, b)) for a, b in spans_s.tolist()]
        pauses = doubtful_pauses(found.beats, train.amplitude, train.noise)
        lost = STEP * np.append(found.beats[~kept], pauses)
        at, confidence = STEP * found.beats[kept], found.confidence[kept]
        fetuses.append(fetal_beats(filtered, train.fetal_ecg, at, confidence, lost, train.pattern))
    if len(fetuses) > 1 and not beat_together(fetuses[0].beats, fetuses[1].beats):
        fetuses = [max(fetuses, key=lambda fetus: fetus.beats.size)]
    if fetuses[0].beats.size and not trains.mother_found:
        notes.append(Note("no_mother"))
    result = segment_beats(filtered, fetuses, maternal, _reason(filtered, trains), tuple(notes))
    return replace(result, uncertain=trains.uncertain) if len(fetuses) > 1 else result


def _reason(filtered: Filtered, trains: Trains) -> str:
    if filtered.missing.all():
        return beats.NO_SIGNAL
    if not trains.mother_found:
        return NO_HEART
    return ONLY_MOTHER if Origin.MOTHER in trains.source else beats.NOTHING_STANDS_OUT
