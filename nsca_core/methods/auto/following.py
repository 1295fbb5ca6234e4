"""Following each fetus through a segment: as a whole, and afresh wherever the mixture changes."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import Floats, Mask, samples, single
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.parameters import FETUS, FS, REACH, STEP
from nsca_core.methods.auto.residual import Residual
from nsca_core.methods.auto.trains import FetalFit, Train, list_trains
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import around, moving_mean, runs, stretches, widened, within
from nsca_core.tracking.shapes import average_beat, scale_to_largest_lead
from nsca_core.tracking.twins import (
    RECENT_BEATS,
    SAME_HEART,
    Appearance,
    identify_twins,
    qrs_pattern,
    similarity,
)

SHORTEST_SEARCH = samples(2.5, FS)  # holds five intervals
# Beats are in trouble if, over some three seconds, they have lost half of a clear beat's evidence.
NEIGHBOURS, TROUBLE, MARGIN = 7, 3.0, samples(1.5, FS)
LONGEST_LOSS = samples(6.0, FS)  # longer trouble, with its margins, is searched on its own
MOST_SEARCHES = 8
# The log-likelihood by which a stretch's own filter has to do better. It has been chosen among
# several, and has fewer beats to rest on.
ADVANTAGE = 10.0


@dataclass
class Trace:
    """The fetus as far as it is known. All is at the tracker's rate, apart from ``ecg``."""

    amplitude: Floats
    noise: Floats
    probability: Floats
    ecg: Floats
    beats: Floats = field(default_factory=lambda: np.empty(0))
    evidence: Floats = field(default_factory=lambda: np.empty(0))  # of each beat

    @classmethod
    def blank(cls, residual: Residual) -> "Trace":
        zeros = np.zeros((3, residual.epochs[::STEP].size), np.float32)
        return cls(zeros[0], zeros[1] + 1, zeros[2], np.zeros(residual.epochs.size, np.float32))

    @property
    def found(self) -> bool:
        return bool(self.probability.max() > 0.5)


@dataclass
class Following:
    """A trace for the fetus and one for any twin, and every train with the stretch that it is in.

    At the positions in ``uncertain``, the twins could not be told apart.
    """

    traces: list[Trace]
    trains: list[tuple[slice, Train]] = field(default_factory=list)
    uncertain: list[int] = field(default_factory=list)


