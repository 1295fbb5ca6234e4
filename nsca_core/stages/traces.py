"""The stages of a monitor's traces, which hold heart rates and no beats."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Integers, finite_statistic, samples
from nsca_core.measures.heart import FetalHeart, coverage_notes, without_beats
from nsca_core.measures.heart_rate import smoothed
from nsca_core.measures.monitor_faults import SPIKE_S, Fault, find_faults, sudden_steps
from nsca_core.notes import Note
from nsca_core.settings import BeatSettings
from nsca_core.signals.windows import moving_mean, runs
from nsca_core.stages.inputs import Traces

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
    Fault.STUCK: "stuck_rate",
}
ONLY_FAULTS = {
    Fault.MOTHER: "The monitor's fetal trace follows the mother's rate.",
    Fault.STUCK: "The monitor repeats one value throughout, which counts as lost signal.",
}


def screen(traces: Traces, settings: BeatSettings, rank: int = 0) -> FetalHeart:
    """One fetus's trace with its faults marked. Of twins, ``rank`` 0 is the first channel's."""
    hearts = _hearts(traces.fetal)
    rate = hearts[rank] if rank < len(hearts) else np.full(traces.maternal.size, np.nan, np.float32)
    faults = find_faults(rate, traces.maternal)
    heart = replace(
        without_beats(rate.size / RATE_HZ),
        monitor_fetal_rate=rate,
        monitor_fault=faults,
        monitor_maternal_rate=traces.maternal,
    )
    covered = float(np.mean(faults == Fault.NONE))
    if not covered:
        reasons = (reason for fault, reason in ONLY_FAULTS.items() if fault in faults)
        return replace(heart, reason=next(reasons, NO_RATE))
    steps = (Note("sudden_step", span_s=(a, b)) for a, b in sudden_steps(heart.trace).tolist())
    notes = *coverage_notes(covered, len(hearts), settings), *_fault_notes(faults), *steps
    return replace(heart, fetuses=len(hearts), notes=notes)


def screen_twin(traces: Traces, settings: BeatSettings) -> FetalHeart:
    """The other twin's trace. There may be none."""
    return screen(traces, settings, rank=1)


def _hearts(channels: Floats) -> list[Floats]:
    """A rate for each heart. A channel fills the losses of an earlier one, unless they disagree."""
    hearts: list[Floats] = []
    for rate in channels[np.isfinite(channels).any(axis=1)]:
        for heart in hearts:
            if _is_one_heart(heart, rate):
                np.copyto(heart, rate, where=np.isnan(heart))
                break
        else:
            hearts.append(rate)
    return hearts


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


def _fault_notes(faults: Integers) -> Iterator[Note]:
    brief = len(runs(faults == Fault.SPIKE))
    for fault, code in NOTE_CODES.items():
        spans = runs(faults == fault) / RATE_HZ
        is_long = np.diff(spans)[:, 0] > SPIKE_S
        brief += int(np.sum(~is_long))
        yield from (Note(code, span_s=(a, b)) for a, b in spans[is_long].tolist())
    if brief:
        yield Note("spikes", {"count": brief})
