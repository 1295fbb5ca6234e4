"""Track an identified fetus, using a matched filter with exponential forgetting."""

import numpy as np

from nsca_core.arrays import Floats, as_float32, samples
from nsca_core.methods.auto.judgement import judge
from nsca_core.methods.auto.online.mother import Subtraction
from nsca_core.methods.auto.online.window import Excerpt
from nsca_core.methods.auto.parameters import FS, NOISE_WINDOW, REACH, SPACING_S, STEP
from nsca_core.methods.auto.weighting import (
    in_fetal_band,
    noise_level,
    noise_weights,
    noise_with_maternal_residue,
)
from nsca_core.separation.matched import RecursiveFilter
from nsca_core.signals.windows import moving_mean, typical_size
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import Track, noise_variance, weigh_peaks

MEMORY_S = 40.0  # about a hundred beats
CUT_OFF = samples(0.1, FS)  # skip the newest samples: they may hold an undetected maternal QRS
# A peak gets no positive evidence where the leads' power exceeds this multiple of a usual beat's.
BURST_RATIO = 6.0


class FetalFollower:
    def __init__(
        self, excerpt: Excerpt, mother: Subtraction, beats_s: Floats, probability: float
    ) -> None:
        """Fit the filter to beats that are fetal with the given ``probability``."""
        self.probability, self.beats_s = probability, beats_s
        leads = in_fetal_band(mother.residual, excerpt.missing)
        usual = typical_size(noise_variance(leads, NOISE_WINDOW) * (leads != 0))
        self.uses = usual > 0
        self._scale = np.where(self.uses, np.sqrt(usual), np.inf)[:, None]
        self._filter = RecursiveFilter(len(leads), REACH)
        beats = excerpt.positions(beats_s, FS)
        leads, gains = self._weighted(excerpt, mother)
        self._filter.learn(leads, gains, beats, new=slice(None), retained=0)

    def follow(self, excerpt: Excerpt, mother: Subtraction) -> Track:
        """The beats that `judge` accepts, as times in seconds."""
        leads, gains = self._weighted(excerpt, mother)
        leads, gains = leads[:, :-CUT_OFF], gains[:, :-CUT_OFF]
        amplitude = self._filter.amplitude(leads, gains)
        noise = noise_level(amplitude, [mother.peaks / STEP])
        known = excerpt.positions(self.beats_s, FS)
        known = known[known < amplitude.size - 1]
        guide = known if known.size >= FEWEST_FOR_TEMPLATE else 1.0
        raised = noise_with_maternal_residue(noise, amplitude, mother.peaks, known)
        peaks = weigh_peaks(amplitude, raised, FS, SPACING_S, guide)
        if known.size:
            power = moving_mean(np.sum(leads**2 * gains, axis=0), 2 * REACH + 1)
            usual = np.median(power[np.rint(known).astype(int)])
            loud = power[np.rint(peaks.positions).astype(int)] > BURST_RATIO * usual
            peaks.evidence[loud] = np.minimum(peaks.evidence[loud], 0)
        probability = np.where(gains.any(axis=0), self.probability, 0.0)
        found, kept = judge(peaks, noise, probability, mother.peaks, abstain=True)
        found = Track(excerpt.start_s + found.beats / FS, found.gains, found.confidence).only(kept)
        if found.beats.size:
            self.beats_s = found.beats
        return found

    def learn(self, excerpt: Excerpt, mother: Subtraction, start_s: float, end_s: float) -> None:
        """Update the filter with the stretch between two times, if it has fetal beats."""
        beats_s = self.beats_s[(self.beats_s >= start_s) & (self.beats_s < end_s)]
        beats = excerpt.positions(beats_s, FS)
        if beats.size >= 2:
            new, retained = excerpt.span(start_s, end_s, FS), np.exp((start_s - end_s) / MEMORY_S)
            leads, gains = self._weighted(excerpt, mother)
            self._filter.learn(leads, gains, beats, new, retained)

    def _weighted(self, excerpt: Excerpt, mother: Subtraction) -> tuple[Floats, Floats]:
        leads = as_float32(in_fetal_band(mother.residual, excerpt.missing) / self._scale)
        return leads, noise_weights(noise_variance(leads, NOISE_WINDOW), leads != 0)
