"""The ``measures`` stage: all measures of one record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Variable, samples, single
from nsca_core.measures import variability
from nsca_core.measures.episodes import IRREGULAR_S, SUSTAINED_S, find_episodes
from nsca_core.measures.fetal_beat import BEAT_TIME_S, average_fetal_beat
from nsca_core.measures.heart_rate import RATE_HZ, baseline, held, smoothed
from nsca_core.record.segments import Segment
from nsca_core.record.stitching import Stitched
from nsca_core.signals.leads import Leads

QUALITY_S = 4.0


@dataclass(frozen=True)
class Measures:
    """The plain numbers are the catalogue's. One that the record is too short for is NaN."""

    rate_time: Annotated[Floats, Variable("rate_time", "s", "Time of the heart rates, at 4 Hz")]
    fetal_heart_rate: Annotated[Floats, Variable("rate_time", "bpm", "Fetal heart rate")]
    maternal_heart_rate: Annotated[Floats, Variable("rate_time", "bpm", "Maternal heart rate")]
    fetal_baseline: Annotated[Floats, Variable("rate_time", "bpm", "Baseline of the fetal rate")]
    signal_quality: Annotated[
        Floats, Variable("rate_time", "1", "Mean confidence over each 4 s; lost signal counts as 0")
    ]
    episode_kind: Annotated[NDArray[Any], Variable("episode", "1", "What the episode shows")]
    episode_start: Annotated[Floats, Variable("episode", "s", "Start of the episode")]
    episode_end: Annotated[Floats, Variable("episode", "s", "End of the episode")]
    beat_time: Annotated[Floats, Variable("beat_time", "s", "Time from the fetal R peak")]
    average_beat: Annotated[Floats, Variable("lead beat_time", "uV", "Average fetal beat")]
    average_beat_sd: Annotated[
        Floats, Variable("lead beat_time", "uV", "Standard deviation about the average beat")
    ]
    fetal_rate: float
    maternal_rate: float
    quality: float
    signal_loss: float
    baseline: float
    accelerations: float
    decelerations: float
    stv: float
    sdnn: float
    rmssd: float
    bradycardia: float
    tachycardia: float
    irregular_rhythm: float


def measure(whole: Stitched, segments: Sequence[Segment], leads: Iterable[Leads]) -> Measures:
    """Measure a record. ``leads`` gives each segment's in turn, for the average beat."""
    beats, intervals = whole.fetal_beat_time, whole.fetal_interval
    time = np.arange(round(whole.duration_s * RATE_HZ)) / RATE_HZ
    fetal = held(time, beats, 60 / intervals)
    maternal = held(time, whole.maternal_beat_time, 60 / whole.maternal_interval)
    heard_s = np.isfinite(fetal).sum() / RATE_HZ
    smooth = smoothed(fetal)
    level = baseline(smooth)
    episodes = find_episodes(smooth, level, beats, intervals)
    normal = variability.normal_intervals(intervals)
    quality = _quality(
        np.where(np.isfinite(fetal), held(time, beats, whole.fetal_beat_confidence), 0)
    )
    average, spread = average_fetal_beat(whole, segments, leads)

    def count(kind: str) -> float:
        return float(sum(e.kind == kind for e in episodes)) if np.isfinite(level).any() else np.nan

    def seconds(kind: str, shortest_s: float) -> float:
        total = sum(e.end_s - e.start_s for e in episodes if e.kind == kind)
        return float(total) if heard_s >= shortest_s else np.nan

    return Measures(
        rate_time=time,
        fetal_heart_rate=single(fetal),
        maternal_heart_rate=single(maternal),
        fetal_baseline=single(level),
        signal_quality=single(quality),
        episode_kind=np.array([e.kind for e in episodes], dtype=str),
        episode_start=np.array([e.start_s for e in episodes]),
        episode_end=np.array([e.end_s for e in episodes]),
        beat_time=BEAT_TIME_S,
        average_beat=single(average),
        average_beat_sd=single(spread),
        fetal_rate=_of_known(np.median, smooth),
        maternal_rate=_of_known(np.median, smoothed(maternal)),
        quality=float(quality.mean()),
        signal_loss=100 * float(np.isnan(fetal).mean()),
        baseline=_of_known(np.mean, level),
        accelerations=count("acceleration"),
        decelerations=count("deceleration"),
        stv=variability.short_term_variability(beats, normal, whole.duration_s, episodes),
        sdnn=variability.sdnn(normal),
        rmssd=variability.rmssd(normal),
        bradycardia=seconds("bradycardia", SUSTAINED_S),
        tachycardia=seconds("tachycardia", SUSTAINED_S),
        irregular_rhythm=seconds("irregular_rhythm", IRREGULAR_S),
    )


def _quality(confidence: Floats) -> Floats:
    window = np.arange(confidence.size) // samples(QUALITY_S, RATE_HZ)
    return (np.bincount(window, confidence) / np.bincount(window))[window]


def _of_known(statistic: Any, values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if known.size else np.nan
