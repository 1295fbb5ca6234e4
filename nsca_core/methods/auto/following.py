"""Track each fetus over a whole segment, then again wherever its filter stops fitting."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import Floats, Integers, Mask, as_float32, samples
from nsca_core.methods.auto.classifier import LEAST_PROBABILITY, Origin
from nsca_core.methods.auto.parameters import FETUS, FS, LONGEST_INTERVAL, REACH, STEP
from nsca_core.methods.auto.search import Residual
from nsca_core.methods.auto.trains import ARTEFACTS, SURE_FETUS, FetalFit, Train, list_trains
from nsca_core.separation.spatial import covariance, leading_weights
from nsca_core.signals import windows
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.tracking import twins
from nsca_core.tracking.shapes import SHORTEST_SHAPE_RUN, average_beat, scale_to_largest_lead

SHORTEST_SEARCH = samples(2.5, FS)  # holds five intervals
NEIGHBOURS = 7  # beats in about 3 s, over which their evidence is averaged
EVIDENCE_DROP = 3.0  # beats are weak where that average drops by half the evidence of a clear beat
MARGIN = samples(1.5, FS)  # searched to either side of weak beats
USUAL_QUANTILE = 0.75  # the drop is from the upper quartile, since many beats may be weak
LONGEST_LOSS = samples(6.0, FS)  # a longer weak stretch, margins included, gets its own search
STRAY_BEATS = 0.2  # for each beat in runs of a second shape: the most that may be out of place
MOST_SEARCHES = 8  # a limit on the time that a segment can take
# The log-likelihood that a local filter must gain to replace the current one. The margin
# offsets overfitting: the local filter is the best of several, and is fitted to fewer beats.
LEAST_GAIN = 10.0
ENOUGH_TO_PROVE = 20  # beats: fewer seldom prove a heart, so an uncertain class keeps them
FEW_BEATS = 0.2  # for each spike of an artefact: with fewer, the fetus is lost beneath it


class Trace:
    """The current estimate of one fetus. All but ``ecg`` is at the tracker's rate."""

    def __init__(self, residual: Residual) -> None:
        length = residual.epochs[::STEP].size
        self.amplitude, self.noise = np.zeros(length, np.float32), np.ones(length, np.float32)
        self.probability = np.zeros(length, np.float32)
        self.is_novel = np.zeros(length, dtype=bool)
        self.ecg = np.zeros(residual.epochs.size, np.float32)
        self.beats: Floats = np.empty(0)
        self.evidence: Floats = np.empty(0)  # of each beat
        self.is_odd: Mask = np.empty(0, dtype=bool)  # it has a second shape

    @property
    def is_fetal(self) -> Mask:
        """For each beat."""
        return self.probability[np.rint(self.beats).astype(int)] > LEAST_PROBABILITY

    @property
    def found(self) -> bool:
        return bool(self.is_fetal.any())


def stretches_of_one_shape(trace: Trace, searched: list[slice]) -> list[slice]:
    """Where a train changes its shape for some seconds, the stretches before, in and after that.

    The fetus may have turned, or a machine may have taken its place.
    """
    mostly_odd = windows.moving_mean(trace.is_odd.astype(float), NEIGHBOURS) > 0.5
    in_a_run = windows.long_runs(mostly_odd, SHORTEST_SHAPE_RUN)
    if np.sum(in_a_run != trace.is_odd) >= STRAY_BEATS * in_a_run.sum():
        return []  # one heart's two shapes mingle
    flips = np.flatnonzero(np.diff(in_a_run))
    cuts: Integers = np.rint((trace.beats[flips] + trace.beats[flips + 1]) / 2).astype(int)
    spans = [
        slice(part.start + span.start, part.start + span.stop)
        for part in searched
        for span in windows.stretches(windows.within(cuts, part), part.stop - part.start)
        if SHORTEST_SEARCH <= span.stop - span.start < part.stop - part.start
    ]
    return _longest(spans)


