"""The beats of ``auto``: tracked once more, and kept only where they are surely the fetus's."""

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.fetal.locking import independence, locked, rates_coincide
from nsca_core.fetal.tracking import EAGER, FETUS, FS, HEARD, STEP, noise_level
from nsca_core.fetal.verdict import Verdict, no_beats
from nsca_core.tracking.shapes import WIDER, average_beat, mean_frequency
from nsca_core.tracking.tracker import Track, track

LEAST_BEATS = 5
LEAST_INDEPENDENCE = 0.4
# Log-likelihood a beat of a plain heart. It is asked of a run below 100 bpm, which is rare in a
# fetus and common in a moving electrode.
PLAIN, SLOW = 6.0, samples(0.6, FS)
# No second lead can confirm a train in a single one. It must then be plain, or larger than this
# share of her QRS, which a canceller may leave behind.
LEFTOVER = 0.08
QRS = samples(0.06)

NO_MOTHER = (
    "No maternal heart is heard, so these leads hold no abdominal ECG in which a fetal heart "
    "could be told from the mother's."
)
ONLY_MOTHER = "Only the mother is heard: the other peaks are locked to her beats."
TOO_FAINT = "The one usable lead shows no more than a faint trace beside the mother's ECG."
NOT_FETAL = "The second heart is slower and wider than the first, so it is no fetal heart."
COINCIDENT = "The fetal and maternal rates coincide in places: check the beats there."


def judge(
    amplitude: Floats, guide: Floats, leads: Floats, missing: Mask, hers: Floats, abstain: bool
) -> Verdict:
    """The beats in ``amplitude``, the output of the filter that was matched to the ``guide`` beats.

    ``hers`` are the maternal peaks in ``leads``. Without ``abstain``, a heart is taken as given.
    """
    if abstain and hers.size == 0:
        return no_beats(NO_MOTHER)
    noise = noise_level(amplitude, hers)
    found = track(amplitude, noise, FS, FETUS if abstain else EAGER, guide=guide, confidence=True)
    notes = (COINCIDENT,) if rates_coincide(STEP * found.beats, hers) else ()
    if abstain:
        found = found.only(_in_heard_runs(found))
        if found.beats.size == 0:
            return no_beats()
        if independence(STEP * found.beats, hers) < LEAST_INDEPENDENCE:
            return no_beats(ONLY_MOTHER)
        if doubt := _doubt_of_shape(found, leads, missing, hers):
            return no_beats(doubt)
        found = found.only(~locked(STEP * found.beats, hers))
    return Verdict(STEP * found.beats, found.confidence, ONLY_MOTHER, notes)


def _in_heard_runs(found: Track) -> Mask:
    """The beats of unbroken runs that have the evidence of a heart, and enough for their start."""
    kept = np.zeros(found.beats.size, dtype=bool)
    breaks = np.flatnonzero(np.diff(found.beats) > FETUS.longest_s * FS) + 1
    for run in np.split(np.arange(kept.size), breaks):
        if run.size >= LEAST_BEATS:
            interval = np.mean(np.diff(found.beats[run]))
            needed = PLAIN if interval > SLOW else HEARD * interval / FS
            kept[run] = np.mean(found.gains[run[1:]]) > needed - FETUS.start / run.size
    return kept


def _doubt_of_shape(found: Track, leads: Floats, missing: Mask, hers: Floats) -> str:
    peaks = STEP * found.beats
    fetal, maternal = (average_beat(leads, at, QRS) for at in (peaks, hers))
    size = np.ptp(fetal, axis=1).max() / np.ptp(maternal, axis=1).max()
    alone = np.sum(~missing.all(axis=1)) == 1
    if alone and size < LEFTOVER and np.mean(found.gains) < PLAIN:
        return TOO_FAINT
    slower = np.median(np.diff(peaks)) > np.median(np.diff(hers))
    wider = mean_frequency(fetal, WORKING_HZ) < WIDER * mean_frequency(maternal, WORKING_HZ)
    return NOT_FETAL if slower and wider else ""
