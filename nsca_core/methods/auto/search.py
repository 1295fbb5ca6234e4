"""The strongest train in some leads: epochs give sources, sources beats, and beats a filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsca_core.arrays import Floats, Mask, samples, single
from nsca_core.methods.auto.parameters import (
    CLEAR_TRAIN,
    EAGER,
    FETUS,
    FS,
    REACH,
    SPACING_S,
    STEP,
)
from nsca_core.methods.auto.weighting import WeightedLeads, noise_level
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.separation.matched import MatchedFilter
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.tracking.locking import independence
from nsca_core.tracking.shapes import average_beat, centre, main_shape
from nsca_core.tracking.tracker import Peaks, Track, track, weigh_peaks

BLOCK = samples(2.0, FS)
FIRST_LEADS, FIRST_SOURCES, FIRST_SPACING_S = 4, 3, 0.04
OBVIOUS = 3 * CLEAR_TRAIN  # a first look with this much evidence a second needs no rivals
STARTS, ROUNDS = 3, 4
SAME_TRAIN = 0.7  # of its beats
SETTLED = 0.02  # a round that gains less than this share ends the refinement


@dataclass(frozen=True)
class Candidate:
    """The output of a matched filter, the deviation of its noise, and the beats tracked in it."""

    amplitude: Floats
    noise: Floats
    peaks: Peaks
    track: Track
    merit: float


class Search:
    """A search of one set of leads. Positions are at the tracker's rate.

    ``subtracted`` has the trains that were taken out of the leads, the mother's first.
    """

    def __init__(self, leads: WeightedLeads, subtracted: Sequence[Floats]) -> None:
        self.levelled, self.subtracted = leads.levelled, subtracted
        self.live_s = leads.weights.any(axis=0).sum() / FS
        self._leads = leads

    @cached_property
    def matched(self) -> MatchedFilter:
        return MatchedFilter(self._leads.leads, self._leads.weights, REACH, BLOCK)

    def first_looks(self, epochs: Mask, quick: bool) -> list[Floats]:
        """The best trains in the GEVD sources of the epochs and in the leads that show them best.

        A ``quick`` look takes only the GEVD sources, each in the sign of its spikes, and keeps
        only trains that show at first sight.
        """
        leads = self.levelled
        inside, total = covariance(leads, epochs), covariance(leads)
        weights, _ = gevd(inside, total)
        promising = np.argsort(-np.diag(inside) / (np.diag(total) + 1e-30))[:FIRST_LEADS]
        sources = [*(single(weights[:, :FIRST_SOURCES].T) @ leads), *leads[promising]]
        sources = sources[: 1 if len(leads) == 1 else FIRST_SOURCES if quick else None]
        found: list[tuple[float, Floats]] = []
        for source in sources:
            noise = noise_level(source, self.subtracted)
            spikier = np.sign(np.mean(np.clip(source / noise, -8, 8) ** 2 * source)) * source
            for signed in (spikier,) if quick else (source, -source):
                look = track(weigh_peaks(signed, noise, FS, FIRST_SPACING_S), EAGER)
                found.append((self._merit(look) / self.live_s, look.beats))
            found.sort(key=lambda pair: -pair[0])
            if found[0][0] > OBVIOUS:
                return [found[0][1]]
        return [beats for merit, beats in found[:STARTS] if merit > CLEAR_TRAIN or not quick]

    def refine(self, starts: Sequence[Floats]) -> Candidate | None:
        """From each start, alternate between fitting a filter and tracking. Return the best."""
        best: Candidate | None = None
        for beats in starts:
            if best and _shared(beats, best.track.beats) > SAME_TRAIN:
                continue
            last = -np.inf
            for _ in range(ROUNDS):
                if beats.size < 3:
                    break
                found = self._refined(beats)
                if found.merit > (best.merit if best else -np.inf):
                    best = found
                if abs(found.merit - last) < SETTLED * found.merit:
                    break
                beats, last = found.track.beats, found.merit
        return best

    def _refined(self, beats: Floats) -> Candidate:
        # Two sources can share one track, and a filter that is fitted to both keeps them together.
        beats = beats[main_shape(self.matched.whitened(beats))]
        # Centring ties the beats to one point of the QRS, whichever wave the first look caught.
        shift = centre(average_beat(self.levelled, beats, REACH))
        guide = np.clip(beats + shift, 0, self.levelled.shape[1] - 1)
        amplitude = self.matched.amplitude(guide)
        noise = noise_level(amplitude, self.subtracted)
        peaks = weigh_peaks(amplitude, noise, FS, SPACING_S, guide)
        found = track(peaks, FETUS)
        if (
            found.score < CLEAR_TRAIN * self.live_s
        ):  # a faint heart needs every beat in its template
            found = track(peaks, EAGER)
        return Candidate(amplitude, noise, peaks, found, self._merit(found))

    def _merit(self, found: Track) -> float:
        """The evidence for a train, less the share of it that is locked to the mother."""
        own = independence(STEP * found.beats, STEP * self.subtracted[0])
        return found.score - (1 - own) * abs(found.score) if found.beats.size else -np.inf


def _shared(beats: Floats, others: Floats) -> float:
    return float(np.sum(np.abs(distance_to_nearest(beats, others)) < REACH) / max(beats.size, 1))
