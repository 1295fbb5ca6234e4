"""The ``trains`` stage of ``auto``: the trains of spikes beside the mother's, and the fetal one."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import INDEX_BITS, Floats, Variable, rounded
from nsca_core.fetal.features import measure_heart
from nsca_core.fetal.following import Trace, follow_fetus
from nsca_core.fetal.identity import CLOCKWORK, Source, could_be_fetal
from nsca_core.fetal.residual import Residual
from nsca_core.fetal.tracking import FS
from nsca_core.fetal.trains import Train
from nsca_core.nonstationarity.fusion import union
from nsca_core.settings import SeparationSettings
from nsca_core.stages.ekf import Cancelled
from nsca_core.stages.fusion import Epochs
from nsca_core.stages.ingest import Leads
from nsca_core.stages.peaks import Filtered

ARTEFACTS = {
    Source.MACHINE: "Clicks of a machine were found, and removed as an artefact.",
    Source.MUSCLE: "Muscle spikes were found, and removed as an artefact.",
}
PERFECT_TIME = "The beats keep perfect time, as no living heart does: they may come from a machine."


@dataclass(frozen=True)
class Trains:
    """The list of trains, and the output of the filter that is matched to the most fetal one."""

    source: Annotated[NDArray[Any], Variable("train", "1", "What made the train")]
    span: Annotated[Floats, Variable("train edge", "s", "First and last spike of the train")]
    rate: Annotated[Floats, Variable("train", "bpm", "Mean rate of the train")]
    fetal_ecg: Annotated[Floats, Variable("time", "uV", "Fetal ECG, scaled to its best lead")]
    amplitude: Annotated[
        Floats, Variable("search_time", "1", "Matched filter at 250 Hz; a usual beat is 1")
    ]
    noise: Annotated[Floats, Variable("search_time", "1", "Standard deviation of its noise")]
    probability: Annotated[
        Floats, Variable("search_time", "1", "Probability that the filter's train is a fetus")
    ]
    guide: Annotated[Floats, Variable("guide_beat", "1", "Positions of that train's beats")]
    mother_found: bool
    notes: tuple[str, ...]


def find_trains(
    leads: Leads,
    filtered: Filtered,
    cancelled: Cancelled,
    epochs: Epochs,
    settings: SeparationSettings,
) -> Trains:
    """Search the innovation. A sole heart that was taken for the mother's may yet be a fetus's."""
    peaks = filtered.maternal_peaks
    mother = measure_heart(filtered.signal, peaks) if peaks.size >= 3 else None
    with_mother = np.where(filtered.missing, 0, filtered.signal)
    signal = cancelled.innovation if settings.input == "innovation" else with_mother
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
    trace = follow_fetus(residual)
    if not trace.found and mother and could_be_fetal(mother) > 0.5:
        alone = replace(residual, maternal_peaks=peaks[:0], mother=None)
        if (lone := follow_fetus(alone.with_signal(with_mother))).found:
            trace, mother = lone, None
    return _result(trace, mother is not None)


def _result(trace: Trace, mother_found: bool) -> Trains:
    spans = [(part.start + train.spikes[[0, -1]]) / FS for part, train in trace.trains]
    return Trains(
        source=np.array([train.identity.source.value for _, train in trace.trains], dtype=str),
        span=np.reshape(spans, (-1, 2)),
        rate=np.array([train.features.rate_bpm for _, train in trace.trains]),
        fetal_ecg=rounded(trace.ecg),
        amplitude=rounded(trace.amplitude),
        noise=rounded(trace.noise, INDEX_BITS),
        probability=trace.probability,
        guide=trace.beats,
        mother_found=mother_found,
        notes=tuple(dict.fromkeys(filter(None, (_note(train) for _, train in trace.trains)))),
    )


def _note(train: Train) -> str:
    if train.identity.source == Source.FETUS and train.features.clockwork > CLOCKWORK.middle:
        return PERFECT_TIME
    return ARTEFACTS.get(train.identity.source, "")
