"""Find the residual's strongest spike train, and the waveform with which to subtract it.

The residual is the leads without the maternal ECG and any earlier trains. Initial beats come from
its GEVD sources, and a matched filter refines them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, as_float32, samples
from nsca_core.methods.auto.parameters import FETUS, FORCED, FS, GUESSED, REACH, SPACING_S, STEP
from nsca_core.methods.auto.weighting import noise_level
from nsca_core.separation.matched import MatchedFilter
from nsca_core.separation.spatial import covariance, leading_weights
from nsca_core.signals.peaks import between_samples, distance_to_nearest, local_peaks
from nsca_core.signals.windows import repeated_at, stack, stretches, within
from nsca_core.tracking.anatomy import Share
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE, average_beat, centre, main_shape
from nsca_core.tracking.tracker import Peaks, Track, log_likelihood_ratio, track, weigh_peaks

BLOCK = samples(2.0, FS)  # each block is filtered with a template of the other blocks' beats
# Initial beats are taken from this many leads and GEVD sources, among peaks this far apart.
FIRST_LEADS, FIRST_SOURCES, FIRST_SPACING_S = 4, 3, 0.04
POLARITY_CLIP = 8  # noise SDs: keeps a single artefact from deciding a source's polarity
# Log-likelihood ratio per second of a clear train; electrode motion reaches 3.
CLEAR_TRAIN = 3.5
EARLY_STOP = 3 * CLEAR_TRAIN  # once an initial track scores this, no more sources are tried
# How many of the best initial tracks are refined, and the maximum iterations for each.
STARTS, ROUNDS = 3, 8
SAME_TRAIN = 0.7  # skip a start that shares this fraction of its beats with the best train
CONVERGED = 0.02  # refinement ends when the score changes by less than this fraction

# The subtraction.
HALF_WAVE = samples(0.07)  # a spike, with the ringing of the filters
TAPER = 0.4  # the share of the template that a Tukey window fades, to avoid steps at its ends
BURST = 2  # a spike is down-weighted above this multiple of the median power
LIKELY = 2.5  # the log-likelihood ratio at which a peak that was not tracked is subtracted too


class Heart(NamedTuple):
    """A heart's median rate, resting rate (20th percentile), QRS size and anatomy."""

    rate_bpm: float
    resting_bpm: float
    size: float
    anatomy: Share


@dataclass(frozen=True)
class Residual:
    """The leads after maternal cancellation, with the context for a search, at the working rate."""

    signal: Floats
    missing: Mask
    epochs: Mask
    changes: Integers
    maternal_peaks: Floats
    mother: Heart | None
    recorded: Floats  # the unfiltered leads, at their original rate
    recorded_hz: float
    has_mother: bool = True  # false where the user declares that the recording holds none

    @property
    def lacks_mother(self) -> bool:
        """Whether the recording should hold a mother, and none was found."""
        return self.has_mother and self.mother is None

    def part(self, span: slice) -> "Residual":
        """One stretch, with positions counted from its start."""
        ratio = self.recorded_hz / WORKING_HZ
        recorded = self.recorded[:, round(span.start * ratio) : round(span.stop * ratio)]
        changes, peaks = within(self.changes, span), within(self.maternal_peaks, span)
        return replace(
            self,
            signal=self.signal[:, span],
            missing=self.missing[:, span],
            epochs=self.epochs[span],
            changes=changes[changes >= STEP],
            maternal_peaks=peaks,
            recorded=recorded,
        )

    def train_wave(self, spikes: Floats) -> Floats:
        """A train's part of the residual: its average spike, at each spike's time."""
        wave = np.zeros_like(self.signal)
        for part in stretches(self.changes, wave.shape[1]):
            at = within(STEP * spikes, part)
            if at.size >= FEWEST_FOR_TEMPLATE:
                wave[:, part] = _fitted(self.signal[:, part], at)
        return wave * ~self.missing


@dataclass(frozen=True)
class Candidate:
    """A matched filter's output, its noise's standard deviation, and the tracked beats."""

    amplitude: Floats
    noise: Floats
    peaks: Peaks
    track: Track

    def all_spikes(self) -> Floats:
        """The tracked beats, plus the peaks of similar height that the tracker left out."""
        amplitude, beats = self.amplitude, self.track.beats
        peaks = local_peaks(amplitude, REACH)
        usual = np.median(amplitude[np.rint(beats).astype(int)])
        noise = self.noise[peaks].astype(float)
        likely = log_likelihood_ratio(amplitude[peaks] / noise, usual / noise) > LIKELY
        peaks = peaks[likely & (np.abs(distance_to_nearest(peaks, beats)) > REACH)]
        return np.union1d(beats, between_samples(amplitude, peaks))


