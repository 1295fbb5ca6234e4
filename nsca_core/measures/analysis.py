"""What the measures are computed from: a heart's rates, baseline, episodes and waveform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.measures import nonlinear, variability
from nsca_core.measures.baseline import find_baseline
from nsca_core.measures.ectopy import compensation
from nsca_core.measures.episodes import Episode, find_episodes
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.morphology import Morphology
from nsca_core.measures.patterns import low_variability, sinusoidal
from nsca_core.measures.rates import Rates, rates_of_beats, rates_of_trace
from nsca_core.measures.rhythm import Rhythm
from nsca_core.measures.spectrum import band_powers
from nsca_core.measures.timing import LATEST_ONSET_S, timed
from nsca_core.settings import MeasureSettings
from nsca_core.signals.windows import in_spans
from nsca_core.uterus.contractions import Uterus, tachysystole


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
        return band_powers(self.beats, self.normal, self.settings.band_edges_hz)

    @cached_property
    def poincare(self) -> tuple[float, float]:
        return nonlinear.poincare(self.normal)

    @cached_property
    def capacities(self) -> tuple[float, float]:
        return nonlinear.capacities(self.normal)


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
    """Find the rates, the baseline and the episodes of a heart.

    Args:
        heart: Its beats, or a monitor's trace.
        uterus: The contractions, against which decelerations are timed.
        rhythm: The labels of the beats.
        morphology: The average beats and their intervals.
        acceleration_limit: The least height of an acceleration, in bpm.
        settings: They are kept for the measures that need them.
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
