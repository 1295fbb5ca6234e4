"""The ``score`` stage: a record's beats against its reference, unless that marks the mother."""

from dataclasses import asdict, dataclass
from math import nan
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Variable
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.scoring import f1_of, maternal_confusion, score
from nsca_core.notes import Note, Notes
from nsca_core.settings import ScoreSettings
from nsca_core.stages.inputs import Reference

MATERNAL_MATCH_F1 = 80.0  # fetal beats match the mother's by chance with an F1 of 10 to 25
FETAL_INTERVAL_S = 0.55  # 109 bpm
OVERHANG_S = 1.0  # if most reference beats lie further past the end, their unit is wrong


@dataclass(frozen=True)
class Assessment:
    reference_beat_time: Annotated[Floats, Variable("reference_beat", "s", "Reference beats")]
    f1: float = nan
    se: float = nan
    ppv: float = nan
    hrm: float = nan
    timing_error: float = nan
    success_rate: float = nan
    ppa: float = nan
    maternal_confusion: float = nan
    notes: Notes = ()


def assess(
    heart: FetalHeart, given: Reference, twin: FetalHeart | None = None, *, settings: ScoreSettings
) -> Assessment:
    """Score the fetal beats. A bad reference gives a note and no score, rather than an error."""
    reference = _own_reference(heart, given, twin)
    if reference.size == 0 and given.beats.size:
        return Assessment(reference, notes=(Note("reference_of_twin"),))
    if given.problem:
        note = Note("reference_unreadable", {"problem": given.problem})
        return Assessment(reference, notes=(note,))
    if reference.size == 0:
        return Assessment(reference)
    if np.mean(reference > heart.duration_s + OVERHANG_S) > 0.5:
        return Assessment(reference[:0], notes=(Note("reference_beyond_end"),))
    if not given.surely_fetal and marks_the_mother(heart, reference):
        return Assessment(reference[:0], notes=(Note("reference_of_mother"),))
    scores = score(heart.fetal_beat_time, reference, settings.tolerance_s)
    confusion = maternal_confusion(heart.fetal_beat_time, reference, heart.maternal_beat_time)
    return Assessment(reference, **asdict(scores), maternal_confusion=confusion, notes=given.notes)


def _own_reference(heart: FetalHeart, given: Reference, twin: FetalHeart | None) -> Floats:
    """This twin's reference, under the pairing of twins and references that scores better."""
    other = twin.fetal_beat_time if twin else np.empty(0)
    if other.size == given.twin_beats.size == 0:
        return given.beats
    pairings = (given.beats, given.twin_beats), (given.twin_beats, given.beats)
    ours = heart.fetal_beat_time
    return max(pairings, key=lambda pair: f1_of(ours, pair[0]) + f1_of(other, pair[1]))[0]


def marks_the_mother(heart: FetalHeart, reference: Floats) -> bool:
    """Whether the reference beats are the maternal ones. They may go on beyond ``heart``."""
    # If the method mistook the fetus for the mother, that must still score badly. So a reference
    # at a fetal rate counts as maternal only if an even faster heart was also found.
    inside = reference[reference < heart.duration_s]
    if inside.size < 2 or f1_of(heart.maternal_beat_time, inside) < MATERNAL_MATCH_F1:
        return False
    slow = np.median(np.diff(reference)) > FETAL_INTERVAL_S
    return bool(slow or heart.fetal_beat_time.size > inside.size)
