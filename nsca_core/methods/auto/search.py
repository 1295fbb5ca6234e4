"""Find the strongest spike train: initial beats from GEVD sources, then a matched filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsca_core.arrays import Floats, Mask, as_float32, samples
from nsca_core.methods.auto.parameters import FETUS, FORCED, FS, GUESSED, REACH, SPACING_S
from nsca_core.methods.auto.weighting import WeightedLeads, noise_level
from nsca_core.separation.matched import MatchedFilter
from nsca_core.separation.second_order import covariance, leading_weights
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE, average_beat, centre, main_shape
from nsca_core.tracking.tracker import Peaks, Track, track, weigh_peaks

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


@dataclass(frozen=True)
class Candidate:
    """A matched filter's output, its noise's standard deviation, and the tracked beats."""

    amplitude: Floats
    noise: Floats
    peaks: Peaks
    track: Track


class Search:
    """A search of one set of leads. Positions are at the tracker's rate.

    ``subtracted`` holds the spike positions of each train already removed, the mother's first.
    """

    def __init__(self, leads: WeightedLeads, subtracted: Sequence[Floats]) -> None:
        self.levelled, self.subtracted = leads.levelled, subtracted
        self.live_s = leads.weights.any(axis=0).sum() / FS
        self._leads = leads

    @cached_property
    def matched(self) -> MatchedFilter:
        return MatchedFilter(self._leads.leads, self._leads.weights, REACH, BLOCK)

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
            if best and _shared(beats, best.track.beats) > SAME_TRAIN:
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


def _shared(beats: Floats, others: Floats) -> float:
    return float(np.sum(np.abs(distance_to_nearest(beats, others)) < REACH) / max(beats.size, 1))
