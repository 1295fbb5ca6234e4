"""Following the fetus through a segment: as a whole, and afresh wherever the mixture changes."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import Floats, samples, single
from nsca_core.fetal.identity import Source
from nsca_core.fetal.residual import Residual
from nsca_core.fetal.tracking import FETUS, FS, REACH, STEP
from nsca_core.fetal.trains import Listing, Train, list_trains
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import around, moving_mean, runs, stretches, widened, within
from nsca_core.tracking.shapes import average_beat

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
    trains: list[tuple[slice, Train]] = field(default_factory=list)

    @property
    def found(self) -> bool:
        return bool(self.probability.max() > 0.5)


def follow_fetus(residual: Residual) -> Trace:
    """Search the whole residual, then each stretch of one mixture, then wherever beats are missing.

    A filter for the whole rests on more beats, and one for a stretch fits it better. The evidence
    of the beats decides between them.
    """
    length = residual.epochs[::STEP].size
    blank = np.zeros((3, length), np.float32)
    trace = Trace(blank[0], blank[1] + 1, blank[2], np.zeros(residual.epochs.size, np.float32))
    _search(trace, residual, slice(0, length))
    searched = stretches(residual.changes // STEP, length)
    for part in searched if len(searched) > 1 else ():
        if part.stop - part.start >= SHORTEST_SEARCH:
            _search(trace, residual, part)
    for part in _troubled(trace, searched) if trace.found else ():
        _search(trace, residual, part)
    return trace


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


def _search(trace: Trace, residual: Residual, part: slice) -> None:
    """List the trains of one stretch, and put its fetus into the trace if that does better."""
    wide = slice(STEP * part.start, STEP * part.stop)
    stretch = residual.part(wide)
    listing = list_trains(stretch, [within(trace.beats, part)])
    is_whole = part.stop - part.start == trace.amplitude.size
    if is_whole:
        trace.trains += [(part, train) for train in listing.trains]
    if (best := listing.best) is None:
        return
    found, probability = best.candidate.track, best.identity.fetal_probability
    evidence = np.where(
        np.diff(found.beats, prepend=-np.inf) > FETUS.longest_s * FS, 0, found.gains
    )
    inside = (trace.beats >= part.start) & (trace.beats < part.stop)
    better = probability * evidence.sum() > trace.evidence[inside].sum() + ADVANTAGE
    if not is_whole and not (better and best.identity.source == Source.FETUS):
        return
    if not is_whole:
        trace.trains += [(part, train) for train in listing.trains]
    trace.amplitude[part], trace.noise[part] = best.candidate.amplitude, best.candidate.noise
    trace.probability[part], trace.ecg[wide] = (
        probability,
        _fetal_ecg(listing, stretch, found.beats),
    )
    beats = np.append(trace.beats[~inside], part.start + found.beats)
    order = np.argsort(beats)
    trace.beats = beats[order]
    trace.evidence = np.append(trace.evidence[~inside], probability * evidence)[order]


def _fetal_ecg(listing: Listing, residual: Residual, beats: Floats) -> Floats:
    """The fetal source, at its size in the lead where it is largest, with its R waves upwards.

    A filter over leads alone keeps the waveform, which the matched filter doesn't.
    """
    ecg = np.zeros(listing.signal.shape[1], np.float32)
    for part in stretches(residual.changes, ecg.size):
        signal = listing.signal[:, part]
        beat = average_beat(signal, within(STEP * beats, part), STEP * REACH)
        weights = gevd(covariance(beat), covariance(signal))[0][:, :1].ravel()
        if weights.size and (wave := weights @ beat).any():
            size = np.abs(beat @ wave).max() / (wave @ wave)
            ecg[part] = single(weights * size * (1 if wave.max() >= -wave.min() else -1)) @ signal
    return ecg
