"""The ``trains`` stage of ``auto``: find the non-maternal spike trains, and pick the fetal one."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import INDEX_BITS, Floats, Variable, rounded
from nsca_core.methods.auto.features import measure_heart
from nsca_core.methods.auto.following import Following, follow_fetuses
from nsca_core.methods.auto.identity import PERIODIC, Origin, could_be_fetal
from nsca_core.methods.auto.parameters import FS, STEP
from nsca_core.methods.auto.residual import Residual
from nsca_core.methods.auto.trains import Train
from nsca_core.methods.paper.step5d_fusion import Epochs, union
from nsca_core.pipeline.leads import Filtered, Innovation, Leads
from nsca_core.pipeline.notes import Note, Notes
from nsca_core.settings import BeatSettings, SeparationSettings
from nsca_core.tracking.twins import qrs_pattern

ARTEFACTS = {Origin.MACHINE: "machine_clicks", Origin.MUSCLE: "muscle_spikes"}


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
    guide: Annotated[Floats, Variable("guide_beat", "1", "Positions of that train's beats")]
    pattern: Annotated[Floats, Variable("lead qrs_lag", "uV", "Median QRS complex")]


@dataclass(frozen=True)
class Trains:
    """The list of trains. ``fetuses`` has the most fetal one, and then its twin if it has one."""

    source: Annotated[NDArray[Any], Variable("train", "1", "What made the train")]
    span: Annotated[Floats, Variable("train edge", "s", "First and last spike of the train")]
    rate: Annotated[Floats, Variable("train", "bpm", "Mean rate of the train")]
    uncertain: Annotated[Floats, Variable("doubt", "s", "Where the twins may change places")]
    fetuses: tuple[FetalTrain, ...]
    mother_found: bool
    notes: Notes


def find_trains(
    leads: Leads,
    filtered: Filtered,
    left: Innovation,
    epochs: Epochs,
    settings: SeparationSettings,
    beats: BeatSettings,
) -> Trains:
    """Search the innovation. If it has no fetus, test whether the "maternal" heart is fetal."""
    peaks = filtered.maternal_peaks
    mother = measure_heart(filtered.signal, peaks) if peaks.size >= 3 else None
    with_mother = np.where(filtered.missing, 0, filtered.signal)
    signal = left.innovation if settings.input == "innovation" else with_mother
    residual = Residual(
        signal=signal,
        missing=filtered.missing,
        epochs=union(epochs.epochs),
        changes=filtered.changes,
        maternal_peaks=peaks,
        mother=mother,
        recorded=leads.signal,
        recorded_hz=leads.fs_hz,
    )
    state = follow_fetuses(residual, beats.fetuses)
    if not state.traces[0].found and mother and could_be_fetal(mother) > 0.5:
        alone = replace(residual, maternal_peaks=peaks[:0], mother=None).with_signal(with_mother)
        if (lone := follow_fetuses(alone, beats.fetuses)).traces[0].found:
            state, residual = lone, alone
    return _result(state, residual)


def _result(state: Following, residual: Residual) -> Trains:
    spans = [((part.start + train.spikes[[0, -1]]) / FS).tolist() for part, train in state.trains]
    trains = [train for _, train in state.trains]
    coded = zip(map(_note_code, trains), spans, strict=True)
    fetuses = (
        FetalTrain(
            fetal_ecg=rounded(trace.ecg),
            amplitude=rounded(trace.amplitude),
            noise=rounded(trace.noise, INDEX_BITS),
            probability=trace.probability,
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
        mother_found=residual.mother is not None,
        notes=tuple(Note(code, span_s=(a, b)) for code, (a, b) in coded if code),
    )


def _note_code(train: Train) -> str:
    if train.identity.source == Origin.FETUS and train.features.periodicity > PERIODIC.middle:
        return "perfect_time"
    return ARTEFACTS.get(train.identity.source, "")
