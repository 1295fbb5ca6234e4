"""Track each fetus over a whole segment, then again after each change of the mixture."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import Floats, Mask, samples, single
from nsca_core.methods.auto.parameters import (
    FETUS,
    FS,
    LONGEST_INTERVAL,
    REACH,
    STEP,
    Identifying,
    Listing,
    Refitting,
)
from nsca_core.methods.auto.residual import Residual
from nsca_core.methods.auto.trains import ARTEFACTS, FetalFit, Train, list_trains
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import around, moving_mean, runs, stretches, widened, within
from nsca_core.tracking.parameters import Twins
from nsca_core.tracking.shapes import average_beat, scale_to_largest_lead
from nsca_core.tracking.twins import Appearance, identify_twins, qrs_pattern, similarity


@dataclass
class Trace:
    """The current estimate of one fetus. All but ``ecg`` is at the tracker's rate."""

    amplitude: Floats
    noise: Floats
    probability: Floats
    is_novel: Mask
    ecg: Floats
    beats: Floats = field(default_factory=lambda: np.empty(0))
    evidence: Floats = field(default_factory=lambda: np.empty(0))  # of each beat

    @classmethod
    def blank(cls, residual: Residual) -> "Trace":
        zeros = np.zeros((3, residual.epochs[::STEP].size), np.float32)
        ecg = np.zeros(residual.epochs.size, np.float32)
        return cls(zeros[0], zeros[1] + 1, zeros[2], zeros[2] > 0, ecg)

    @property
    def found(self) -> bool:
        return bool(self.probability.max() > Identifying.LEAST_PROBABILITY)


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
    for part in searched if len(searched) > 1 else ():
        if part.stop - part.start >= Refitting.SHORTEST_SEARCH:
            _search(state, residual, part, fetuses)
    for trace in [trace for trace in state.traces if trace.found]:
        for part in _weak_stretches(trace, searched):
            _search(state, residual, part, fetuses)
    if fetuses == len(state.traces) == 1 and _changes_shape(state, residual):
        return follow_fetuses(residual, 2)  # a local filter may have tracked a faint twin
    return state


def _changes_shape(state: Following, residual: Residual) -> bool:
    """Whether a local filter found a different QRS pattern although the mixture is unchanged."""
    beats, changes = STEP * state.traces[0].beats, residual.changes
    for start, stop in {(STEP * part.start, STEP * part.stop) for part, _ in state.trains}:
        same_mixture = np.searchsorted(changes, beats) == np.searchsorted(changes, start + STEP)
        inside = _inside(beats, slice(start, stop))
        sides = beats[inside], beats[same_mixture & ~inside]
        if min(map(len, sides)) >= Refitting.NEIGHBOURS:
            patterns = (qrs_pattern(residual.signal, side) for side in sides)
            if similarity(*patterns) < Twins.SAME_HEART:
                return True
    return False


def _weak_stretches(trace: Trace, searched: list[slice]) -> list[slice]:
    """The longest stretches of missing or weak beats, except those already ``searched`` whole."""
    evidence = moving_mean(trace.evidence, Refitting.NEIGHBOURS)
    fetal = trace.probability[np.rint(trace.beats).astype(int)] > Identifying.LEAST_PROBABILITY
    usual = np.quantile(evidence[fetal], Refitting.USUAL_QUANTILE)
    good = trace.beats[fetal & (evidence > usual - Refitting.EVIDENCE_DROP)]
    covered = around(good, samples(FETUS.slow_s / 2, FS), trace.amplitude.size)
    weak = widened(~covered, Refitting.MARGIN)
    spans = [
        slice(part.start + start, part.start + stop)
        for part in searched
        for start, stop in runs(weak[part]).tolist()
        if Refitting.LONGEST_LOSS <= stop - start < part.stop - part.start
    ]
    return sorted(spans, key=lambda span: span.start - span.stop)[: Refitting.MOST_SEARCHES]


