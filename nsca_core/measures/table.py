"""Every measure, declared once: its function, units, title, group and needs.

The store, the windows, the catalogue, the dictionary of an export, the pages and the methods
paragraph all follow from this table. Pages list the measures in this order.
"""

from collections.abc import Callable
from functools import partial
from math import nan
from typing import Any, TypeVar

import numpy as np

from nsca_core.arrays import RATE_HZ, finite_statistic
from nsca_core.measures import variability
from nsca_core.measures.analysis import Analysis, Stretch
from nsca_core.measures.declaration import Basis, Measure, Quantity
from nsca_core.measures.delineation import TOO_FEW
from nsca_core.measures.episodes import (
    EXCURSION_BPM,
    EXCURSION_S,
    SUSTAINED_S,
    Episode,
    seconds_beyond,
)
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.measures.patterns import SHORTEST_SINUSOID_S
from nsca_core.measures.rhythm import COMPENSATORY, coupling_intervals
from nsca_core.uterus.contractions import TACHYSYSTOLE_S

Function = TypeVar("Function", bound=Callable[[Any], float])
MEASURES: dict[str, Measure] = {}


def measure(units: str, title: str, **details: Any) -> Callable[[Function], Function]:
    """Add a function to the table, under its own name. `Measure` describes the ``details``."""

    def declare(compute: Function) -> Function:
        name = compute.__name__
        MEASURES[name] = Measure(name, units, title, compute=compute, **details)
        return compute

    return declare


def _total_s(episodes: list[Episode], can_rule_out: bool = True) -> float:
    """The time in episodes; NaN if there is none in a record that is too short to rule one out."""
    seconds = sum(each.end_s - each.start_s for each in episodes)
    return seconds if seconds or can_rule_out else nan


of_recording = partial(measure, group="Recording")


@of_recording("s", "Length of the record")
def duration(record: Analysis) -> float:
    return record.heart.duration_s


@of_recording("1", "Number of fetal beats", basis=Basis.BEATS)
def fetal_beat_count(record: Analysis) -> float:
    return record.beats.size


@of_recording("1", "Mean quality over the record, from 0 to 1", decimals=2)
def quality(record: Analysis) -> float:
    return record.rates.quality.mean()


@of_recording("%", "Share of the time with no fetal heart rate", in_windows=True)
def signal_loss(part: Stretch) -> float:
    return 100 * np.isnan(part.rate).mean()


@of_recording("%", "Share of the time lost to a false signal", basis=Basis.MONITOR)
def false_signal(record: Analysis) -> float:
    """It is part of the signal loss, and includes what a person marked as unusable."""
    return 100 * record.heart.is_false.mean()


@of_recording("s", "Time left out that may be a bradycardia", basis=Basis.MONITOR)
def possible_bradycardia(record: Analysis) -> float:
    return sum(each.size for each in record.heart.possible_bradycardias) / RATE_HZ


SOME_RATE, A_MINUTE = "it needs 10 s of heart rate", "it needs a minute of heart rate"
NO_MOTHER = "the mother's beats were not found"
of_rate = partial(measure, group="Rate")


@of_rate("bpm", "Median fetal heart rate", needs="no two beats follow each other", in_windows=True)
def fetal_rate(part: Stretch) -> float:
    """Over time. The median over beats would be one of bigeminy's two rates."""
    return finite_statistic(np.median, part.smooth_rate)


@of_rate("bpm", "Slowest sustained rate", basis=Basis.RHYTHM, needs=SOME_RATE)
def slowest_rate(record: Analysis) -> float:
    return finite_statistic(np.min, record.sustained_rates)


@of_rate("bpm", "Fastest sustained rate", basis=Basis.RHYTHM, needs=SOME_RATE)
def fastest_rate(record: Analysis) -> float:
    return finite_statistic(np.max, record.sustained_rates)


@of_rate("bpm", "Median maternal heart rate", basis=Basis.MOTHER, needs=NO_MOTHER)
def maternal_rate(record: Analysis) -> float:
    return record.rates.maternal_median


