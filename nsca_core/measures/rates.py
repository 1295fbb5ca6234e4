"""A record's heart rates at 4 Hz, from its beats or from a monitor. The measures take either."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Mask, finite_statistic, samples
from nsca_core.measures.ectopy import ectopic_patterns
from nsca_core.measures.episodes import Episode, episode_of
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.heart_rate import (
    NEVER_SINUS_BPM,
    NORMAL_BPM,
    RARELY_SINUS_BPM,
    SMOOTHING_S,
    held,
    smoothed,
)
from nsca_core.measures.monitor_faults import leaps
from nsca_core.measures.rhythm import Rhythm
from nsca_core.measures.variability import epochs_of_beats, epochs_of_trace
from nsca_core.signals.windows import covering, runs, widened

QUALITY_S = 4.0  # about ten beats
EDGE_INTERVALS = 1.5  # median intervals tolerated at each end, where a truncated beat is missed


@dataclass(frozen=True)
class Rates:
    fetal: Floats
    maternal: Floats
    quality: Floats
    smooth: Floats  # the fetal rate over a few beats, without pauses
    normal: Floats  # the part of the fetal rate that counts for variability
    epochs: Floats  # its mean intervals, after Dawes and Redman
    arrhythmic: Mask
    episodes: list[Episode]  # of the rhythm

    @property
    def fetal_median(self) -> float:
        """Over time. The median over beats would be one of bigeminy's two rates."""
        return finite_statistic(np.median, self.smooth)

    @property
    def maternal_median(self) -> float:
        return finite_statistic(np.median, smoothed(self.maternal))


def rates_of_beats(heart: FetalHeart, rhythm: Rhythm) -> Rates:
    beats, intervals = rhythm.beats, rhythm.intervals
    length = round(heart.duration_s * RATE_HZ)

    def trace(known: Floats) -> Floats:
        return held(length, beats, 60 / known)

    fetal = trace(intervals)
    normal = np.where(rhythm.normal, intervals, np.nan)
    arrhythmic = held(length, beats, rhythm.arrhythmic.astype(float)) == 1
    without_pauses = smoothed(trace(np.where(rhythm.pause, np.nan, intervals)))
    return Rates(
        fetal=fetal,
        maternal=held(length, heart.maternal_beat_time, 60 / heart.maternal_interval),
        quality=_by_window(_confidence(heart, np.isfinite(fetal))),
        smooth=np.where(arrhythmic, without_pauses, smoothed(trace(rhythm.sinus_intervals))),
        normal=trace(normal),
        epochs=epochs_of_beats(beats, normal, heart.duration_s),
        arrhythmic=arrhythmic,
        episodes=[*rhythm.episodes(), *ectopic_patterns(rhythm)],
    )


def rates_of_trace(heart: FetalHeart) -> Rates:
    """Rates from a monitor's trace. Only rates above the sinus range count as tachyarrhythmia."""
    assert heart.monitor_maternal_rate is not None
    fetal = heart.trace.astype(float)
    smooth, reach = smoothed(fetal), samples(SMOOTHING_S, RATE_HZ)
    fast = [
        (start, stop)
        for start, stop in runs(smooth > RARELY_SINUS_BPM).tolist()
        if np.sum(smooth[start:stop] > NEVER_SINUS_BPM) >= reach
    ]
    arrhythmic = widened(covering(np.array(fast, int), fetal.size) | leaps(fetal), reach)
    normal = np.where(arrhythmic, np.nan, fetal)
    return Rates(
        fetal=fetal,
        maternal=heart.monitor_maternal_rate,
        quality=_by_window(np.isfinite(fetal).astype(float)),
        smooth=smooth,
        normal=normal,
        epochs=epochs_of_trace(normal),
        arrhythmic=arrhythmic,
        episodes=[episode_of("tachyarrhythmia", smooth - NORMAL_BPM[1], *each) for each in fast],
    )


def _confidence(heart: FetalHeart, has_rate: Mask) -> Floats:
    """The confidence of each sample's beat. Partial intervals at the edges don't count as lost."""
    beats, confidence = heart.fetal_beat_time, heart.fetal_beat_confidence
    time = np.arange(has_rate.size) / RATE_HZ
    values = np.where(has_rate, held(time.size, beats, confidence), 0)
    if np.isfinite(heart.fetal_interval).any():
        reach_s = EDGE_INTERVALS * np.nanmedian(heart.fetal_interval)
        values[(time < beats[0]) & (beats[0] < reach_s)] = confidence[0]
        values[(time >= beats[-1]) & (heart.duration_s - beats[-1] < reach_s)] = confidence[-1]
    return values


def _by_window(values: Floats) -> Floats:
    window = np.arange(values.size) // samples(QUALITY_S, RATE_HZ)
    return (np.bincount(window, values) / np.bincount(window))[window]
