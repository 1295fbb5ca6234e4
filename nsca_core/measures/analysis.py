"""What the measures are computed from: a heart's rates, baseline, episodes and waveform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Mask, finite_statistic, samples
from nsca_core.measures import heart_rate, variability
from nsca_core.measures.baseline import find_baseline
from nsca_core.measures.episodes import LATEST_ONSET_S, Episode, episode_of, find_episodes, timed
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.heart_rate import NORMAL_BPM, held, smoothed
from nsca_core.measures.monitor_faults import leaps
from nsca_core.measures.morphology import Morphology
from nsca_core.measures.patterns import low_variability, sinusoidal
from nsca_core.measures.rhythm import Rhythm, compensation, ectopic_patterns
from nsca_core.settings import MeasureSettings
from nsca_core.signals.windows import covering, in_spans, runs, widened
from nsca_core.uterus.contractions import Uterus, tachysystole

QUALITY_S = 4.0  # about ten beats
EDGE_INTERVALS = 1.5  # median intervals tolerated at each end, where a truncated beat is missed


@dataclass(frozen=True)
class Rates:
    """A record's heart rates at 4 Hz, from its beats or from a monitor."""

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
        epochs=variability.epochs_of_beats(beats, normal, heart.duration_s),
        arrhythmic=arrhythmic,
        episodes=[*rhythm.episodes(), *ectopic_patterns(rhythm)],
    )


def rates_of_trace(heart: FetalHeart) -> Rates:
    """Rates from a monitor's trace. Only rates above the sinus range count as tachyarrhythmia."""
    assert heart.monitor_maternal_rate is not None
    fetal = heart.trace.astype(float)
    smooth, reach = smoothed(fetal), samples(heart_rate.SMOOTHING_S, RATE_HZ)
    fast = [
        (start, stop)
        for start, stop in runs(smooth > heart_rate.RARELY_SINUS_BPM).tolist()
        if np.sum(smooth[start:stop] > heart_rate.NEVER_SINUS_BPM) >= reach
    ]
    arrhythmic = widened(covering(np.array(fast, int), fetal.size) | leaps(fetal), reach)
    normal = np.where(arrhythmic, np.nan, fetal)
    return Rates(
        fetal=fetal,
        maternal=heart.monitor_maternal_rate,
        quality=_by_window(np.isfinite(fetal).astype(float)),
        smooth=smooth,
        normal=normal,
        epochs=variability.epochs_of_trace(normal),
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


@dataclass(frozen=True)
class Stretch:
    """The series that a window has, as well as a whole record."""

    beats: Floats
    normal: Floats  # the interval up to each beat; NaN unless it is normal-to-normal
    rate: Floats  # at 4 Hz, as are the next two; NaN where the signal is lost
    smooth_rate: Floats
    baseline: Floats
    epochs: Floats  # Dawes and Redman's, as (minute, epoch); NaN in decelerations
    settings: MeasureSettings

    def window(self, start_s: float, end_s: float) -> "Stretch":
        """A part of the record. It has the minutes of epochs that lie wholly within it."""
        beats = slice(*np.searchsorted(self.beats, [start_s, end_s]))
        samples = slice(round(start_s * RATE_HZ), round(end_s * RATE_HZ))
        minutes = slice(int(np.ceil(start_s / 60)), int(end_s // 60))
        return Stretch(
            beats=self.beats[beats],
            normal=self.normal[beats],
            rate=self.rate[samples],
            smooth_rate=self.smooth_rate[samples],
            baseline=self.baseline[samples],
            epochs=self.epochs[minutes],
            settings=self.settings,
        )

    # Each of these gives several measures at once.
    @cached_property
    def variation(self) -> variability.Variation:
        return variability.dawes_redman(self.epochs)

    @cached_property
    def band_powers(self) -> list[float]:
        return variability.band_powers(self.beats, self.normal, self.settings.band_edges_hz)

    @cached_property
    def poincare(self) -> tuple[float, float]:
        return variability.poincare(self.normal)

    @cached_property
    def capacities(self) -> tuple[float, float]:
        return variability.capacities(self.normal)


@dataclass(frozen=True)
class Analysis(Stretch):
    """All that is known of one fetus over a whole record."""

    heart: FetalHeart
    uterus: Uterus
    rhythm: Rhythm
    morphology: Morphology
    rates: Rates
    baseline_s: float  # the time for which the rate stays near the baseline; 0 if there is none
    acceleration_limit: float
    episodes: list[Episode]
    spells: list[Episode]  # of low variability and of tachysystole
    compensation: Floats

    def all_of(self, kind: str) -> list[Episode]:
        """The episodes or the spells of one kind."""
        return [each for each in self.episodes + self.spells if each.kind == kind]

    @cached_property
    def rate_known_s(self) -> float:
        return float(np.isfinite(self.smooth_rate).sum() / RATE_HZ)

    @cached_property
    def sustained_rates(self) -> Floats:
        """The rates in bpm that last for several beats."""
        return self.smooth_rate if self.heart.is_trace else self.rhythm.sustained_rates


def analyse(
    heart: FetalHeart,
    uterus: Uterus,
    rhythm: Rhythm,
    morphology: Morphology,
    acceleration_limit: float,
    settings: MeasureSettings,
) -> Analysis:
    """Find the rates, the baseline and the episodes of a heart. Its beats are labelled already.

    ``acceleration_limit`` is the least height of an acceleration, in bpm.
    """
    rates = rates_of_trace(heart) if heart.is_trace else rates_of_beats(heart, rhythm)
    time = np.arange(rates.fetal.size) / RATE_HZ
    sinus = np.where(rates.arrhythmic, np.nan, rates.smooth)
    spans = np.column_stack([uterus.contraction_start, uterus.contraction_end + LATEST_ONSET_S])
    baseline, baseline_s = find_baseline(sinus, contracting=in_spans(time, spans))
    depth = baseline - sinus

    episodes = [*rates.episodes, *sinusoidal(rates.smooth)]
    for each in find_episodes(
        rates.smooth, baseline, rhythm.beats, rhythm.intervals, rates.arrhythmic, acceleration_limit
    ):
        if each.kind == "deceleration":
            each = timed(each, depth, uterus.contraction_peak, uterus.contraction_end)
        episodes.append(each)
    episodes.sort()
    spells = list(low_variability(rates.normal, depth))
    for start_s, end_s in tachysystole(uterus.contraction_peak).tolist():
        spells.append(Episode(start_s, end_s, "tachysystole"))

    return Analysis(
        beats=rhythm.beats,
        normal=np.where(rhythm.normal, rhythm.intervals, np.nan),
        rate=rates.fetal,
        smooth_rate=rates.smooth,
        baseline=np.where(np.isnan(rates.fetal), np.nan, baseline),
        epochs=variability.outside_decelerations(rates.epochs, depth, episodes),
        settings=settings,
        heart=heart,
        uterus=uterus,
        rhythm=rhythm,
        morphology=morphology,
        rates=rates,
        baseline_s=baseline_s,
        acceleration_limit=acceleration_limit,
        episodes=episodes,
        spells=spells,
        compensation=compensation(rhythm),
    )