def weak_stretches(trace: Trace, searched: list[slice]) -> list[slice]:
    """The longest stretches of missing or weak beats, except those already ``searched`` whole."""
    evidence = windows.moving_mean(trace.evidence, NEIGHBOURS)
    usual = np.quantile(evidence[trace.is_fetal], USUAL_QUANTILE)
    good = trace.beats[trace.is_fetal & (evidence > usual - EVIDENCE_DROP)]
    covered = windows.around(good, samples(FETUS.slow_s / 2, FS), trace.amplitude.size)
    weak = windows.widened(~covered, MARGIN)
    spans = [
        slice(part.start + start, part.start + stop)
        for part in searched
        for start, stop in windows.runs(weak[part]).tolist()
        if LONGEST_LOSS <= stop - start < part.stop - part.start
    ]
    return _longest(spans)


def _longest(spans: list[slice]) -> list[slice]:
    return sorted(spans, key=lambda span: span.start - span.stop)[:MOST_SEARCHES]


def _lie_in(beats: Floats, part: slice) -> Mask:
    return (beats >= part.start) & (beats < part.stop)


def _beat_evidence(train: Train) -> Floats:
    """Each beat's log-likelihood ratio for a fetal heart, without the cost of a new start."""
    found = train.candidate.track
    starts = np.diff(found.beats, prepend=-np.inf) > LONGEST_INTERVAL
    return train.identity.fetal_probability * np.where(starts, 0, found.gains)


def _update_trace(trace: Trace, fit: FetalFit, stretch: Residual, part: slice) -> None:
    candidate, outside = fit.train.candidate, ~_lie_in(trace.beats, part)
    trace.amplitude[part], trace.noise[part] = candidate.amplitude, candidate.noise
    trace.probability[part] = fit.train.identity.fetal_probability
    trace.is_novel[part] = fit.train.identity.is_novel
    trace.ecg[STEP * part.start : STEP * part.stop] = _fetal_ecg(fit, stretch)
    beats = np.append(trace.beats[outside], part.start + fit.train.beats)
    order = np.argsort(beats)
    trace.beats = beats[order]
    trace.evidence = np.append(trace.evidence[outside], _beat_evidence(fit.train))[order]
    trace.is_odd = np.append(trace.is_odd[outside], fit.is_odd)[order]


