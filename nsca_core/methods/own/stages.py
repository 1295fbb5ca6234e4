"""The stages around a user's function, for one segment."""

import sys
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, samples
from nsca_core.errors import BadRecord
from nsca_core.measures.scoring import match
from nsca_core.methods.auto.stages import cancellation_for
from nsca_core.methods.own.loading import Detector, described, name_of
from nsca_core.methods.paper.algorithm import step_1
from nsca_core.notes import Note
from nsca_core.pipeline.stage import Stage
from nsca_core.settings import Settings
from nsca_core.signals.filtering import bridged
from nsca_core.signals.windows import stack, typical_size
from nsca_core.stages.beats import Beats, given_beats, segment_beats
from nsca_core.stages.inputs import Filtered, Innovation, Leads

HALF_QRS = samples(0.03)
OVERHANG_S = 0.1  # a beat may be placed this far beyond the signal's ends, and is then left out
MOST_BPM = 600.0  # on average: twice what any heart reaches
MOST_MATERNAL = 0.5  # of the beats; by chance, up to a quarter of fetal beats match a maternal one
NO_BEATS = "The method returned no beats."


def stages(detector: Detector, leads: str, settings: Settings) -> list[Stage]:
    cancellation = cancellation_for(settings)
    inputs = leads, "peaks", cancellation.name
    return [step_1(leads), cancellation, Stage("beats", detect, inputs, Beats, detector=detector)]


def detect(leads: Leads, filtered: Filtered, rest: Innovation, detector: Detector) -> Beats:
    """Run the user's detector. The fetal ECG is the residual lead with the highest SNR."""
    beats_s = _call(detector, leads)
    peaks = beats_s * WORKING_HZ
    qrs = np.zeros((len(rest.innovation), 2 * HALF_QRS + 1), np.float32)
    if peaks.size:
        qrs = np.median(stack(rest.innovation, peaks, HALF_QRS), axis=1)
    best = np.argmax(np.ptp(qrs, axis=1) / (typical_size(rest.innovation) + 1e-30))
    fetus = given_beats(filtered, rest.innovation[best], qrs, beats_s)
    maternal, _ = match(beats_s, filtered.maternal_peaks / WORKING_HZ)
    notes = (Note("maternal_beats"),) if maternal.size > MOST_MATERNAL * beats_s.size else ()
    return segment_beats(filtered, [fetus], filtered.maternal_peaks, NO_BEATS, notes)


def _call(detector: Detector, leads: Leads) -> Floats:
    signal = bridged(leads.signal, ~np.isfinite(leads.signal)).astype(float)  # a private copy
    duration_s, method = signal.shape[1] / leads.fs_hz, f"The method {name_of(detector)}"
    try:
        with redirect_stdout(sys.stderr):  # the standard output is for results
            returned = detector(signal, leads.fs_hz)
    except (Exception, SystemExit) as error:
        raise BadRecord(
            f"{method} raised {described(error)}. Correct it, and run again."
        ) from error
    problem = _problem_with(returned, duration_s)
    if problem:
        raise BadRecord(f"{method} returned {problem}. It must return the beats' times in seconds.")
    times = np.unique(np.asarray(returned, dtype=float))
    return times[(times >= 0) & (times < duration_s)]


def _problem_with(returned: Any, duration_s: float) -> str:
    """What is wrong with a detector's return value, or an empty string if it is beat times."""
    try:
        times = np.asarray(returned)
    except ValueError:
        return f"a {type(returned).__name__} of several things"
    if times.dtype.kind == "b":
        return "true and false values"
    if returned is None:
        return "None"
    if times.dtype.kind not in "fiu" or times.ndim == 0:
        return f"one {type(returned).__name__}, not a list of numbers"
    if sum(size > 1 for size in times.shape) > 1:
        return f"an array of shape {times.shape}"
    if not np.isfinite(times).all():
        return "NaN or an infinite value"
    if times.size and not -OVERHANG_S <= times.min() <= times.max() <= duration_s + OVERHANG_S:
        problem = f"values from {times.min():g} to {times.max():g} for {duration_s:g} s of signal"
        if times.max() > 10 * duration_s:
            problem += ", as if they were sample numbers"
        return problem
    if times.size > MOST_BPM * duration_s / 60:
        return f"{times.size} beats for {duration_s:g} s of signal, more than any heart has"
    if np.unique(times).size < times.size / 2:
        return "the same few values again and again"
    return ""
