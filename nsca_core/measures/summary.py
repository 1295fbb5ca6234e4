"""A record's episodes and its rhythm as numbers. One that the record is too short for is NaN."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats
from nsca_core.measures import ectopy
from nsca_core.measures.delineation import TOO_FEW
from nsca_core.measures.episodes import IRREGULAR_S, SUSTAINED_S, Episode, seconds_beyond
from nsca_core.measures.pauses import SUSTAINED
from nsca_core.measures.rhythm import ARRHYTHMIAS, Rhythm

NO_BASELINE = "a baseline needs two minutes of recording, one of them in level sinus rhythm"
OF_THE_RHYTHM = (
    *("irregular_rhythm", "premature_beats", "ectopic_share", "pauses", "longest_pause"),
    *(*ARRHYTHMIAS, "fastest_rate", "slowest_rate"),
)
# Why each number can be missing.
NEEDS = {
    **dict.fromkeys(("baseline", "baseline_time"), NO_BASELINE),
    **dict.fromkeys(("accelerations", "decelerations", "prolonged_decelerations"), NO_BASELINE),
    "stv": "it needs a whole minute with no deceleration, and half of its intervals normal",
    **dict.fromkeys(("sdnn", "rmssd"), "it needs 30 s of normal intervals"),
    **dict.fromkeys(("bradycardia", "tachycardia"), "it needs a minute of heart rate"),
    **dict.fromkeys(OF_THE_RHYTHM, "it needs 10 s of heart rate"),
    **dict.fromkeys(("coupling_interval", "compensatory_share"), "it needs single premature beats"),
    "beat_jitter": TOO_FEW,
    "fetal_rate": "no two beats follow each other",
    "maternal_rate": "the mother's beats were not found",
}


def of_the_trace(
    episodes: Sequence[Episode], rate: Floats, has_baseline: bool, known_s: float
) -> dict[str, float]:
    def count(chosen: Iterable[bool]) -> float:
        return float(sum(chosen)) if has_baseline else np.nan

    falls = [e for e in episodes if e.kind == "deceleration"]
    return {
        "accelerations": count(e.kind == "acceleration" for e in episodes),
        "decelerations": count(True for _ in falls),
        "prolonged_decelerations": count(e.is_prolonged for e in falls),
        **{
            kind: seconds_beyond(kind, episodes, rate) if known_s >= SUSTAINED_S else np.nan
            for kind in ("bradycardia", "tachycardia")
        },
    }


def of_the_rhythm(
    episodes: Sequence[Episode], rhythm: Rhythm, compensation: Floats
) -> dict[str, float]:
    def lengths_s(kind: str) -> list[float]:
        return [e.end_s - e.start_s for e in episodes if e.kind == kind]

    def share_compensatory(ratios: Floats) -> float:
        return 100 * float(np.mean(ratios >= ectopy.COMPENSATORY))

    ectopic, rates = rhythm.ectopic, _sustained_rates(rhythm)
    numbers = {
        **{kind: sum(lengths_s(kind)) for kind in ("irregular_rhythm", *ARRHYTHMIAS)},
        "premature_beats": rhythm.premature.sum(),
        "ectopic_share": 100 * ectopic.sum() / (ectopic.size or 1),
        "pauses": len(lengths_s("pause")),
        "longest_pause": max(lengths_s("pause"), default=0),
        "fastest_rate": of_known(np.max, rates),
        "slowest_rate": of_known(np.min, rates),
        "coupling_interval": 1000 * of_known(np.median, ectopy.coupling_intervals(rhythm)),
        "compensatory_share": of_known(share_compensatory, compensation),
    }
    is_rejected = rhythm.relabelled & (rhythm.labels == "doubtful")
    is_enough = np.nansum(rhythm.intervals[~is_rejected]) >= IRREGULAR_S
    return {name: float(value) if is_enough else np.nan for name, value in numbers.items()}


def _sustained_rates(rhythm: Rhythm) -> Floats:
    """The mean rate of each few intervals in a row. Pauses and losses are passed over."""
    intervals = rhythm.intervals[np.isfinite(rhythm.intervals) & ~rhythm.pause]
    if intervals.size < SUSTAINED:
        return np.empty(0)
    return 60 / sliding_window_view(intervals, SUSTAINED).mean(axis=1)


def of_known(statistic: Callable[[Floats], Any], values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if known.size else np.nan