def _fetal_ecg(fit: FetalFit, residual: Residual) -> Floats:
    """The fetal source, scaled to its amplitude and polarity in the lead where it is largest.

    It uses a purely spatial filter, because the matched filter distorts the waveform.
    """
    ecg, beats = np.zeros(fit.signal.shape[1], np.float32), STEP * fit.train.beats
    for part in windows.stretches(residual.changes, ecg.size):
        signal = fit.signal[:, part]
        beat = average_beat(signal, windows.within(beats, part), STEP * REACH)
        weights = leading_weights(covariance(beat), covariance(signal), 1).ravel()
        if weights.size:
            ecg[part] = as_float32(weights * scale_to_largest_lead(weights @ beat, beat)) @ signal
    return ecg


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
    length = residual.epochs[::STEP].size
    state = Following([Trace(residual)])
    first = state.traces[0]
    _search_stretch(state, residual, slice(0, length), fetuses)
    searched = windows.stretches(residual.changes // STEP, length)
    without_fetus = []
    for part in searched:
        if len(searched) > 1 and part.stop - part.start >= SHORTEST_SEARCH:
            _search_stretch(state, residual, part, fetuses)
            if not first.found:
                without_fetus.append(part)
    if first.found:  # a known fetus needs less evidence
        for part in without_fetus:
            _search_stretch(state, residual, part, fetuses)
    for trace in [trace for trace in state.traces if trace.found]:
        for part in stretches_of_one_shape(trace, searched):
            _search_stretch(state, residual, part, fetuses, is_suspect=True)
        if trace.found:  # its beats may just have been dropped
            for part in weak_stretches(trace, searched):
                _search_stretch(state, residual, part, fetuses)
    if fetuses == len(state.traces) == 1 and _changes_shape(state, residual):
        return follow_fetuses(residual, 2)  # a local filter may have tracked a faint twin
    return state


def _changes_shape(state: Following, residual: Residual) -> bool:
    """Whether a local filter found a different QRS pattern although the mixture is unchanged."""
    trace, changes = state.traces[0], residual.changes
    beats = STEP * trace.beats[trace.is_fetal]
    for start, stop in {(STEP * part.start, STEP * part.stop) for part, _ in state.trains}:
        same_mixture = np.searchsorted(changes, beats) == np.searchsorted(changes, start + STEP)
        inside = _lie_in(beats, slice(start, stop))
        local, others = beats[inside], beats[same_mixture & ~inside]
        if min(local.size, others.size) >= NEIGHBOURS:
            patterns = [twins.qrs_pattern(residual.signal, each) for each in (local, others)]
            if twins.similarity(*patterns) < twins.SAME_HEART:
                return True
    return False


def _search_stretch(
    state: Following, residual: Residual, part: slice, fetuses: int, is_suspect: bool = False
) -> None:
    """Search one stretch, and copy its fetal fits into the traces if they score higher.

    In a suspect stretch, the traces' beats may themselves turn out to be an artefact.
    """
    stretch = residual.part(slice(STEP * part.start, STEP * part.stop))
    if residual.mother and stretch.maternal_peaks.size < 2:
        return  # where maternal beats were missed, the strongest train would be maternal
    hints = [windows.within(state.traces[0].beats, part)]
    trains, fits = list_trains(stretch, hints, max(fetuses, len(state.traces)))
    is_whole = part.stop - part.start == state.traces[0].amplitude.size
    # Each further search is another chance for an artefact, so a first finding has to be sure.
    least = LEAST_PROBABILITY if state.traces[0].found else SURE_FETUS
    fits = [fit for fit in fits if is_whole or fit.train.identity.fetal_probability > least]
    if len(fits) > len(state.traces):
        state.traces.append(Trace(residual))
    order, certain = tuple(range(len(fits))), True
    if fits and len(state.traces) > 1 and not is_whole:
        order, certain = _match_twins(state.traces, fits, residual, part)
    traces = [state.traces[number] for number in order]
    # A global filter can switch from one twin to the other where the mixture changes.
    after_a_change = len(fits) > 1 and part.start in (0, *(residual.changes // STEP))
    current = sum(trace.evidence[_lie_in(trace.beats, part)].sum() for trace in traces)
    gain = sum(_beat_evidence(fit.train).sum() for fit in fits) - current
    replaces = bool(fits) and (is_whole or after_a_change or gain > LEAST_GAIN)
    if is_whole or replaces:
        state.trains += [(part, train) for train in trains]
    if replaces:
        for trace, fit in zip(traces, fits, strict=True):
            _update_trace(trace, fit, stretch, part)
        if not certain:
            state.uncertain.append(part.start)
    elif not (fits or is_whole):
        for train in trains:
            if train.identity.source == Origin.FETUS:  # it gives no beats, and so gets a warning
                state.trains.append((part, train))
            elif train.identity.source in ARTEFACTS:
                _drop_beats_of_artefact(state, part, train, is_suspect)


def _drop_beats_of_artefact(state: Following, part: slice, train: Train, is_suspect: bool) -> None:
    """Where only an artefact is left, give up the fetal filter, which would pass that too."""
    spikes = part.start + train.spikes
    span = slice(max(round(spikes[0]) - REACH, 0), round(spikes[-1]) + REACH)
    beats = np.concatenate([trace.beats[trace.is_fetal] for trace in state.traces])
    is_no_heart = train.identity.heart_probability < 1 - LEAST_PROBABILITY
    if is_suspect and (is_no_heart or train.features.count >= ENOUGH_TO_PROVE):
        beats = beats[np.abs(distance_to_nearest(beats, spikes)) > REACH]
    if _lie_in(beats, span).sum() < FEW_BEATS * train.features.count:
        state.trains.append((part, train))
        for trace in state.traces:
            trace.probability[span] *= windows.around(beats, REACH, trace.probability.size)[span]


def _match_twins(
    traces: list[Trace], fits: list[FetalFit], residual: Residual, part: slice
) -> tuple[tuple[int, ...], bool]:
    """Match fits to traces, using the traces' beats before the stretch, or else those in it."""
    known = [trace.beats[trace.beats < part.start][-twins.RECENT_BEATS :] for trace in traces]
    is_first = not any(beats.size for beats in known)
    if is_first:
        known = [trace.beats[_lie_in(trace.beats, part)] for trace in traces]

    def appearance(beats: Floats) -> twins.Appearance:
        return twins.Appearance(twins.qrs_pattern(residual.signal, STEP * beats), beats)

    found = [appearance(part.start + fit.train.beats) for fit in fits]
    order, certain = twins.identify_twins([appearance(beats) for beats in known], found)
    return order, certain or is_first
