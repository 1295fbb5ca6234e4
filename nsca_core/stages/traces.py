"""The stages of a monitor's traces, which hold heart rates and no beats."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Integers, finite_statistic, samples
from nsca_core.measures.heart import FetalHeart, coverage_notes, twin_notes, without_beats
from nsca_core.measures.heart_rate import smoothed
from nsca_core.measures.monitor_faults import BRIEF_S, Fault, stretches_of, sudden_steps
from nsca_core.notes import Note
from nsca_core.settings import BeatSettings
from nsca_core.signals.windows import moving_mean
from nsca_core.stages.inputs import Traces
from nsca_core.traces.faults import find_faults

# Two transducers on one heart differ by less than this in the median.
SAME_HEART_BPM = 3.0
# Two traces of one heart are on the same side of their trends for over IN_STEP of the time. Chance
# gives 0.5.
TREND_S, IN_STEP = 60.0, 0.65
NO_RATE = "The monitor's trace holds no fetal heart rate."
NOTE_CODES = {
    Fault.HALVED: "rate_halved",
    Fault.DOUBLED: "rate_doubled",
    Fault.MOTHER: "her_rate",
    Fault.FALSE_SIGNAL: "false_signal",
    Fault.STUCK: "stuck_rate",
}
FAULT_CODES = {*NOTE_CODES.values(), "possible_bradycardia", "signal_lost", "spikes", "sudden_step"}
ONLY_FAULTS = {
    Fault.MOTHER: "The monitor's fetal trace follows the mother's rate.",
    Fault.FALSE_SIGNAL: "The whole of the monitor's fetal trace is taken for a false signal.",
    Fault.STUCK: "The monitor repeats one value throughout, which counts as lost signal.",
}


class Screened(NamedTuple):
    """A fetal channel, or several that follow one heart."""

    rate: Floats
    faults: Integers
    false_probability: Floats

    @property
    def maybe_fetal(self) -> Floats:
        """The rate without the faults of a known cause. The rest may be a twin in trouble."""
        return np.where(np.isin(self.faults, (Fault.NONE, Fault.FALSE_SIGNAL)), self.rate, np.nan)


def screen(traces: Traces, settings: BeatSettings, rank: int = 0) -> FetalHeart:
    """One fetus's trace with its faults marked. Of twins, ``rank`` 0 is the first channel's."""
    nothing = np.full(traces.maternal.size, np.nan, np.float32)
    uterine = nothing if traces.uterine_activity is None else traces.uterine_activity
    recorded = traces.fetal[np.isfinite(traces.fetal).any(axis=1)]
    hearts = _hearts([Screened(x, *find_faults(x, traces.maternal, uterine)) for x in recorded])
    lost = Screened(nothing, np.full(nothing.size, Fault.LOST, np.int8), nothing)
    rate, faults, probability = hearts[rank] if rank < len(hearts) else lost
    heart = replace(
        without_beats(rate.size / RATE_HZ),
        monitor_fetal_rate=rate,
        monitor_fault=faults,
        monitor_false_probability=probability,
        monitor_maternal_rate=traces.maternal,
    )
    heart = replace(heart, notes=tuple(notes_on_faults(heart)))
    if Fault.NONE not in faults:
        reasons = (reason for fault, reason in ONLY_FAULTS.items() if fault in faults)
        return replace(heart, reason=next(reasons, NO_RATE))
    notes = *heart.notes, *twin_notes(len(hearts), settings)
    return replace(heart, fetuses=len(hearts), notes=notes)


def notes_on_faults(heart: FetalHeart) -> Iterator[Note]:
    """The notes on what a trace leaves out and what it keeps. They have the `FAULT_CODES`."""
    assert heart.monitor_fault is not None
    yield from (_note("possible_bradycardia", each) for each in heart.possible_bradycardias)
    covered = float(np.mean(heart.monitor_fault == Fault.NONE))
    if covered:
        yield from coverage_notes(covered)
        yield from _stretch_notes(heart.monitor_fault)
        for start_s, end_s in sudden_steps(heart.trace).tolist():
            yield Note("sudden_step", span_s=(start_s, end_s))


def screen_twin(traces: Traces, settings: BeatSettings) -> FetalHeart:
    """The other twin's trace. There may be none."""
    return screen(traces, settings, rank=1)


def _hearts(channels: list[Screened]) -> list[Screened]:
    """A rate for each heart. A channel fills the gaps of an earlier one, unless they disagree."""
    hearts: list[Screened] = []
    for channel in channels:
        for number, heart in enumerate(hearts):
            if _is_one_heart(heart.maybe_fetal, channel.maybe_fetal):
                hearts[number] = _filled(heart, channel)
                break
        else:
            hearts.append(channel)
    return hearts


def _filled(first: Screened, second: Screened) -> Screened:
    """The first, but for the samples that it has lost, or in which only the second is true."""
    is_better = (second.faults == Fault.NONE) & (first.faults != Fault.NONE)
    is_taken = is_better | (first.faults == Fault.LOST)
    return Screened(*(np.where(is_taken, b, a) for a, b in zip(first, second, strict=True)))


def _is_one_heart(first: Floats, second: Floats) -> bool:
    """Twins can share a baseline, but don't rise and fall about it together."""
    both = np.isfinite(first) & np.isfinite(second)
    if finite_statistic(np.median, np.abs(first - second)) > SAME_HEART_BPM:
        return False
    if both.sum() < 2 * TREND_S * RATE_HZ:
        return True
    rates = np.array([smoothed(first[both]), smoothed(second[both])], dtype=float)
    is_above = rates > moving_mean(rates, samples(TREND_S, RATE_HZ))
    return bool(np.mean(is_above[0] == is_above[1]) > IN_STEP)


def _stretch_notes(faults: Integers) -> Iterator[Note]:
    """A note for each stretch of one fault, and one that counts those too brief to name."""
    is_brief = (faults > Fault.LOST) & (faults != Fault.UNUSABLE)
    for fault, code in NOTE_CODES.items():
        for stretch in stretches_of(faults == fault):
            if stretch.size > BRIEF_S * RATE_HZ:
                is_brief[stretch[0] : stretch[-1] + 1] = False
                yield _note(code, stretch)
    if is_brief.any():
        yield Note("spikes", {"count": len(stretches_of(is_brief))})


def _note(code: str, stretch: Integers) -> Note:
    return Note(code, span_s=(int(stretch[0]) / RATE_HZ, int(stretch[-1] + 1) / RATE_HZ))
