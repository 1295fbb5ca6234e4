"""Track and subtract the maternal ECG, using a model with exponential forgetting."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.maternal import subspace
from nsca_core.maternal.detection import (
    BLOCK,
    FS,
    LOADING,
    MOTHER,
    STEP,
    TEMPLATE_REACH,
    maternal_candidates,
)
from nsca_core.maternal.mixture import HALF_QRS, LEAST_CHANGE
from nsca_core.maternal.subspace import BEFORE_R
from nsca_core.methods.auto.online.window import Excerpt
from nsca_core.separation.matched import RecursiveFilter
from nsca_core.settings import CancelSettings
from nsca_core.signals.windows import stack, typical_size
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import noise_variance, track

MEMORY_S = 15.0  # a few breaths
BURST = 10.0  # attenuate a scaled lead above this local variance; about 4 is normal
MISFIT_RATIO = 6.0  # a beat is a misfit above this multiple of the usual residual energy
CUT_OFF = samples(0.06)  # a more recent QRS complex is still incomplete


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
        self._filter = RecursiveFilter(len(size), TEMPLATE_REACH, LOADING)
        leads, gains = self._weighted(excerpt)
        self._filter.learn(leads, gains, peaks / STEP, new=slice(None), retained=0)
        self._model = subspace.fit_model(excerpt.signal, peaks, CancelSettings().rank)
        self._usual_misfit = typical_size(_qrs_energy(self._residual(excerpt, peaks), peaks))

    def subtract(self, excerpt: Excerpt) -> Subtraction:
        """Find the maternal beats in the excerpt, and cancel them with the present model."""
        leads, gains = self._weighted(excerpt)
        amplitude = self._filter.amplitude(leads, gains)
        found = track(maternal_candidates(amplitude, 1.0), MOTHER, confidence=True)
        found = found.only(STEP * found.beats < excerpt.signal.shape[1] - CUT_OFF)
        peaks = STEP * found.beats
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
        retained, block = np.exp((start_s - end_s) / MEMORY_S), excerpt.span(start_s, end_s, FS)
        leads, gains = self._weighted(excerpt)
        self._filter.learn(leads, gains, peaks[is_new] / STEP, block, retained)
        self._model = subspace.updated_model(self._model, excerpt.signal, peaks, is_new, retained)
        left = _qrs_energy(found.residual, peaks[is_new]).mean(axis=1)
        self._usual_misfit = retained * self._usual_misfit + (1 - retained) * left

    def _weighted(self, excerpt: Excerpt) -> tuple[Floats, Floats]:
        """The leads at the detector's rate, and gains that attenuate bursts."""
        padded = np.pad(excerpt.signal, [(0, 0), (STEP // 2, 0)])[:, : excerpt.signal.shape[1]]
        leads = padded.reshape(len(padded), -1, STEP).mean(axis=2) / self._scale
        variance = noise_variance(leads, BLOCK)
        return leads, ~excerpt.missing[:, ::STEP] / np.maximum(variance / BURST, 1)

    def _residual(self, excerpt: Excerpt, peaks: Floats) -> Floats:
        return excerpt.signal - subspace.apply_model(self._model, excerpt.signal, peaks)


def _qrs_energy(residual: Floats, peaks: Floats) -> Floats:
    return np.sum(stack(residual, peaks, HALF_QRS) ** 2, axis=2)
