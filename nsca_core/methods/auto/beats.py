"""The ``beats`` stage: the beats of each fetal train, or the reason why there are none."""

from dataclasses import replace

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask
from nsca_core.measures.silence import Detection
from nsca_core.methods.auto.classifier import FETAL_BPM, HEARTS, LEAST_PROBABILITY, Origin
from nsca_core.methods.auto.fetal_trains import Trains
from nsca_core.methods.auto.following import FEW_BEATS
from nsca_core.methods.auto.judgement import judge
from nsca_core.methods.auto.parameters import DOUBT, FS, SPACING_S, STEP
from nsca_core.methods.auto.weighting import noise_with_maternal_residue
from nsca_core.notes import Note
from nsca_core.settings import BeatSettings
from nsca_core.stages import beats
from nsca_core.stages.beats import Beats, FetalBeats, fetal_beats, segment_beats
from nsca_core.stages.inputs import Filtered, Innovation
from nsca_core.tracking.locking import coinciding_rates, duplicated
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import weigh_peaks
from nsca_core.tracking.twins import beat_together

DECLARE = "If the recording holds no mother, as with a scalp lead, set peaks.has_mother to false."
NO_HEART = "No maternal heart was found, so no heart can be identified as fetal."
ONE_HEART = "Only one heart was found, at {bpm:.0f} bpm, and a lone heart is taken as maternal."
ONLY_MOTHER = "Only the mother was found: the other peaks are locked to her beats, or are as wide."
HEART_OR_MACHINE = (
    "A regular source at {bpm:.0f} a minute was found, and may be a heart or a machine."
)
FETUS_OR_ADULT = (
    "A second heart at {bpm:.0f} bpm was found, and may be a sick fetus's or another adult's."
)
EITHER_HEART = (
    "Hearts at {adult:.0f} and {other:.0f} bpm were found. Either may be a sick fetus's, so neither"
    " is reported."
)
REMOVED = {
    Origin.MACHINE: "machine_clicks",
    Origin.MOVEMENT: "rhythmic_movement",
    Origin.MUSCLE: "muscle_spikes",
    Origin.ADULT: "second_adult",
}


def track_beats(
    filtered: Filtered, left: Innovation, trains: Trains, settings: BeatSettings
) -> Beats:
    """Track the beats of each fetal train, and keep those that are judged to be fetal."""
    maternal = np.empty(0) if trains.lacks_mother else filtered.maternal_peaks
    fetuses: list[FetalBeats] = []
    notes = list(trains.notes)
    for train in trains.fetuses:
        noise = noise_with_maternal_residue(train.noise, train.amplitude, maternal, train.guide)
        peaks = weigh_peaks(train.amplitude, noise, FS, SPACING_S, train.guide)
        found, kept = judge(peaks, train.noise, train.probability, maternal, settings.abstain)
        positions = STEP * found.beats  # at the working rate
        for other in fetuses:
            kept &= ~duplicated(positions, WORKING_HZ * other.beats)
        if kept.any() or Origin.MOTHER in trains.source:
            spans_s = coinciding_rates(positions, maternal) / WORKING_HZ
            notes += [Note("rates_coincide", span_s=(a, b)) for a, b in spans_s.tolist()]
        accepted, rejected = positions[kept], positions[~kept]
        confidence = found.confidence[kept]
        is_doubtful = train.is_doubtful[np.rint(found.beats[kept]).astype(int)]
        confidence[is_doubtful] *= 1 - DOUBT
        if is_doubtful.any():
            doubtful_s = (accepted[is_doubtful] / WORKING_HZ).tolist()
            notes.append(Note("unfamiliar", span_s=(doubtful_s[0], doubtful_s[-1])))
        detection = Detection(train.amplitude, train.noise, FS, left.innovation)
        fetus = fetal_beats(
            filtered, train.fetal_ecg, train.pattern, accepted, confidence, detection, rejected
        )
        fetuses.append(fetus)
    if len(fetuses) > 1 and not beat_together(fetuses[0].beats, fetuses[1].beats):
        fetuses = [max(fetuses, key=lambda fetus: fetus.beats.size)]
    beats_s = np.sort(np.concatenate([fetus.beats for fetus in fetuses]))
    mother_was_missed = filtered.maternal_peaks.size < FEWEST_FOR_TEMPLATE
    undecided = _undecided(trains, beats_s, mother_was_missed)
    notes += _notes_on_sources(trains, undecided)
    reason = beats.NO_SIGNAL if filtered.missing.all() else _reason(filtered, trains, undecided)
    result = segment_beats(filtered, fetuses, maternal, reason, tuple(notes))
    return replace(result, uncertain=trains.uncertain) if len(fetuses) > 1 else result


