"""The ``measures`` stage: all measures of one record."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Mask, Variable, samples, single
from nsca_core.measures import summary, variability
from nsca_core.measures.baseline import find_baseline
from nsca_core.measures.delineation import INTERVALS
from nsca_core.measures.ectopy import compensation, ectopic_patterns
from nsca_core.measures.episodes import Episode, find_episodes
from nsca_core.measures.fetal_beat import LAGS_S
from nsca_core.measures.heart_rate import RATE_HZ, held, smoothed
from nsca_core.measures.jitter import dominated_by_jitter
from nsca_core.measures.morphology import morphology
from nsca_core.measures.rhythm import Rhythm, read_rhythm
from nsca_core.measures.summary import NEEDS, of_known
from nsca_core.pipeline.notes import Note, Notes
from nsca_core.pipeline.stitch import Stitched, own_share
from nsca_core.pipeline.waveform import Waveform
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import Segment

QUALITY_S = 4.0  # about ten beats
EDGE_INTERVALS = 1.5  # median intervals tolerated at each end, where a truncated beat is missed
NOISY = {"rmssd": "noisy_rmssd", "sdnn": "noisy_sdnn", "stv": "noisy_stv"}  # the codes of notes
NO_BEATS = "there are no fetal beats"

# The variables and numbers that come from the signals, and not from the beats alone.
OF_THE_WAVEFORM = (
    *("lag", "average_beat", "average_beat_sd", "period_start", "period_average_beat"),
    *("beat_class", "class_average_beat", "beat_jitter"),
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
    fetal_beat_ectopic: Annotated[
        Mask, Variable("fetal_beat", "1", "The beat is premature, or an escape of another shape")
    ]
    compensation: Annotated[
        Floats,
        Variable("fetal_beat", "1", "A premature beat's interval and the next, over two cycles"),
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
    beat_class: Annotated[NDArray[Any], Variable("beat_class", "1", "Label of the averaged beats")]
    class_average_beat: Annotated[
        Floats, Variable("beat_class lead lag", "uV", "Average of the beats with each label")
    ]
    period_start: Annotated[Floats, Variable("period", "s", "Start of each few minutes")]
    period_average_beat: Annotated[
        Floats, Variable("period lead lag", "uV", "Average fetal beat of each few minutes")
    ]
    numbers: dict[str, float]
    wave_marks: dict[str, float]
    missing: dict[str, str]

    @property
    def notes(self) -> Notes:
        noisy, jitter_ms = dominated_by_jitter(self.numbers), self.numbers["beat_jitter"]
        return tuple(Note(NOISY[name], {"ms": round(jitter_ms, 1)}) for name in noisy)


def measure(
    whole: Stitched,
    segments: Sequence[Segment],
    waveforms: Iterable[Waveform],
    twin: Stitched | None = None,
    *,
    settings: MeasureSettings,
    other_shape: Mask | None = None,
    chosen_labels: NDArray[Any] | None = None,
) -> Measures:
    """Measure one fetus. ``waveforms`` has one item for each segment, and is iterated only once.

    Without segments, only the beats are measured, and ``other_shape`` can say which are ectopic.
    ``chosen_labels`` has a person's label for some of the beats.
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

    rhythm = read_rhythm(beats, intervals, doubtful, chosen_labels)
    others = np.union1d(whole.maternal_beat_time, twin.fetal_beat_time if twin else [])
    shape = morphology(rhythm, others, segments, signals(), whole.leads)
    rhythm = rhythm.with_shapes(shape.other_shape if other_shape is None else other_shape)

    fetal = held(time.size, beats, 60 / intervals)
    maternal = held(time.size, whole.maternal_beat_time, 60 / whole.maternal_interval)
    smooth, baseline, level_s, episodes = _read_trace(time.size, rhythm)
    baseline[np.isnan(fetal)] = np.nan
    quality = _quality(time, whole, np.isfinite(fetal))
    normal, compensated = np.where(rhythm.normal, intervals, np.nan), compensation(rhythm)

    numbers = {
        "fetal_rate": of_known(np.median, smooth),
        "maternal_rate": of_known(np.median, smoothed(maternal)),
        "quality": float(quality.mean()),
        "signal_loss": 100 * float(np.isnan(fetal).mean()),
        "baseline": of_known(np.mean, baseline),
        "baseline_time": level_s or np.nan,
        **summary.of_the_trace(episodes, smooth, bool(level_s), float(np.nansum(intervals))),
        **summary.of_the_rhythm(episodes, rhythm, compensated),
        "stv": variability.short_term_variability(beats, normal, whole.duration_s, episodes),
        "sdnn": variability.sdnn(normal),
        "rmssd": variability.rmssd(normal),
        "beat_jitter": shape.jitter_ms,
    }
    missing = {name: NEEDS[name] for name, value in numbers.items() if np.isnan(value)}
    missing |= shape.delineation.missing
    if beats.size == 0:
        missing = {name: NEEDS[name] if "maternal" in name else NO_BEATS for name in missing}
    averages = np.array([sums.mean() for sums in shape.classes.values()])
    return Measures(
        rate_time=time,
        fetal_heart_rate=single(fetal),
        maternal_heart_rate=single(maternal),
        fetal_baseline=single(baseline),
        signal_quality=single(quality),
        uterine_activity=single(np.concatenate(uterine)) if uterine else None,
        fetal_beat_label=rhythm.labels,
        normal_interval=rhythm.normal,
        fetal_beat_ectopic=rhythm.ectopic,
        compensation=single(compensated),
        episode_kind=np.array([e.kind for e in episodes], dtype=str),
        episode_start=np.array([e.start_s for e in episodes]),
        episode_end=np.array([e.end_s for e in episodes]),
        episode_depth=np.array([e.depth for e in episodes]),
        episode_area=np.array([e.area for e in episodes]),
        episode_prolonged=np.array([e.is_prolonged for e in episodes], dtype=bool),
        lag=LAGS_S,
        average_beat=single(shape.usual.mean()),
        average_beat_sd=single(shape.usual.sd()),
        beat_class=np.array(list(shape.classes), dtype=str),
        class_average_beat=single(averages.reshape(len(averages), whole.leads, LAGS_S.size)),
        period_start=np.array([segment.own_start_s for segment in segments]),
        period_average_beat=shape.periods,
        numbers=numbers | shape.delineation.numbers(),
        wave_marks=shape.delineation.marks,
        missing=missing,
    )


def _read_trace(length: int, rhythm: Rhythm) -> tuple[Floats, Floats, float, list[Episode]]:
    """The smoothed rate without pauses, the baseline, the time that it rests on, and episodes."""
    beats, intervals = rhythm.beats, rhythm.intervals

    def trace(known: Floats) -> Floats:
        return smoothed(held(length, beats, 60 / known))

    baseline, level_s = find_baseline(sinus := trace(rhythm.sinus_intervals))
    arrhythmic = held(length, beats, rhythm.arrhythmic * 1.0) == 1
    rate = np.where(arrhythmic, trace(np.where(rhythm.pause, np.nan, intervals)), sinus)
    of_trace = find_episodes(rate, baseline, beats, intervals, arrhythmic)
    return (
        rate,
        baseline,
        level_s,
        sorted([*of_trace, *rhythm.episodes(), *ectopic_patterns(rhythm)]),
    )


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
