"""The ``trains`` stage of ``auto``: find the non-maternal spike trains, and pick the fetal one."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import INDEX_BITS, Floats, Mask, Variable, rounded
from nsca_core.methods.auto.features import measure_heart
from nsca_core.methods.auto.following import Following, follow_fetuses
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.parameters import FS, STEP, Identifying
from nsca_core.methods.auto.residual import Residual
from nsca_core.methods.auto.trains import Train
from nsca_core.methods.paper.step5d_fusion import Epochs, union
from nsca_core.pipeline.leads import Filtered, Innovation, Leads
from nsca_core.pipeline.notes import Note, Notes
from nsca_core.settings import BeatSettings, PeakSettings, SeparationSettings
from nsca_core.tracking.parameters import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.twins import qrs_pattern

ARTEFACT_NOTES = {
    Origin.MACHINE: "machine_clicks",
    Origin.MOVEMENT: "rhythmic_movement",
    Origin.MUSCLE: "muscle_spikes",
}


@dataclass(frozen=True)
class FetalTrain:
    """The output of the filter that is matched to one fetus."""

    fetal_ecg: Annotated[Floats, Variable("time", "uV", "Fetal ECG, scaled to its best lead")]
    amplitude: Annotated[
        Floats, Variable("search_time", "1", "Matched filter at 250 Hz; a usual beat is 1")
    ]
    noise: Annotated[Floats, Variable("search_time", "1", "Standard deviation of its noise")]
    probability: Annotated[
        Floats, Variable("search_time", "1", "Probability that the filter's train is a fetus")
    ]
    is_doubtful: Annotated[
        Mask, Variable("search_time", "1", "The train is a lone heart, or unlike known fetuses")
    ]
    guide: Annotated[Floats, Variable("guide_beat", "1", "Positions of that train's beats")]
    pattern: Annotated[Floats, Variable("lead qrs_lag", "uV", "Median QRS complex")]


@dataclass(frozen=True)
class Trains:
    """All trains found. ``fetuses`` has the most probably fetal one, then any twin."""

    source: Annotated[NDArray[Any], Variable("train", "1", "What made the train")]
    span: Annotated[Floats, Variable("train edge", "s", "First and last spike of the train")]
    rate: Annotated[Floats, Variable("train", "bpm", "Mean rate of the train")]
    uncertain: Annotated[Floats, Variable("doubt", "s", "Where the twins may change places")]
    fetuses: tuple[FetalTrain, ...]
    is_lone: bool  # the recording should hold a mother, and she was not found
    notes: Notes


def find_trains(
    leads: Leads,
    filtered: Filtered,
    left: Innovation,
    epochs: Epochs,
    settings: SeparationSettings,
    beats: BeatSettings,
    peaks: PeakSettings,
) -> Trains:
    """Search the innovation. If it has no fetus, test whether the "maternal" heart is fetal."""
    maternal = filtered.maternal_peaks
    is_found = maternal.size >= FEWEST_FOR_TEMPLATE
    mother = measure_heart(filtered.signal, maternal) if is_found else None
    with_mother = np.where(filtered.missing, 0, filtered.signal)
    signal = left.innovation if settings.input == "innovation" else with_mother
    residual = Residual(
        signal=signal,
        missing=filtered.missing,
        epochs=union(epochs.epochs),
        changes=filtered.changes,
        maternal_peaks=maternal,
        mother=mother,
        recorded=leads.signal,
        recorded_hz=leads.fs_hz,
        has_mother=peaks.has_mother,
    )
    state = follow_fetuses(residual, beats.fetuses)
    if not peaks.has_mother or (mother and state.traces[0].found):
        return _result(state, residual)
    # A lone heart is taken as maternal. Only in a single lead can the maternal ECG be invisible.
    in_one_lead = np.sum(~filtered.missing.all(axis=1)) + len(leads.chest) == 1
    slow = _slow_sources(state)
    if mother is None:  # the maternal ECG may be masked by an artefact, and so be one of the trains
        may_be_fetal = in_one_lead or bool(slow - {Origin.NOISE, Origin.RESIDUE, Origin.MUSCLE})
        return _result(state, residual, may_be_fetal and _rests_at_a_fetal_rate(state))
    if (in_one_lead or Origin.ADULT in slow) and mother.resting_bpm > Identifying.LONE_BPM:
        alone = replace(residual, signal=with_mother, maternal_peaks=maternal[:0], mother=None)
        if _rests_at_a_fetal_rate(lone := follow_fetuses(alone, beats.fetuses)):
            return _result(lone, alone)
    return _result(state, residual)


def _slow_sources(state: Following) -> set[Origin]:
    """The sources of the trains that have an adult's rate."""
    slow = (train for _, train in state.trains if train.features.rate_bpm < Identifying.LONE_BPM)
    return {train.identity.source for train in slow}


def _rests_at_a_fetal_rate(state: Following) -> bool:
    fetal = (train for _, train in state.trains if train.identity.source == Origin.FETUS)
    return min((train.features.resting_bpm for train in fetal), default=0) > Identifying.LONE_BPM


def _result(state: Following, residual: Residual, may_be_fetal: bool = True) -> Trains:
    is_lone = residual.has_mother and residual.mother is None
    spans = [((part.start + train.spikes[[0, -1]]) / FS).tolist() for part, train in state.trains]
    trains = [train for _, train in state.trains]
    coded = zip(map(_note_code, trains), spans, strict=True)
    notes = [Note(code, span_s=(a, b)) for code, (a, b) in coded if code]
    if len(state.traces) > 1 and not residual.has_mother:
        notes.append(Note("two_hearts"))
    fetuses = (
        FetalTrain(
            fetal_ecg=rounded(trace.ecg),
            amplitude=rounded(trace.amplitude),
            noise=rounded(trace.noise, INDEX_BITS),
            probability=trace.probability * may_be_fetal,
            is_doubtful=trace.is_novel | is_lone,
            guide=trace.beats,
            pattern=qrs_pattern(residual.signal, STEP * trace.beats),
        )
        for trace in state.traces
    )
    return Trains(
        source=np.array([train.identity.source.value for train in trains], dtype=str),
        span=np.reshape(spans, (-1, 2)),
        rate=np.array([train.features.rate_bpm for train in trains]),
        uncertain=np.array(state.uncertain) / FS,
        fetuses=tuple(fetuses),
        is_lone=is_lone,
        notes=tuple(notes),
    )


def _note_code(train: Train) -> str:
    if train.identity.source == Origin.FETUS and train.features.periodicity > Identifying.PERIODIC:
        return "perfect_time"
    if train.identity.source == Origin.ADULT and train.features.relative_rate:
        return "second_adult"
    return ARTEFACT_NOTES.get(train.identity.source, "")
