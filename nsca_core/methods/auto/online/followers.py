"""Follow the mother and an identified fetus, with filters and models that forget exponentially."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, as_float32, samples
from nsca_core.maternal import detection, subspace
from nsca_core.maternal.detection import MOTHER, maternal_candidates
from nsca_core.maternal.mixture import HALF_QRS, LEAST_CHANGE
from nsca_core.maternal.subspace import BEFORE_R
from nsca_core.methods.auto import weighting
from nsca_core.methods.auto.judgement import judge
from nsca_core.methods.auto.online.window import Excerpt
from nsca_core.methods.auto.parameters import FS, NOISE_WINDOW, REACH, SPACING_S, STEP
from nsca_core.separation.matched import RecursiveFilter
from nsca_core.settings import CancelSettings
from nsca_core.signals.windows import moving_mean, stack, typical_size
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import Track, noise_variance, track, weigh_peaks

MATERNAL_MEMORY_S = 15.0  # a few breaths
MATERNAL_BURST = 10.0  # attenuate a scaled lead above this local variance; about 4 is normal
MISFIT_RATIO = 6.0  # a beat is a misfit above this multiple of the usual residual energy
MATERNAL_CUT_OFF = samples(0.06)  # a more recent QRS complex is still incomplete

FETAL_MEMORY_S = 40.0  # about a hundred beats
FETAL_CUT_OFF = samples(0.1, FS)  # the newest samples may hold an undetected maternal QRS
# A peak gets no positive evidence where the leads' power exceeds this multiple of a usual beat's.
BURST_RATIO = 6.0


@dataclass(frozen=True)
class Subtraction:
    """R peaks at the working rate, which of them the model fails to fit, and the residual."""

    peaks: Floats
    confidence: Floats
    misfits: Mask
    residual: Floats


class MaternalFollower:
    def __init__(self, excerpt: Excerpt, beats_s: Floats) -> None:
        """Fit the filter and the model to three beats or more."""
        peaks, size = excerpt.positions(beats_s), typical_size(excerpt.signal)
        self._scale = np.where(size > 0, size, np.inf)[:, None]
        self._filter = RecursiveFilter(len(size), detection.TEMPLATE_REACH, detection.LOADING)
        leads, gains = self._weighted(excerpt)
        self._filter.learn(leads, gains, peaks / detection.STEP, new=slice(None), retained=0)
        self._model, _ = subspace.fit_model(excerpt.signal, peaks, CancelSettings().rank)
        self._usual_misfit = typical_size(_qrs_energy(self._residual(excerpt, peaks), peaks))

    def subtract(self, excerpt: Excerpt) -> Subtraction:
        """Find the maternal beats in the excerpt, and cancel them with the present model."""
        leads, gains = self._weighted(excerpt)
        amplitude = self._filter.amplitude(leads, gains)
        found = track(maternal_candidates(amplitude, 1.0), MOTHER, confidence=True)
        end = excerpt.signal.shape[1] - MATERNAL_CUT_OFF
        found = found.only(detection.STEP * found.beats < end)
        peaks = detection.STEP * found.beats
        residual = self._residual(excerpt, peaks)
        average = self._model.average[:, BEFORE_R - HALF_QRS : BEFORE_R + HALF_QRS + 1]
        floor = LEAST_CHANGE**2 * np.sum(average**2, axis=1)
        limit = np.maximum(MISFIT_RATIO * self._usual_misfit, floor)
        misfits = np.any(_qrs_energy(residual, peaks) > limit[:, None], axis=0)
        return Subtraction(peaks, found.confidence, misfits, residual)

    def learn(self, excerpt: Excerpt, found: Subtraction, start_s: float, end_s: float) -> None:
        """Update the filter and model with the beats between two times, unless one is a misfit."""
        peaks, new = found.peaks, excerpt.span(start_s, end_s, WORKING_HZ)
        is_new = (peaks >= new.start) & (peaks < new.stop)
        if peaks.size < FEWEST_FOR_TEMPLATE or not is_new.any() or found.misfits[is_new].any():
            return
        retained = np.exp((start_s - end_s) / MATERNAL_MEMORY_S)
        block = excerpt.span(start_s, end_s, detection.FS)
        leads, gains = self._weighted(excerpt)
        self._filter.learn(leads, gains, peaks[is_new] / detection.STEP, block, retained)
        self._model = subspace.updated_model(self._model, excerpt.signal, peaks, is_new, retained)
        left = _qrs_energy(found.residual, peaks[is_new]).mean(axis=1)
        self._usual_misfit = retained * self._usual_misfit + (1 - retained) * left

    def _weighted(self, excerpt: Excerpt) -> tuple[Floats, Floats]:
        """The leads at the detector's rate, and gains that attenuate bursts."""
        step = detection.STEP
        padded = np.pad(excerpt.signal, [(0, 0), (step // 2, 0)])[:, : excerpt.signal.shape[1]]
        leads = padded.reshape(len(padded), -1, step).mean(axis=2) / self._scale
        variance = noise_variance(leads, detection.BLOCK)
        return leads, ~excerpt.missing[:, ::step] / np.maximum(variance / MATERNAL_BURST, 1)

    def _residual(self, excerpt: Excerpt, peaks: Floats) -> Floats:
        return excerpt.signal - subspace.apply_model(self._model, excerpt.signal, peaks)


def _qrs_energy(residual: Floats, peaks: Floats) -> Floats:
    return np.sum(stack(residual, peaks, HALF_QRS) ** 2, axis=2)


class FetalFollower:
    def __init__(
        self, excerpt: Excerpt, mother: Subtraction, beats_s: Floats, probability: float
    ) -> None:
        """Fit the filter to beats that are fetal with the given ``probability``."""
        self.probability, self.beats_s = probability, beats_s
        leads = weighting.in_fetal_band(mother.residual, excerpt.missing)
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
        leads, gains = leads[:, :-FETAL_CUT_OFF], gains[:, :-FETAL_CUT_OFF]
        amplitude = self._filter.amplitude(leads, gains)
        noise = weighting.noise_level(amplitude, [mother.peaks / STEP])
        known = excerpt.positions(self.beats_s, FS)
        known = known[known < amplitude.size - 1]
        guide = known if known.size >= FEWEST_FOR_TEMPLATE else 1.0
        raised = weighting.noise_with_maternal_residue(noise, amplitude, mother.peaks, known)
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
            retained = np.exp((start_s - end_s) / FETAL_MEMORY_S)
            leads, gains = self._weighted(excerpt, mother)
            self._filter.learn(leads, gains, beats, excerpt.span(start_s, end_s, FS), retained)

    def _weighted(self, excerpt: Excerpt, mother: Subtraction) -> tuple[Floats, Floats]:
        leads = as_float32(weighting.in_fetal_band(mother.residual, excerpt.missing) / self._scale)
        return leads, weighting.noise_weights(noise_variance(leads, NOISE_WINDOW), leads != 0)