def _search(state: Following, residual: Residual, part: slice, fetuses: int) -> None:
    """Search one stretch, and copy its fetal fits into the traces if they score higher."""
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
    current = sum(trace.evidence[_inside(trace.beats, part)].sum() for trace in traces)
    gain = sum(_evidence(fit.train).sum() for fit in fits) - current
    replaces = bool(fits) and (is_whole or after_a_change or gain > Refitting.LEAST_GAIN)
    if is_whole or replaces:
        state.trains += [(part, train) for train in listing.trains]
    if replaces:
        for trace, fit in zip(traces, fits, strict=True):
            _update_trace(trace, fit, stretch, part)
        state.uncertain += [] if certain else [part.start]
    elif not (fits or is_whole):
        for train in listing.trains:
            _give_way(state, part, train)


def _give_way(state: Following, part: slice, train: Train) -> None:
    """Where only an artefact is left, give up the fetal filter, which would pass that too."""
    span = slice(*(part.start + np.rint(train.spikes[[0, -1]]).astype(int) + [0, REACH]))
    beats = np.concatenate([trace.beats for trace in state.traces])
    is_alone = _inside(beats, span).sum() < Refitting.FEW_BEATS * train.features.count
    if is_alone and train.identity.source in ARTEFACTS:
        state.trains.append((part, train))
        for trace in state.traces:
            trace.probability[span] *= around(trace.beats, REACH, trace.probability.size)[span]


def _match_twins(
    traces: list[Trace], fits: list[FetalFit], residual: Residual, part: slice
) -> tuple[tuple[int, ...], bool]:
    """Match fits to traces, using the traces' beats before the stretch, or else those in it."""
    known = [trace.beats[trace.beats < part.start][-Twins.RECENT_BEATS :] for trace in traces]
    is_first = not any(beats.size for beats in known)
    if is_first:
        known = [trace.beats[_inside(trace.beats, part)] for trace in traces]
    new = [part.start + fit.train.candidate.track.beats for fit in fits]
    before, now = (
        [Appearance(qrs_pattern(residual.signal, STEP * beats), beats) for beats in side]
        for side in (known, new)
    )
    order, certain = identify_twins(before, now)
    return order, certain or is_first


def _inside(beats: Floats, part: slice) -> Mask:
    return (beats >= part.start) & (beats < part.stop)


def _evidence(train: Train) -> Floats:
    """Each beat's log-likelihood ratio for a fetal heart, without the cost of a new start."""
    found = train.candidate.track
    starts = np.diff(found.beats, prepend=-np.inf) > LONGEST_INTERVAL
    return train.identity.fetal_probability * np.where(starts, 0, found.gains)


def _update_trace(trace: Trace, fit: FetalFit, stretch: Residual, part: slice) -> None:
    candidate, outside = fit.train.candidate, ~_inside(trace.beats, part)
    trace.amplitude[part], trace.noise[part] = candidate.amplitude, candidate.noise
    trace.probability[part] = fit.train.identity.fetal_probability
    trace.is_novel[part] = fit.train.identity.is_novel
    trace.ecg[STEP * part.start : STEP * part.stop] = _fetal_ecg(fit, stretch)
    beats = np.append(trace.beats[outside], part.start + candidate.track.beats)
    order = np.argsort(beats)
    trace.beats = beats[order]
    trace.evidence = np.append(trace.evidence[outside], _evidence(fit.train))[order]


def _fetal_ecg(fit: FetalFit, residual: Residual) -> Floats:
    """The fetal source, scaled to its amplitude and polarity in the lead where it is largest.

    It uses a purely spatial filter, because the matched filter distorts the waveform.
    """
    ecg, beats = np.zeros(fit.signal.shape[1], np.float32), STEP * fit.train.candidate.track.beats
    for part in stretches(residual.changes, ecg.size):
        signal = fit.signal[:, part]
        beat = average_beat(signal, within(beats, part), STEP * REACH)
        weights = gevd(covariance(beat), covariance(signal))[0][:, :1].ravel()
        if weights.size:
            ecg[part] = single(weights * scale_to_largest_lead(weights @ beat, beat)) @ signal
    return ecg