def _undecided(trains: Trains, beats_s: Floats, mother_was_missed: bool) -> Mask:
    """Which trains may be a heart that is not reported: regular ones with no fetus beside them.

    A sick heart can look like a machine or an adult's, so only a fetal heart at the same time
    shows that such a train is not the fetus.
    """
    is_regular = np.isin(trains.source, [Origin.MACHINE, Origin.MOVEMENT, Origin.ADULT])
    is_possible = trains.heart_probability > 1 - LEAST_PROBABILITY
    # If the maternal detector found nothing, an adult's train is maternal, or else a lone heart is.
    likeliest_mother = Origin.ADULT if Origin.ADULT in trains.source else Origin.FETUS
    is_maternal = (trains.source == likeliest_mother) & trains.lacks_mother & mother_was_missed
    first_s, last_s = trains.span.T
    spikes = (last_s - first_s) * trains.rate / 60
    fetal_count = np.searchsorted(beats_s, last_s) - np.searchsorted(beats_s, first_s)
    has_no_fetus = fetal_count < FEW_BEATS * spikes
    return (is_regular | is_possible) & ~is_maternal & has_no_fetus


def _notes_on_sources(trains: Trains, undecided: Mask) -> list[Note]:
    notes = []
    for source, is_undecided, span in zip(trains.source, undecided, trains.span, strict=True):
        may_be_maternal = source == Origin.ADULT and trains.lacks_mother
        if is_undecided or (source in REMOVED and not may_be_maternal):
            code = "unidentified" if is_undecided else REMOVED[source]
            notes.append(Note(code, span_s=tuple(span.tolist())))
    return notes


def _reason(filtered: Filtered, trains: Trains, undecided: Mask) -> str:
    """Why there are no fetal beats, should there be none."""
    intervals_s = np.diff(filtered.maternal_peaks) / WORKING_HZ
    maternal_bpm = 60 / np.median(intervals_s) if intervals_s.size else 0
    doubt = ""
    if undecided.any():  # describe the train that is most like a heart
        likeliest = np.argmax(np.where(undecided, trains.heart_probability, -1))
        sentence = FETUS_OR_ADULT if trains.source[likeliest] == Origin.ADULT else HEART_OR_MACHINE
        doubt = sentence.format(bpm=trains.rate[likeliest])
    if trains.lacks_mother and all(heart in trains.source for heart in HEARTS):
        other, adult = (trains.rate[trains.source == heart][0] for heart in HEARTS)
        sentences = [EITHER_HEART.format(adult=adult, other=other)]
    elif trains.lacks_mother:
        sentences = [doubt, NO_HEART, DECLARE]
    elif maternal_bpm > FETAL_BPM and Origin.ADULT not in trains.source:
        sentences = [doubt, ONE_HEART.format(bpm=maternal_bpm), DECLARE]
    elif doubt:
        sentences = [doubt]
    else:
        nothing = ONLY_MOTHER if Origin.MOTHER in trains.source else beats.NOTHING_STANDS_OUT
        sentences = [nothing, DECLARE if maternal_bpm else ""]
    return " ".join(sentences).strip()
