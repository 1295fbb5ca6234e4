"""Track each fetus over a whole segment, then again after each change of the mixture."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.methods.auto.fetal_trace import (
    Trace,
    beat_evidence,
    lie_in,
    stretches_of_one_shape,
    update_trace,
    weak_stretches,
)
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.parameters import (
    REACH,
    STEP,
    Identifying,
    Listing,
    Refitting,
)
from nsca_core.methods.auto.residual import Residual
from nsca_core.methods.auto.trains import ARTEFACTS, FetalFit, Train, list_trains
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import (
    around,
    stretches,
    within,
)
from nsca_core.tracking.parameters import Twins
from nsca_core.tracking.twins import Appearance, identify_twins, qrs_pattern, similarity


@dataclass
class Following:
    """A trace for the fetus and one for any twin, and every train with the stretch that it is in.

    At the positions in ``uncertain``, the twins could not be told apart.
    """

    traces: list[Trace]
    trains: list[tuple[slice, Train]] = field(default_factory=list)
    uncertain: list[int] = field(default_factory=list)


def follow_fetuses(residual: Residual, fetuses: int) -> Following:
    """Search the whole residual, each stretch of constant mixture, then where beats are weak.

    A global filter is fitted to more beats, but a local one fits its stretch better. The beats'
    evidence decides between them. ``fetuses`` is the number to expect.
    """
    length, state = residual.epochs[::STEP].size, Following([Trace.blank(residual)])
    _search(state, residual, slice(0, length), fetuses)
    searched = stretches(residual.changes // STEP, length)
    fruitless = []
    for part in searched if len(searched) > 1 else ():
        if part.stop - part.start >= Refitting.SHORTEST_SEARCH:
            _search(state, residual, part, fetuses)
            fruitless += [] if state.traces[0].found else [part]
    for part in fruitless if state.traces[0].found else ():  # a known fetus needs less proof
        _search(state, residual, part, fetuses)
    for trace in [trace for trace in state.traces if trace.found]:
        for part in stretches_of_one_shape(trace, searched):
            _search(state, residual, part, fetuses, is_suspect=True)
        for part in weak_stretches(trace, searched) if trace.found else ():
            _search(state, residual, part, fetuses)
    if fetuses == len(state.traces) == 1 and _changes_shape(state, residual):
        return follow_fetuses(residual, 2)  # a local filter may have tracked a faint twin
    return state


def _changes_shape(state: Following, residual: Residual) -> bool:
    """Whether a local filter found a different QRS pattern although the mixture is unchanged."""
    trace, changes = state.traces[0], residual.changes
    beats = STEP * trace.beats[trace.is_fetal]
    for start, stop in {(STEP * part.start, STEP * part.stop) for part, _ in state.trains}:
        same_mixture = np.searchsorted(changes, beats) == np.searchsorted(changes, start + STEP)
        inside = lie_in(beats, slice(start, stop))
        sides = beats[inside], beats[same_mixture & ~inside]
        if min(map(len, sides)) >= Refitting.NEIGHBOURS:
            patterns = (qrs_pattern(residual.signal, side) for side in sides)
            if similarity(*patterns) < Twins.SAME_HEART:
                return True
    return False


def _search(
    state: Following, residual: Residual, part: slice, fetuses: int, is_suspect: bool = False
) -> None:
    """Search one stretch, and copy its fetal fits into the traces if they score higher.

    In a suspect stretch, the traces' beats may themselves turn out to be an artefact.
    """
    stretch = residual.part(slice(STEP * part.start, STEP * part.stop))
    if residual.mother and stretch.maternal_peaks.size < 2:
        return  # where maternal beats were missed, the strongest train would be maternal
    hints = [within(state.traces[0].beats, part)]
    listing = list_trains(stretch, hints, max(fetuses, len(state.traces)))
    is_whole = part.stop - part.start == state.traces[0].amplitude.size
    # Each further search is another chance for an artefact, so a first finding has to be sure.
    least = Identifying.LEAST_PROBABILITY if state.traces[0].found else Listing.SURE
    fits = [fit for fit in listing.fits if is_whole or fit.train.identity.fetal_probability > least]
    if len(fits) > len(state.traces):
        state.traces.append(Trace.blank(residual))
    order, certain = tuple(range(len(fits))), True
    if fits and len(state.traces) > 1 and not is_whole:
        order, certain = _match_twins(state.traces, fits, residual, part)
    traces = [state.traces[number] for number in order]
    # A global filter can switch from one twin to the other where the mixture changes.
    after_a_change = len(fits) > 1 and part.start in (0, *(residual.changes // STEP))
    current = sum(trace.evidence[lie_in(trace.beats, part)].sum() for trace in traces)
    gain = sum(beat_evidence(fit.train).sum() for fit in fits) - current
    replaces = bool(fits) and (is_whole or after_a_change or gain > Refitting.LEAST_GAIN)
    if is_whole or replaces:
        state.trains += [(part, train) for train in listing.trains]
    if replaces:
        for trace, fit in zip(traces, fits, strict=True):
            update_trace(trace, fit, stretch, part)
        state.uncertain += [] if certain else [part.start]
    elif not (fits or is_whole):
        for train in listing.trains:
            if train.identity.source == Origin.FETUS:  # it gives no beats, and so gets a warning
                state.trains.append((part, train))
            elif train.identity.source in ARTEFACTS:
                _give_way(state, part, train, is_suspect)


def _give_way(state: Following, part: slice, train: Train, is_suspect: bool) -> None:
    """Where only an artefact is left, give up the fetal filter, which would pass that too."""
    spikes = part.start + train.spikes
    span = slice(max(round(spikes[0]) - REACH, 0), round(spikes[-1]) + REACH)
    beats = np.concatenate([trace.beats[trace.is_fetal] for trace in state.traces])
    is_no_heart = train.identity.heart_probability < 1 - Identifying.LEAST_PROBABILITY
    if is_suspect and (is_no_heart or train.features.count >= Refitting.ENOUGH_TO_PROVE):
        beats = beats[np.abs(distance_to_nearest(beats, spikes)) > REACH]
    if lie_in(beats, span).sum() < Refitting.FEW_BEATS * train.features.count:
        state.trains.append((part, train))
        for trace in state.traces:
            trace.probability[span] *= around(beats, REACH, trace.probability.size)[span]


def _match_twins(
    traces: list[Trace], fits: list[FetalFit], residual: Residual, part: slice
) -> tuple[tuple[int, ...], bool]:
    """Match fits to traces, using the traces' beats before the stretch, or else those in it."""
    known = [trace.beats[trace.beats < part.start][-Twins.RECENT_BEATS :] for trace in traces]
    is_first = not any(beats.size for beats in known)
    if is_first:
        known = [trace.beats[lie_in(trace.beats, part)] for trace in traces]
    new = [part.start + fit.train.candidate.track.beats for fit in fits]
    before, now = (
        [Appearance(qrs_pattern(residual.signal, STEP * beats), beats) for beats in side]
        for side in (known, new)
    )
    order, certain = identify_twins(before, now)
    return order, certain or is_first
