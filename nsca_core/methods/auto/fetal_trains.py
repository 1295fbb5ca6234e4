"""The ``trains`` stage of ``auto``: find the non-maternal spike trains, and pick the fetal one."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import INDEX_BITS, Floats, Mask, Variable, rounded
from nsca_core.methods.auto.classifier import FETAL_BPM, Origin
from nsca_core.methods.auto.features import Features, measure_heart
from nsca_core.methods.auto.following import Following, follow_fetuses
from nsca_core.methods.auto.parameters import FS, STEP
from nsca_core.methods.auto.search import Heart, Residual
from nsca_core.methods.paper.step5b_epochs import Epochs, union
from nsca_core.notes import Note, Notes
from nsca_core.settings import BeatSettings, PeakSettings, SeparationSettings
from nsca_core.stages.inputs import Filtered, Innovation, Leads
from nsca_core.tracking.anatomy import ANATOMY_ABSENT, ANATOMY_SEEN
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.twins import qrs_pattern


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
    is_doubtful: Annotated[Mask, Variable("search_time", "1", "The train is unlike known fetuses")]
    guide: Annotated[Floats, Variable("guide_beat", "1", "Positions of that train's beats")]
    pattern: Annotated[Floats, Variable("lead qrs_lag", "uV", "Median QRS complex")]


@dataclass(frozen=True)
class Trains:
    """All trains found. ``fetuses`` has the most probably fetal one, then any twin."""

    source: Annotated[NDArray[Any], Variable("train", "1", "What made the train")]
    span: Annotated[Floats, Variable("train edge", "s", "First and last spike of the train")]
    rate: Annotated[Floats, Variable("train", "bpm", "Mean rate of the train")]
    heart_probability: Annotated[Floats, Variable("train", "1", "Probability that it is a heart")]
    uncertain: Annotated[Floats, Variable("doubt", "s", "Where the twins may change places")]
    fetuses: tuple[FetalTrain, ...]
    lacks_mother: bool  # the recording should hold a mother, and none was found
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
    mother = measure_heart(filtered.signal, filtered.missing, maternal) if is_found else None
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
    # A fast "maternal" heart with a slow adult beneath it, and no fetus, may itself be fetal.
    is_fast = mother and mother.resting_bpm > FETAL_BPM
    if is_fast and not state.traces[0].found and _has_a_slow_adult(state):
        whole = replace(residual, signal=with_mother, maternal_peaks=maternal[:0], mother=None)
        again = follow_fetuses(whole, beats.fetuses)
        if _has_both_hearts(again):
            return _result(again, whole)
    result = _result(state, residual)
    if mother and _is_a_machine(mother, state):
        return replace(result, lacks_mother=True)
    return result


def _features(state: Following, source: Origin) -> list[Features]:
    return [train.features for _, train in state.trains if train.identity.source == source]


def _is_a_machine(mother: Heart, state: Following) -> bool:
    """Whether the train taken as maternal shows no anatomy, while another adult's does."""
    deviations = [adult.anatomy_deviations for adult in _features(state, Origin.ADULT)]
    return mother.anatomy.least < ANATOMY_ABSENT and any(d > ANATOMY_SEEN for d in deviations)


def _has_a_slow_adult(state: Following) -> bool:
    return any(adult.rate_bpm < FETAL_BPM for adult in _features(state, Origin.ADULT))


def _has_both_hearts(state: Following) -> bool:
    """Whether the mother is among the trains, and every fetal one is too fast to be maternal."""
    slowest = min((fetus.resting_bpm for fetus in _features(state, Origin.FETUS)), default=0)
    return slowest > FETAL_BPM and _has_a_slow_adult(state)


def _result(state: Following, residual: Residual) -> Trains:
    # Without the mother, a lone heart can't be identified as fetal.
    is_lone = residual.lacks_mother and not _has_both_hearts(state)
    trains = [train for _, train in state.trains]
    spans = [part.start + train.spikes[[0, -1]] for part, train in state.trains]
    fetuses = (
        FetalTrain(
            fetal_ecg=rounded(trace.ecg),
            amplitude=rounded(trace.amplitude),
            noise=rounded(trace.noise, INDEX_BITS),
            probability=np.zeros_like(trace.probability) if is_lone else trace.probability,
            is_doubtful=trace.is_novel,
            guide=trace.beats,
            pattern=qrs_pattern(residual.signal, STEP * trace.beats),
        )
        for trace in state.traces
    )
    return Trains(
        source=np.array([train.identity.source.value for train in trains], dtype=str),
        span=np.reshape(spans, (-1, 2)) / FS,
        rate=np.array([train.features.rate_bpm for train in trains]),
        heart_probability=np.array([train.identity.heart_probability for train in trains]),
        uncertain=np.array(state.uncertain) / FS,
        fetuses=tuple(fetuses),
        lacks_mother=residual.lacks_mother,
        notes=(Note("two_hearts"),) if len(state.traces) > 1 and not residual.has_mother else (),
    )