@of_rate("s", f"Time below {NORMAL_BPM[0]:g} bpm, in bradycardias", needs=A_MINUTE)
def bradycardia(record: Analysis) -> float:
    return _time_out_of_range(record, "bradycardia")


@of_rate("s", f"Time above {NORMAL_BPM[1]:g} bpm, in tachycardias", needs=A_MINUTE)
def tachycardia(record: Analysis) -> float:
    return _time_out_of_range(record, "tachycardia")


def _time_out_of_range(record: Analysis, kind: str) -> float:
    if record.rate_known_s < SUSTAINED_S:
        return nan
    return seconds_beyond(kind, record.episodes, record.smooth_rate)


NO_BASELINE = "a baseline needs two minutes of recording, one of them in level sinus rhythm"
TIMING_METHOD = "Decelerations were timed against the contractions (Macones et al., 2008)."
BASELINE_METHOD = (
    "The baseline was a weighted median (after Boudet et al., 2019). Accelerations and "
    f"decelerations had to exceed {EXCURSION_BPM:g} bpm for {EXCURSION_S:g} s "
    "(after Ayres-de-Campos et al., 2015)."
)
of_baseline = partial(measure, group="Baseline", needs=NO_BASELINE)


@of_baseline(
    "bpm", "Mean baseline of the fetal heart rate", in_windows=True, method=BASELINE_METHOD
)
def baseline(part: Stretch) -> float:
    return finite_statistic(np.mean, part.baseline)


@of_baseline("s", "Stable trace used to estimate the baseline")
def baseline_time(record: Analysis) -> float:
    return record.baseline_s or nan


@of_baseline("1", "Number of accelerations")
def accelerations(record: Analysis) -> float:
    return len(record.all_of("acceleration")) if record.baseline_s else nan


@of_baseline("1", "Number of decelerations")
def decelerations(record: Analysis) -> float:
    return len(record.all_of("deceleration")) if record.baseline_s else nan


@of_baseline(
    "1", "Number of late decelerations", basis=Basis.RATE | Basis.UTERUS, method=TIMING_METHOD
)
def late_decelerations(record: Analysis) -> float:
    late = [each for each in record.all_of("deceleration") if each.timing == "late"]
    return len(late) if record.baseline_s else nan


@of_baseline("1", "Decelerations of over three minutes")
def prolonged_decelerations(record: Analysis) -> float:
    prolonged = [each for each in record.all_of("deceleration") if each.is_prolonged]
    return len(prolonged) if record.baseline_s else nan


@of_baseline("bpm", "Minimum height of an acceleration")
def acceleration_limit(record: Analysis) -> float:
    return record.acceleration_limit


TEN_MINUTES_S, SOME_ACTIVITY = 600.0, "it needs ten minutes of uterine activity"
of_uterus = partial(measure, group="Contractions", basis=Basis.UTERUS)


@of_uterus("1", "Number of contractions", needs=SOME_ACTIVITY)
def contractions(record: Analysis) -> float:
    return record.uterus.contraction_peak.size if record.uterus.known_s else nan


@of_uterus("1", "Contractions in ten minutes of uterine signal", needs=SOME_ACTIVITY, decimals=1)
def contraction_rate(record: Analysis) -> float:
    count, known_s = record.uterus.contraction_peak.size, record.uterus.known_s
    return count * TEN_MINUTES_S / known_s if known_s >= TEN_MINUTES_S else nan


@of_uterus("s", "Time in tachysystole", needs="it needs thirty minutes of uterine activity")
def tachysystole(record: Analysis) -> float:
    return _total_s(record.all_of("tachysystole"), record.uterus.known_s >= TACHYSYSTOLE_S)


WHOLE_MINUTE = "it needs a whole minute with no deceleration, and half of its intervals normal"
SIX_MINUTES = (
    "it needs five of six minutes with no deceleration, and with little ectopy or lost signal"
)
STV_METHOD = "Short-term variation followed Dawes and Redman (Wolf et al., 2019)."
LTV_METHOD = "So did long-term variation."
of_variation = partial(measure, group="Variability")


@of_variation("ms", "Short-term variation", needs=WHOLE_MINUTE, in_windows=True, method=STV_METHOD)
def stv(part: Stretch) -> float:
    return part.variation.short_term_ms