def follow_fetuses(residual: Residual, fetuses: int) -> Following:
    """Search the whole residual, then each stretch of one mixture, then wherever beats are missing.

    A filter for the whole rests on more beats, and one for a stretch fits it better. The evidence
    of the beats decides between them. ``fetuses`` is the number to expect.
    """
    length, state = residual.epochs[::STEP].size, Following([Trace.blank(residual)])
    _search(state, residual, slice(0, length), fetuses)
    searched = stretches(residual.changes // STEP, length)
    for part in searched if len(searched) > 1 else ():
        if part.stop - part.start >= SHORTEST_SEARCH:
            _search(state, residual, part, fetuses)
    for trace in [trace for trace in state.traces if trace.found]:
        for part in _troubled(trace, searched):
            _search(state, residual, part, fetuses)
    if fetuses == len(state.traces) == 1 and _changes_shape(state, residual):
        return follow_fetuses(residual, 2)  # a faint twin may have taken over in a stretch
    return state


def _changes_shape(state: Following, residual: Residual) -> bool:
    """Whether a stretch's own filter has found another pattern within one mixture."""
    beats, changes = STEP * state.traces[0].beats, residual.changes
    for part in {(part.start, part.stop) for part, _ in state.trains}:
        start, stop = STEP * np.array(part)
        same_mixture = np.searchsorted(changes, beats) == np.searchsorted(changes, start + STEP)
        inside = (beats >= start) & (beats < stop)
        sides = beats[inside], beats[same_mixture & ~inside]
        if min(map(len, sides)) >= NEIGHBOURS:
            patterns = (qrs_pattern(residual.signal, side) for side in sides)
            if similarity(*patterns) < SAME_HEART:
                return True
    return False


def _troubled(trace: Trace, searched: list[slice]) -> list[slice]:
    """The longest stretches whose beats are missing, or much less clear than the others.

    Those that have been searched as they are, are left out.
    """
    evidence = moving_mean(trace.evidence, NEIGHBOURS)
    fetal = trace.probability[np.rint(trace.beats).astype(int)] > 0.5
    good = trace.beats[fetal & (evidence > np.quantile(evidence[fetal], 0.75) - TROUBLE)]
    troubled = widened(
        ~around(good, samples(FETUS.longest_s / 2, FS), trace.amplitude.size), MARGIN
    )
    spans = [
        slice(part.start + start, part.start + stop)
        for part in searched
        for start, stop in runs(troubled[part]).tolist()
        if LONGEST_LOSS <= stop - start < part.stop - part.start
    ]
    return sorted(spans, key=lambda span: span.start - span.stop)[:MOST_SEARCHES]


def _search(state: Following, residual: Residual, part: slice, fetuses: int) -> None:
    """List the trains of one stretch, and put its hearts into the traces where they do better."""
    stretch = residual.part(slice(STEP * part.start, STEP * part.stop))
    hints = [within(state.traces[0].beats, part)]
    listing = list_trains(stretch, hints, max(fetuses, len(state.traces)))
    is_whole = part.stop - part.start == state.traces[0].amplitude.size
    fits = [fit for fit in listing.fits if is_whole or fit.train.identity.source == Origin.FETUS]
    if len(fits) > len(state.traces):
        state.traces.append(Trace.blank(residual))
    order, certain = tuple(range(len(fits))), True
    if fits and len(state.traces) > 1 and not is_whole:
        order, certain = _recognise(state.traces, fits, residual, part)
    traces = [state.traces[number] for number in order]
    # A filter for the whole can pass from one twin to the other where the mixture changes.
    after_a_change = len(fits) > 1 and part.start in (0, *(residual.changes // STEP))
    gain = sum(_evidence(fit.train).sum() for fit in fits) - sum(
        trace.evidence[_inside(trace.beats, part)].sum() for trace in traces
    )
    replaces = bool(fits) and (is_whole or after_a_change or gain > ADVANTAGE)
    if is_whole or replaces:
        state.trains += [(part, train) for train in listing.trains]
    if replaces:
        for trace, fit in zip(traces, fits, strict=True):
            _enter(trace, fit, stretch, part)
        state.uncertain += [] if certain else [part.start]


def _recognise(
    traces: list[Trace], fits: list[FetalFit], residual: Residual, part: slice
) -> tuple[tuple[int, ...], bool]:
    """Which trace each fit continues, by their beats before the stretch or else those in it."""
    known = [trace.beats[trace.beats < part.start][-RECENT_BEATS:] for trace in traces]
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
    starts = np.diff(found.beats, prepend=-np.inf) > FETUS.longest_s * FS
    return train.identity.fetal_probability * np.where(starts, 0, found.gains)


def _enter(trace: Trace, fit: FetalFit, stretch: Residual, part: slice) -> None:
    candidate, outside = fit.train.candidate, ~_inside(trace.beats, part)
    trace.amplitude[part], trace.noise[part] = candidate.amplitude, candidate.noise
    trace.probability[part] = fit.train.identity.fetal_probability
    trace.ecg[STEP * part.start : STEP * part.stop] = _fetal_ecg(fit, stretch)
    beats = np.append(trace.beats[outside], part.start + candidate.track.beats)
    order = np.argsort(beats)
    trace.beats = beats[order]
    trace.evidence = np.append(trace.evidence[outside], _evidence(fit.train))[order]


def _fetal_ecg(fit: FetalFit, residual: Residual) -> Floats:
    """The fetal source, with the size and sign that it has in the lead where it is largest.

    A filter over leads alone keeps the waveform, which the matched filter doesn't.
    """
    ecg, beats = np.zeros(fit.signal.shape[1], np.float32), STEP * fit.train.candidate.track.beats
    for part in stretches(residual.changes, ecg.size):
        signal = fit.signal[:, part]
        beat = average_beat(signal, within(beats, part), STEP * REACH)
        weights = gevd(covariance(beat), covariance(signal))[0][:, :1].ravel()
        if weights.size:
            ecg[part] = single(weights * scale_to_largest_lead(weights @ beat, beat)) @ signal
    return ecg
