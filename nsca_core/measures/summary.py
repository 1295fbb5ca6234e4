"""Summary numbers of a record's episodes and rhythm. NaN where the record is too short."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.measures import ectopy
from nsca_core.measures.delineation import TOO_FEW
from nsca_core.measures.episodes import IRREGULAR_S, SUSTAINED_S, Episode, seconds_beyond
from nsca_core.measures.patterns import SHORTEST_SINUSOID_S
from nsca_core.measures.pauses import SUSTAINED
from nsca_core.measures.rhythm import ARRHYTHMIAS, Rhythm
from nsca_core.measures.variability import SPELL_MINUTES
from nsca_core.uterus.contractions import TACHYSYSTOLE_S

NO_BASELINE = "a baseline needs two minutes of recording, one of them in level sinus rhythm"
OF_ECTOPY = ("irregular_rhythm", "premature_beats", "ectopic_share", "pauses", "longest_pause")
OF_THE_RHYTHM = (*OF_ECTOPY, *ARRHYTHMIAS, "fastest_rate", "slowest_rate")
BAND_POWERS = ("lf_power", "mf_power", "hf_power")
NONLINEAR = ("sd1", "sd2", "sample_entropy", "acceleration_capacity", "deceleration_capacity")
# A monitor's trace can't give these.
OF_BEATS = (
    *(*BAND_POWERS, *NONLINEAR),
    *OF_ECTOPY,
    *("bradyarrhythmia", "coupling_interval", "compensatory_share", "sdnn", "rmssd", "beat_jitter"),
)
OF_THE_UTERUS = ("contractions", "contraction_rate", "tachysystole")
RATE_WINDOW_S = 600.0  # contractions are counted per ten minutes
# Why each number can be missing.
NEEDS = {
    **dict.fromkeys(("baseline", "baseline_time"), NO_BASELINE),
    **dict.fromkeys(("accelerations", "decelerations", "prolonged_decelerations"), NO_BASELINE),
    "late_decelerations": NO_BASELINE,
    **dict.fromkeys(
        ("stv", "ltv"),
        "it needs a whole minute with no deceleration, and half of its intervals normal",
    ),
    **dict.fromkeys(
        ("high_variation", "low_variation"),
        "it needs five of six minutes with no deceleration, and with little ectopy or lost signal",
    ),
    "low_variability": "it needs six minutes of heart rate",
    "sinusoidal": "it needs eight minutes of heart rate",
    **dict.fromkeys(
        ("contractions", "contraction_rate"), "it needs ten minutes of uterine activity"
    ),
    "tachysystole": "it needs thirty minutes of uterine activity",
    **dict.fromkeys(("sdnn", "rmssd"), "it needs 30 s of normal intervals"),
    **dict.fromkeys(("bradycardia", "tachycardia"), "it needs a minute of heart rate"),
    **dict.fromkeys(OF_THE_RHYTHM, "it needs 10 s of heart rate"),
    **dict.fromkeys(("coupling_interval", "compensatory_share"), "it needs single premature beats"),
    **dict.fromkeys(
        NONLINEAR, "it needs 30 s of normal intervals that follow each other, and vary"
    ),
    **dict.fromkeys(BAND_POWERS, "it needs unbroken normal intervals, for 50 s in the lowest band"),
    "beat_jitter": TOO_FEW,
    "fetal_rate": "no two beats follow each other",
    "maternal_rate": "the mother's beats were not found",
}


def of_the_trace(
    episodes: Sequence[Episode], rate: Floats, has_baseline: bool, has_contractions: bool
) -> dict[str, float]:
    def count(chosen: Iterable[bool]) -> float:
        return float(sum(chosen)) if has_baseline else np.nan

    falls = [e for e in episodes if e.kind == "deceleration"]
    known_s = np.isfinite(rate).sum() / RATE_HZ
    return {
        "accelerations": count(e.kind == "acceleration" for e in episodes),
        "decelerations": count(True for _ in falls),
        "prolonged_decelerations": count(e.is_prolonged for e in falls),
        "late_decelerations": count(e.timing == "late" for e in falls)
        if has_contractions
        else np.nan,
        "sinusoidal": _seconds_in("sinusoidal", episodes, known_s >= SHORTEST_SINUSOID_S),
        "low_variability": _seconds_in("low_variability", episodes, known_s >= 60 * SPELL_MINUTES),
        **{
            kind: seconds_beyond(kind, episodes, rate) if known_s >= SUSTAINED_S else np.nan
            for kind in ("bradycardia", "tachycardia")
        },
    }


def of_contractions(spells: Sequence[Episode], peaks: Floats, known_s: float) -> dict[str, float]:
    """``known_s`` is the time in which contractions could be seen."""
    has_rate = known_s >= RATE_WINDOW_S
    return {
        "contractions": float(peaks.size) if known_s else np.nan,
        "contraction_rate": peaks.size * RATE_WINDOW_S / known_s if has_rate else np.nan,
        "tachysystole": _seconds_in("tachysystole", spells, known_s >= TACHYSYSTOLE_S),
    }


def of_a_monitor(episodes: Sequence[Episode], rate: Floats) -> dict[str, float]:
    """The rhythm measures that need only a rate, and no beats."""
    if np.isfinite(rate).sum() < IRREGULAR_S * RATE_HZ:
        return {}
    return {
        "fastest_rate": of_known(np.max, rate),
        "slowest_rate": of_known(np.min, rate),
        "tachyarrhythmia": _seconds_in("tachyarrhythmia", episodes, True),
    }


def _seconds_in(kind: str, episodes: Sequence[Episode], is_long_enough: bool) -> float:
    """NaN if there is no such episode in a record that is too short to rule one out."""
    seconds = sum(each.end_s - each.start_s for each in episodes if each.kind == kind)
    return float(seconds) if seconds or is_long_enough else np.nan


def of_the_rhythm(
    episodes: Sequence[Episode], rhythm: Rhythm, compensation: Floats
) -> dict[str, float]:
    def lengths_s(kind: str) -> list[float]:
        return [e.end_s - e.start_s for e in episodes if e.kind == kind]

    def share_compensatory(ratios: Floats) -> float:
        return 100 * float(np.mean(ratios >= ectopy.COMPENSATORY))

    ectopic, rates = rhythm.ectopic, _sustained_rates(rhythm)
    numbers: dict[str, float] = {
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
    """The mean rate of each SUSTAINED consecutive intervals, skipping pauses and losses."""
    intervals = rhythm.intervals[np.isfinite(rhythm.intervals) & ~rhythm.pause]
    if intervals.size < SUSTAINED:
        return np.empty(0)
    return 60 / sliding_window_view(intervals, SUSTAINED).mean(axis=1)


def of_known(statistic: Callable[[Floats], Any], values: Floats) -> float:
    """A statistic of the finite values; NaN if there are none."""
    known = values[np.isfinite(values)]
    return float(statistic(known)) if known.size else np.nan