@of_variation("ms", "Long-term variation", needs=WHOLE_MINUTE, in_windows=True, method=LTV_METHOD)
def ltv(part: Stretch) -> float:
    return part.variation.long_term_ms


@of_variation("min", "Time in high variation", needs=SIX_MINUTES)
def high_variation(part: Stretch) -> float:
    return part.variation.high_minutes


@of_variation("min", "Time in low variation", needs=SIX_MINUTES)
def low_variation(part: Stretch) -> float:
    return part.variation.low_minutes


@of_variation("s", "Time with a bandwidth under 5 bpm", needs="it needs six minutes of heart rate")
def low_variability(record: Analysis) -> float:
    is_long_enough = record.rate_known_s >= 60 * variability.SPELL_MINUTES
    return _total_s(record.all_of("low_variability"), is_long_enough)


@of_variation("s", "Time in sinusoidal stretches", needs="it needs eight minutes of heart rate")
def sinusoidal(record: Analysis) -> float:
    return _total_s(record.all_of("sinusoidal"), record.rate_known_s >= SHORTEST_SINUSOID_S)


SOME_NORMAL = "it needs 30 s of normal intervals"
SUCCESSIVE = f"{SOME_NORMAL} that follow each other, and vary"
UNBROKEN = "it needs unbroken normal intervals, for 50 s in the lowest band"
of_beats = partial(measure, group="Beat to beat", basis=Basis.BEATS)
of_intervals = partial(of_beats, needs=SOME_NORMAL, in_windows=True)
of_successive = partial(of_intervals, needs=SUCCESSIVE, is_slow=True)
of_spectrum = partial(of_intervals, needs=UNBROKEN, is_slow=True, decimals=2)
NORMAL_METHOD = (
    "Premature beats and pauses were labelled automatically, and beat-to-beat variability was "
    "computed from normal-to-normal intervals only."
)
ENTROPY_METHOD = (
    f"Sample entropy had m = {variability.PATTERN} and r = {variability.TOLERANCE:g} SD "
    "(Richman and Moorman, 2000)."
)
CAPACITY_METHOD = (
    "Acceleration and deceleration capacity came from phase-rectified averaging "
    "(Bauer et al., 2006)."
)
SPECTRUM_METHOD = (
    f"Spectral power was estimated by Welch's method at {RATE_HZ:g} Hz, in bands with edges at "
    "{band_edges_hz[0]:g}, {band_edges_hz[1]:g}, {band_edges_hz[2]:g} and {band_edges_hz[3]:g} Hz."
)


@of_intervals("ms", "Standard deviation of normal intervals", method=NORMAL_METHOD)
def sdnn(part: Stretch) -> float:
    return variability.sdnn(part.normal)


@of_intervals("ms", "RMS difference of successive normal intervals")
def rmssd(part: Stretch) -> float:
    return variability.rmssd(part.normal)


@of_successive("ms", "Poincaré's SD1")
def sd1(part: Stretch) -> float:
    return part.poincare[0]


@of_successive("ms", "Poincaré's SD2")
def sd2(part: Stretch) -> float:
    return part.poincare[1]


@of_successive("1", "Sample entropy", decimals=2, method=ENTROPY_METHOD)
def sample_entropy(part: Stretch) -> float:
    return variability.sample_entropy(part.normal)


@of_successive("ms", "Acceleration capacity", decimals=2)
def acceleration_capacity(part: Stretch) -> float:
    return part.capacities[0]


@of_successive("ms", "Deceleration capacity", decimals=2, method=CAPACITY_METHOD)
def deceleration_capacity(part: Stretch) -> float:
    return part.capacities[1]


@of_spectrum("ms2", "Low-frequency power")
def lf_power(part: Stretch) -> float:
    return part.band_powers[0]


@of_spectrum("ms2", "Movement-frequency power")
def mf_power(part: Stretch) -> float:
    return part.band_powers[1]


@of_spectrum("ms2", "High-frequency power", method=SPECTRUM_METHOD)
def hf_power(part: Stretch) -> float:
    return part.band_powers[2]