class Search:
    """A search of one set of leads. Positions are at the tracker's rate.

    ``subtracted`` holds the spike positions of each train already removed, the mother's first.
    """

    def __init__(self, leads: Floats, weights: Floats, subtracted: Sequence[Floats]) -> None:
        self._leads, self._weights, self.subtracted = leads, weights, subtracted
        self.levelled = leads * np.sqrt(weights)  # with bursts of noise attenuated
        self.live_s = weights.any(axis=0).sum() / FS

    @cached_property
    def matched(self) -> MatchedFilter:
        return MatchedFilter(self._leads, self._weights, REACH, BLOCK)

    def initial_beats(self, epochs: Mask, quick: bool) -> list[Floats]:
        """Initial beats: the best tracks in the GEVD sources and the leads strongest in the epochs.

        ``quick`` tries only the GEVD sources, each in the polarity of its spikes, and keeps only
        tracks that score above `CLEAR_TRAIN` before refinement.
        """
        leads = self.levelled
        inside, total = covariance(leads, epochs), covariance(leads)
        sources = list(as_float32(leading_weights(inside, total, FIRST_SOURCES).T) @ leads)
        share_in_epochs = np.diag(inside) / (np.diag(total) + 1e-30)
        sources.extend(leads[np.argsort(-share_in_epochs)[:FIRST_LEADS]])
        if len(leads) == 1:
            sources = sources[:1]
        elif quick:
            sources = sources[:FIRST_SOURCES]
        found: list[tuple[float, Floats]] = []
        for source in sources:
            noise = noise_level(source, self.subtracted)
            clipped = np.clip(source / noise, -POLARITY_CLIP, POLARITY_CLIP)
            upright = np.sign(np.mean(clipped**2 * source)) * source
            for signed in (upright,) if quick else (source, -source):
                initial = self._guess(weigh_peaks(signed, noise, FS, FIRST_SPACING_S))
                found.append((initial.score / self.live_s, initial.beats))
            found.sort(key=lambda pair: -pair[0])
            best_score, best_beats = found[0]
            if best_score > EARLY_STOP:
                return [best_beats]
        return [beats for score, beats in found[:STARTS] if score > CLEAR_TRAIN or not quick]

    def _guess(self, peaks: Peaks) -> Track:
        """A first track. Long intervals are allowed only where too few peaks give shorter ones."""
        found = track(peaks, GUESSED)
        return found if found.beats.size > self.live_s / FETUS.longest_s else track(peaks, FORCED)

    def refine(self, starts: Sequence[Floats]) -> Candidate | None:
        """From each start, alternate between fitting a filter and tracking. Return the best."""
        best: Candidate | None = None
        for beats in starts:
            if best:
                is_shared = np.abs(distance_to_nearest(beats, best.track.beats)) < REACH
                if is_shared.sum() / max(beats.size, 1) > SAME_TRAIN:
                    continue
            last = -np.inf
            for _ in range(ROUNDS):
                if beats.size < FEWEST_FOR_TEMPLATE:
                    break
                found = self._refined(beats)
                beats, score = found.track.beats, found.track.score
                if beats.size and (best is None or score > best.track.score):
                    best = found
                if abs(score - last) < CONVERGED * score:
                    break
                last = score
        return best

    def _refined(self, beats: Floats) -> Candidate:
        # A track can mix spikes of two sources, and refitting to both would keep them mixed.
        beats = beats[main_shape(self.matched.whitened(beats))]
        # Centring ties the beats to one point of the QRS, whichever wave was first detected.
        shift = centre(average_beat(self.levelled, beats, REACH))
        guide = np.clip(beats + shift, 0, self.levelled.shape[1] - 1)
        amplitude = self.matched.amplitude(guide)
        noise = noise_level(amplitude, self.subtracted)
        peaks = weigh_peaks(amplitude, noise, FS, SPACING_S, guide)
        found = track(peaks, FETUS)
        # A faint heart needs all its beats in the template, so force detection.
        if found.score < CLEAR_TRAIN * self.live_s:
            found = track(peaks, FORCED)
        return Candidate(amplitude, noise, peaks, found)


def _fitted(signal: Floats, spikes: Floats) -> Floats:
    """The average spike at each of their times. Those in a burst of noise weigh less."""
    stacked = stack(signal, spikes, HALF_WAVE)
    power = np.mean(stacked**2, axis=(0, 2))
    weights = 1 / np.maximum(power / (BURST * np.median(power) + 1e-30), 1)
    taper = scipy.signal.windows.tukey(2 * HALF_WAVE + 1, TAPER)
    average = as_float32(weights / weights.sum() @ stacked * taper)
    return repeated_at(average, spikes, signal.shape[1])
