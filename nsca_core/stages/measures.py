"""The ``measures`` stage: all measures of one record."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Mask, Variable, samples, single
from nsca_core.measures import variability
from nsca_core.measures.episodes import IRREGULAR_S, SUSTAINED_S, find_episodes
from nsca_core.measures.fetal_beat import LAGS_S, beat_moments, mean_and_sd
from nsca_core.measures.heart_rate import RATE_HZ, baseline, held, smoothed
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import Segment
from nsca_core.stages.ingest import Leads
from nsca_core.stages.stitch import Stitched

QUALITY_S = 4.0  # some ten beats
EDGE_INTERVALS = 1.5  # a beat that the edge cuts in two is not found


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
    lag: Annotated[Floats, Variable("lag", "s", "Time from the fetal R peak")]
    average_beat: Annotated[Floats, Variable("lead lag", "uV", "Average fetal beat")]
    average_beat_sd: Annotated[
        Floats, Variable("lead lag", "uV", "Standard deviation about the average beat")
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


def measure(
    whole: Stitched, segments: Sequence[Segment], leads: Iterable[Leads], settings: MeasureSettings
) -> Measures:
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
    quality = _quality(time, whole, np.isfinite(fetal))
    average, spread = _average_beat(whole, segments, leads, settings.least_confidence)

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
        lag=LAGS_S,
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


def _average_beat(
    whole: Stitched, segments: Sequence[Segment], parts: Iterable[Leads], least_confidence: float
) -> tuple[Floats, Floats]:
    moments = np.zeros((3, len(whole.lead_faults), LAGS_S.size))
    trusted = whole.fetal_beat_time[whole.fetal_beat_confidence >= least_confidence]
    for segment, leads in zip(segments, parts, strict=True):
        fetal = _between(trusted, segment.own_start_s, segment.own_stop_s)
        maternal = _between(whole.maternal_beat_time, segment.start_s, segment.stop_s)
        if fetal.size:
            start_s = segment.start_s
            moments += beat_moments(leads.signal, leads.fs_hz, fetal - start_s, maternal - start_s)
    return mean_and_sd(moments)


def _between(times: Floats, start_s: float, stop_s: float) -> Floats:
    return times[np.searchsorted(times, start_s) : np.searchsorted(times, stop_s)]


def _quality(time: Floats, whole: Stitched, has_rate: Mask) -> Floats:
    """The mean confidence in each window. A record's edges cut an interval short, and lose none."""
    beats, confidence = whole.fetal_beat_time, whole.fetal_beat_confidence
    values = np.where(has_rate, held(time, beats, confidence), 0)
    if np.isfinite(whole.fetal_interval).any():
        reach_s = EDGE_INTERVALS * np.nanmedian(whole.fetal_interval)
        values[(time < beats[0]) & (beats[0] < reach_s)] = confidence[0]
        values[(time >= beats[-1]) & (whole.duration_s - beats[-1] < reach_s)] = confidence[-1]
    window = np.arange(values.size) // samples(QUALITY_S, RATE_HZ)
    return (np.bincount(window, values) / np.bincount(window))[window]


def _of_known(statistic: Callable[[Floats], Any], values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if known.size else np.nan