@of_beats("ms", "Error in the timing of a beat", basis=Basis.WAVEFORM, needs=TOO_FEW)
def beat_jitter(record: Analysis) -> float:
    return record.morphology.jitter_ms


SINGLE_PREMATURE = "it needs single premature beats"
of_rhythm = partial(measure, group="Rhythm", basis=Basis.RHYTHM | Basis.BEATS, needs=SOME_RATE)


@of_rhythm("s", "Time in tachyarrhythmias", basis=Basis.RHYTHM)
def tachyarrhythmia(record: Analysis) -> float:
    return _total_s(record.all_of("tachyarrhythmia"))


@of_rhythm("s", "Time in bradyarrhythmias")
def bradyarrhythmia(record: Analysis) -> float:
    return _total_s(record.all_of("bradyarrhythmia"))


@of_rhythm("s", "Time in episodes of irregular rhythm")
def irregular_rhythm(record: Analysis) -> float:
    return _total_s(record.all_of("irregular_rhythm"))


@of_rhythm("1", "Number of pauses")
def pauses(record: Analysis) -> float:
    return len(record.all_of("pause"))


@of_rhythm("s", "Longest pause", decimals=2)
def longest_pause(record: Analysis) -> float:
    return max((each.end_s - each.start_s for each in record.all_of("pause")), default=0)


@of_rhythm("%", "Share of ectopic beats")
def ectopic_share(record: Analysis) -> float:
    return 100 * record.rhythm.ectopic.sum() / record.beats.size


@of_rhythm("1", "Number of premature beats")
def premature_beats(record: Analysis) -> float:
    return record.rhythm.premature.sum()


@of_rhythm("ms", "Median coupling of premature beats", needs=SINGLE_PREMATURE)
def coupling_interval(record: Analysis) -> float:
    return 1000 * finite_statistic(np.median, coupling_intervals(record.rhythm))


@of_rhythm("%", "Premature beats with a compensatory pause", needs=SINGLE_PREMATURE)
def compensatory_share(record: Analysis) -> float:
    ratios = record.compensation[np.isfinite(record.compensation)]
    return 100 * float(np.mean(ratios >= COMPENSATORY)) if ratios.size else nan


def _of_waveform(name: str, units: str, title: str, subject: str, **details: Any) -> None:
    """Declare a measure of the average beat, and its uncertainty under the name with ``_sd``."""

    def read(column: str) -> Callable[[Analysis], float]:
        return lambda record: record.morphology.delineation.numbers()[column]

    declared = partial(Measure, units=units, basis=Basis.WAVEFORM)
    MEASURES[name] = declared(name, title=title, compute=read(name), group="Waveform", **details)
    sd = f"{name}_sd"
    MEASURES[sd] = declared(sd, title=f"Uncertainty of {subject}", compute=read(sd), group="")


WAVES_METHOD = "ECG intervals were measured on average beats."
_of_waveform("pr_interval", "ms", "PR interval", "the PR interval")
_of_waveform("qrs_duration", "ms", "QRS duration", "the QRS duration", method=WAVES_METHOD)
_of_waveform("qt_interval", "ms", "QT interval", "the QT interval")
_of_waveform("qtc_interval", "ms", "QTc, by Bazett's formula", "QTc")
_of_waveform("t_qrs_ratio", "1", "T/QRS ratio", "the T/QRS ratio", decimals=2)

# The scores against reference beats, which the ``score`` stage gives.
SCORES = {
    each.name: each
    for each in (
        Quantity("f1", "%", "F1 against the reference beats"),
        Quantity("se", "%", "Sensitivity"),
        Quantity("ppv", "%", "Positive predictive value"),
        Quantity("hrm", "%", "Reference intervals matched within 5 bpm"),
        Quantity("timing_error", "ms", "Mean distance between matched beats"),
        Quantity("success_rate", "%", "Share of the reference's time with a fetal rate"),
        Quantity("ppa", "%", "Positive percent agreement: rates within 10 %"),
        Quantity("maternal_confusion", "%", "Time in which the mother's rate is given"),
    )
}
