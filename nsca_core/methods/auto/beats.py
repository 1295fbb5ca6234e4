"""The ``beats`` stage: the beats of each fetal train, or the reason why there are none."""

from dataclasses import replace

import numpy as np

from nsca_core.arrays import WORKING_HZ
from nsca_core.measures.silence import Detection
from nsca_core.methods.auto.fetal_trains import Trains
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.judgement import judge
from nsca_core.methods.auto.parameters import DOUBT, FS, SPACING_S, STEP, Identifying
from nsca_core.pipeline import beats
from nsca_core.pipeline.beats import Beats, FetalBeats, fetal_beats, segment_beats
from nsca_core.pipeline.leads import Filtered, Innovation
from nsca_core.pipeline.notes import Note
from nsca_core.settings import BeatSettings
from nsca_core.tracking.locking import coinciding_rates, duplicated
from nsca_core.tracking.tracker import weigh_peaks
from nsca_core.tracking.twins import beat_together

DECLARE = "If the recording holds no mother, as with a scalp lead, set peaks.has_mother to false."
NO_HEART = f"No maternal heart was found, so no heart can be identified as fetal. {DECLARE}"
ONE_HEART = (
    "Only one heart was found, at {bpm:.0f} bpm, and a lone heart is taken as maternal. " + DECLARE
)
ONLY_MOTHER = "Only the mother was found: the other peaks are locked to her beats, or are as wide."


def track_beats(
    filtered: Filtered, left: Innovation, trains: Trains, settings: BeatSettings
) -> Beats:
    """Track the beats of each fetal train, and keep those that are judged to be fetal."""
    maternal = np.empty(0) if trains.is_lone else filtered.maternal_peaks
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
        doubtful = train.is_doubtful[np.rint(found.beats[kept]).astype(int)]
        at, confidence = STEP * found.beats[kept], found.confidence[kept] * (1 - DOUBT * doubtful)
        if doubtful.any():
            first_s, last_s = (at[doubtful][[0, -1]] / WORKING_HZ).tolist()
            notes.append(
                Note("no_mother" if trains.is_lone else "unfamiliar", {}, (first_s, last_s))
            )
        detection = Detection(train.amplitude, train.noise, FS, left.innovation)
        rejected = STEP * found.beats[~kept]
        fetuses.append(
            fetal_beats(
                filtered, train.fetal_ecg, train.pattern, at, confidence, detection, rejected
            )
        )
    if len(fetuses) > 1 and not beat_together(fetuses[0].beats, fetuses[1].beats):
        fetuses = [max(fetuses, key=lambda fetus: fetus.beats.size)]
    result = segment_beats(filtered, fetuses, maternal, _reason(filtered, trains), tuple(notes))
    return replace(result, uncertain=trains.uncertain) if len(fetuses) > 1 else result


def _reason(filtered: Filtered, trains: Trains) -> str:
    if filtered.missing.all():
        return beats.NO_SIGNAL
    if trains.is_lone:
        return NO_HEART
    intervals_s = np.diff(filtered.maternal_peaks) / WORKING_HZ
    if intervals_s.size and (bpm := 60 / np.median(intervals_s)) > Identifying.LONE_BPM:
        return ONE_HEART.format(bpm=bpm)
    return ONLY_MOTHER if Origin.MOTHER in trains.source else beats.NOTHING_STANDS_OUT
