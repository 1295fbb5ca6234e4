"""What is known of one fetus so far, and the stretches in which that is in doubt."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import Floats, Integers, Mask, as_float32, samples
from nsca_core.methods.auto.parameters import (
    FETUS,
    FS,
    LONGEST_INTERVAL,
    REACH,
    STEP,
    Identifying,
    Refitting,
)
from nsca_core.methods.auto.residual import Residual
from nsca_core.methods.auto.trains import FetalFit, Train
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import (
    around,
    long_runs,
    moving_mean,
    runs,
    stretches,
    widened,
    within,
)
from nsca_core.tracking.parameters import Shapes
from nsca_core.tracking.shapes import average_beat, scale_to_largest_lead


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
    is_odd: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))  # it has a second shape

    @classmethod
    def blank(cls, residual: Residual) -> "Trace":
        zeros = np.zeros((3, residual.epochs[::STEP].size), np.float32)
        ecg = np.zeros(residual.epochs.size, np.float32)
        return cls(zeros[0], zeros[1] + 1, zeros[2], zeros[2] > 0, ecg)

    @property
    def is_fetal(self) -> Mask:
        """For each beat."""
        return self.probability[np.rint(self.beats).astype(int)] > Identifying.LEAST_PROBABILITY

    @property
    def found(self) -> bool:
        return bool(self.is_fetal.any())


def stretches_of_one_shape(trace: Trace, searched: list[slice]) -> list[slice]:
    """Where a train changes its shape for some seconds, the stretches before, in and after that.

    The fetus may have turned, or a machine may have taken its place.
    """
    mostly_odd = moving_mean(trace.is_odd.astype(float), Refitting.NEIGHBOURS) > 0.5
    in_a_run = long_runs(mostly_odd, Shapes.SHORTEST_RUN)
    if np.sum(in_a_run != trace.is_odd) >= Refitting.STRAY_BEATS * in_a_run.sum():
        return []  # one heart's two shapes mingle
    flips = np.flatnonzero(np.diff(in_a_run))
    cuts: Integers = np.rint((trace.beats[flips] + trace.beats[flips + 1]) / 2).astype(int)
    spans = [
        slice(part.start + span.start, part.start + span.stop)
        for part in searched
        for span in stretches(within(cuts, part), part.stop - part.start)
        if Refitting.SHORTEST_SEARCH <= span.stop - span.start < part.stop - part.start
    ]
    return _longest(spans)


def weak_stretches(trace: Trace, searched: list[slice]) -> list[slice]:
    """The longest stretches of missing or weak beats, except those already ``searched`` whole."""
    evidence = moving_mean(trace.evidence, Refitting.NEIGHBOURS)
    usual = np.quantile(evidence[trace.is_fetal], Refitting.USUAL_QUANTILE)
    good = trace.beats[trace.is_fetal & (evidence > usual - Refitting.EVIDENCE_DROP)]
    covered = around(good, samples(FETUS.slow_s / 2, FS), trace.amplitude.size)
    weak = widened(~covered, Refitting.MARGIN)
    spans = [
        slice(part.start + start, part.start + stop)
        for part in searched
        for start, stop in runs(weak[part]).tolist()
        if Refitting.LONGEST_LOSS <= stop - start < part.stop - part.start
    ]
    return _longest(spans)


def _longest(spans: list[slice]) -> list[slice]:
    return sorted(spans, key=lambda span: span.start - span.stop)[: Refitting.MOST_SEARCHES]


def lie_in(beats: Floats, part: slice) -> Mask:
    return (beats >= part.start) & (beats < part.stop)


def beat_evidence(train: Train) -> Floats:
    """Each beat's log-likelihood ratio for a fetal heart, without the cost of a new start."""
    found = train.candidate.track
    starts = np.diff(found.beats, prepend=-np.inf) > LONGEST_INTERVAL
    return train.identity.fetal_probability * np.where(starts, 0, found.gains)


def update_trace(trace: Trace, fit: FetalFit, stretch: Residual, part: slice) -> None:
    candidate, outside = fit.train.candidate, ~lie_in(trace.beats, part)
    trace.amplitude[part], trace.noise[part] = candidate.amplitude, candidate.noise
    trace.probability[part] = fit.train.identity.fetal_probability
    trace.is_novel[part] = fit.train.identity.is_novel
    trace.ecg[STEP * part.start : STEP * part.stop] = _fetal_ecg(fit, stretch)
    beats = np.append(trace.beats[outside], part.start + candidate.track.beats)
    order = np.argsort(beats)
    trace.beats = beats[order]
    trace.evidence = np.append(trace.evidence[outside], beat_evidence(fit.train))[order]
    trace.is_odd = np.append(trace.is_odd[outside], fit.is_odd)[order]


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
            ecg[part] = as_float32(weights * scale_to_largest_lead(weights @ beat, beat)) @ signal
    return ecg
