"""The ``measures`` stage: all measures of one record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Mask, Variable, samples, single
from nsca_core.measures import variability
from nsca_core.measures.baseline import find_baseline
from nsca_core.measures.delineation import INTERVALS
from nsca_core.measures.episodes import IRREGULAR_S, SUSTAINED_S, Episode, find_episodes
from nsca_core.measures.fetal_beat import LAGS_S
from nsca_core.measures.heart_rate import RATE_HZ, held, smoothed
from nsca_core.measures.morphology import morphology
from nsca_core.measures.rhythm import ectopic_patterns, label_beats, timing
from nsca_core.pipeline.stitch import Stitched, own_share
from nsca_core.pipeline.waveform import Waveform
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import Segment

QUALITY_S = 4.0  # about ten beats
EDGE_INTERVALS = 1.5  # median intervals tolerated at each end, where a truncated beat is missed
NO_BEATS = "there are no fetal beats"
NO_BASELINE = "a baseline needs two minutes of recording, one of them level"
NEEDS = {
    **dict.fromkeys(("baseline", "baseline_time"), NO_BASELINE),
    **dict.fromkeys(("accelerations", "decelerations", "prolonged_decelerations"), NO_BASELINE),
    "stv": "it needs a whole minute with no deceleration, and half of its intervals normal",
    **dict.fromkeys(("sdnn", "rmssd"), "it needs 30 s of normal intervals"),
    **dict.fromkeys(("bradycardia", "tachycardia"), "it needs a minute of heart rate"),
    **dict.fromkeys(("irregular_rhythm", "premature_beats"), "it needs 10 s of heart rate"),
    "fetal_rate": "no two beats follow each other",
    "maternal_rate": "the mother's beats were not found",
}

# The variables and numbers that come from the signals, and not from the beats alone.
OF_THE_WAVEFORM = (
    *("lag", "average_beat", "average_beat_sd", "period_start", "period_average_beat"),
    *(name + ending for name in INTERVALS for ending in ("", "_sd")),
)


@dataclass(frozen=True)
class Measures:
    """``numbers`` go into the catalogue. For each that is NaN, ``missing`` gives the reason."""

    rate_time: Annotated[Floats, Variable("rate_time", "s", "Time of the heart rates, at 4 Hz")]
    fetal_heart_rate: Annotated[Floats, Variable("rate_time", "bpm", "Fetal heart rate")]
    maternal_heart_rate: Annotated[Floats, Variable("rate_time", "bpm", "Maternal heart rate")]
    fetal_baseline: Annotated[Floats, Variable("rate_time", "bpm", "Baseline of the fetal rate")]
    signal_quality: Annotated[
        Floats, Variable("rate_time", "1", "Mean confidence over each 4 s; lost signal counts as 0")
    ]
    uterine_activity: Annotated[
        Floats | None, Variable("rate_time", "1", "Uterine activity, in the unit of its channel")
    ]
    fetal_beat_label: Annotated[NDArray[Any], Variable("fetal_beat", "1", "Kind of the beat")]
    normal_interval: Annotated[
        Mask, Variable("fetal_beat", "1", "The interval up to this beat counts for variability")
    ]
    episode_kind: Annotated[NDArray[Any], Variable("episode", "1", "What the episode shows")]
    episode_start: Annotated[Floats, Variable("episode", "s", "Start of the episode")]
    episode_end: Annotated[Floats, Variable("episode", "s", "End of the episode")]
    episode_depth: Annotated[
        Floats, Variable("episode", "bpm", "Largest distance from the baseline or the normal range")
    ]
    episode_area: Annotated[Floats, Variable("episode", "1", "Beats gained or lost against that")]
    episode_prolonged: Annotated[Mask, Variable("episode", "1", "It lasts over three minutes")]
    lag: Annotated[Floats, Variable("lag", "s", "Time from the fetal R peak")]
    average_beat: Annotated[Floats, Variable("lead lag", "uV", "Average fetal beat")]
    average_beat_sd: Annotated[
        Floats, Variable("lead lag", "uV", "Standard deviation about the average beat")
    ]
    period_start: Annotated[Floats, Variable("period", "s", "Start of each few minutes")]
    period_average_beat: Annotated[
        Floats, Variable("period lead lag", "uV", "Average fetal beat of each few minutes")
    ]
    numbers: dict[str, float]
    wave_marks: dict[str, float]
    missing: dict[str, str]


def measure(
    whole: Stitched,
    segments: Sequence[Segment],
    waveforms: Iterable[Waveform],
    twin: Stitched | None = None,
    *,
    settings: MeasureSettings,
    other_shape: Mask | None = None,
) -> Measures:
    """Measure one fetus. ``waveforms`` has one item for each segment, and is iterated only once.

    Without segments, only the beats are measured, and ``other_shape`` can say which are ectopic.
    """
    beats, intervals = whole.fetal_beat_time, whole.fetal_interval
    time = np.arange(round(whole.duration_s * RATE_HZ)) / RATE_HZ
    doubtful = whole.fetal_beat_confidence < settings.least_confidence
    uterine: list[Floats] = []

    def signals() -> Iterator[Floats]:
        for segment, part in zip(segments, waveforms, strict=True):
            if part.uterine_activity is not None:
                uterine.append(own_share(segment, part.uterine_activity, RATE_HZ))
            yield part.leads_without_mother

    timed = timing(intervals)
    usable = ~doubtful & ~np.any(timed, axis=0)
    others = np.union1d(whole.maternal_beat_time, twin.fetal_beat_time if twin else [])
    shape = morphology(beats, intervals, usable, others, segments, signals(), whole.leads)
    other_shape = shape.other_shape if other_shape is None else other_shape
    rhythm = label_beats(beats, intervals, timed, doubtful, other_shape)

    fetal = held(time.size, beats, 60 / intervals)
    maternal = held(time.size, whole.maternal_beat_time, 60 / whole.maternal_interval)
    smooth, quality = smoothed(fetal), _quality(time, whole, np.isfinite(fetal))
    baseline, level_s = find_baseline(smooth)
    episodes = find_episodes(smooth, baseline, beats, intervals)
    baseline[np.isnan(fetal)] = np.nan
    episodes = sorted([*episodes, *ectopic_patterns(beats, intervals, rhythm.premature)])
    normal, known_s = np.where(rhythm.normal, intervals, np.nan), float(np.nansum(intervals))

    numbers = {
        "fetal_rate": _of_known(np.median, smooth),
        "maternal_rate": _of_known(np.median, smoothed(maternal)),
        "quality": float(quality.mean()),
        "signal_loss": 100 * float(np.isnan(fetal).mean()),
        "baseline": _of_known(np.mean, baseline),
        "baseline_time": level_s or np.nan,
        **_totals(episodes, bool(level_s), known_s),
        "stv": variability.short_term_variability(beats, normal, whole.duration_s, episodes),
        "sdnn": variability.sdnn(normal),
        "rmssd": variability.rmssd(normal),
        "premature_beats": float(rhythm.premature.sum()) if known_s >= IRREGULAR_S else np.nan,
    }
    missing = {name: NEEDS[name] for name, value in numbers.items() if np.isnan(value)}
    missing |= shape.delineation.missing
    for name in INTERVALS:
        value, sd = shape.delineation.values.get(name, (np.nan, np.nan))
        numbers |= {name: value, f"{name}_sd": sd}
    if beats.size == 0:
        missing = {name: NEEDS[name] if "maternal" in name else NO_BEATS for name in missing}
    return Measures(
        rate_time=time,
        fetal_heart_rate=single(fetal),
        maternal_heart_rate=single(maternal),
        fetal_baseline=single(baseline),
        signal_quality=single(quality),
        uterine_activity=single(np.concatenate(uterine)) if uterine else None,
        fetal_beat_label=rhythm.labels,
        normal_interval=rhythm.normal,
        episode_kind=np.array([e.kind for e in episodes], dtype=str),
        episode_start=np.array([e.start_s for e in episodes]),
        episode_end=np.array([e.end_s for e in episodes]),
        episode_depth=np.array([e.depth for e in episodes]),
        episode_area=np.array([e.area for e in episodes]),
        episode_prolonged=np.array([e.is_prolonged for e in episodes], dtype=bool),
        lag=LAGS_S,
        average_beat=single(shape.overall.mean()),
        average_beat_sd=single(shape.overall.sd()),
        period_start=np.array([segment.own_start_s for segment in segments]),
        period_average_beat=shape.periods,
        numbers=numbers,
        wave_marks=shape.delineation.marks,
        missing=missing,
    )


def _totals(episodes: list[Episode], has_baseline: bool, known_s: float) -> dict[str, float]:
    def count(chosen: Iterable[bool]) -> float:
        return float(sum(chosen)) if has_baseline else np.nan

    def seconds(kind: str, shortest_s: float) -> float:
        total = sum(e.end_s - e.start_s for e in episodes if e.kind == kind)
        return float(total) if known_s >= shortest_s else np.nan

    falls = [e for e in episodes if e.kind == "deceleration"]
    return {
        "accelerations": count(e.kind == "acceleration" for e in episodes),
        "decelerations": count(True for _ in falls),
        "prolonged_decelerations": count(e.is_prolonged for e in falls),
        "bradycardia": seconds("bradycardia", SUSTAINED_S),
        "tachycardia": seconds("tachycardia", SUSTAINED_S),
        "irregular_rhythm": seconds("irregular_rhythm", IRREGULAR_S),
    }


def _quality(time: Floats, whole: Stitched, has_rate: Mask) -> Floats:
    """The mean confidence in each window. Partial intervals at the edges don't count as lost."""
    beats, confidence = whole.fetal_beat_time, whole.fetal_beat_confidence
    values = np.where(has_rate, held(time.size, beats, confidence), 0)
    if np.isfinite(whole.fetal_interval).any():
        reach_s = EDGE_INTERVALS * np.nanmedian(whole.fetal_interval)
        values[(time < beats[0]) & (beats[0] < reach_s)] = confidence[0]
        values[(time >= beats[-1]) & (whole.duration_s - beats[-1] < reach_s)] = confidence[-1]
    window = np.arange(values.size) // samples(QUALITY_S, RATE_HZ)
    return (np.bincount(window, values) / np.bincount(window))[window]


def _of_known(statistic: Callable[[Floats], Any], values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if known.size else np.nan
