"""The separation of ``auto``: epochs give sources, sources give beats, and beats give epochs."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import Floats, Mask, samples, single
from nsca_core.fetal.locking import independence
from nsca_core.fetal.tracking import EAGER, FETUS, FS, HEARD, NOISE_WINDOW, STEP, noise_level
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.separation.matched import MatchedFilter
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import around, runs
from nsca_core.tracking.evidence import noise_variance
from nsca_core.tracking.shapes import average_beat, centre, ectopic_beats
from nsca_core.tracking.tracker import NO_TRACK, Track, track

BAND_HZ = (8.0, 55.0)  # the fetal QRS
REACH = samples(0.032, FS)  # half of it
BLOCK = samples(2.0, FS)
MOST_LEADS = 32  # more are reduced to this many components: the filter's cost grows with the cube
# A lead's local variance varies by this factor by chance. Within it the leads keep their balance,
# which is what cancels the noise that they share.
STEADY_NOISE = 1.6
QUIETEST = 0.1  # of the usual variance: a lead quieter than that is dying, not excellent
CAUTION = 0.75  # the exponent of the inverse variance, which is 1 only for independent noise
FIRST_LEADS, FIRST_SOURCES, FIRST_SPACING_S = 4, 3, 0.07
OBVIOUS = 3 * HEARD  # a first look with this much evidence a second needs no rivals
STARTS, ROUNDS = 3, 3
SAME_TRAIN = 0.7  # of its beats
SETTLED = 0.02  # a round that gains less than this share ends the refinement
FRESH_LOOK = samples(8.0, FS)  # an empty stretch this long is searched on its own
MOST_FRESH_LOOKS = 8


@dataclass(frozen=True)
class Search:
    """At the tracker's rate: the matched filter's output, and the beats that it was fitted to.

    ``stretches`` were each searched on their own; a later one overrides an earlier one.
    """

    amplitude: Floats
    beats: Floats
    stretches: list[slice]


def search(innovation: Floats, missing: Mask, epochs: Mask, maternal_peaks: Floats) -> Search:
    """Lock on to the fetus; then look afresh wherever it is lost, since it may have turned."""
    leads, gains = _weighed(band_pass(innovation[:, ::STEP], FS, *BAND_HZ), missing[:, ::STEP])
    length = leads.shape[1]
    amplitude, found = _lock_on(leads, gains, epochs[::STEP], maternal_peaks)
    beats, stretches = found.beats, [slice(0, length)]
    lost = runs(~around(beats, samples(FETUS.longest_s / 2, FS), length))
    lost = lost[np.argsort(lost[:, 0] - lost[:, 1], kind="stable")][:MOST_FRESH_LOOKS]
    for start, stop in lost.tolist():
        if FRESH_LOOK <= stop - start < length:
            part, hers = slice(start, stop), maternal_peaks - STEP * start
            hers = hers[(hers >= 0) & (hers < STEP * (stop - start))]
            again, found = _lock_on(leads[:, part], gains[:, part], epochs[::STEP][part], hers)
            if found.beats.size and _merit(found, hers) > 2 * HEARD * np.ptp(found.beats) / FS:
                amplitude[part], beats = again, np.union1d(beats, start + found.beats)
                stretches.append(part)
    return Search(amplitude, beats, stretches)


def fetal_source(innovation: Floats, found: Search) -> tuple[Floats, Floats, Floats]:
    """Weights, eigenvalue and source of the fetal ECG, by a filter over leads alone.

    That keeps the waveform, which the matched filter doesn't. The weights are the first stretch's.
    """
    source, fits = np.zeros((1, innovation.shape[1]), np.float32), []
    for stretch in found.stretches:
        part = innovation[:, STEP * stretch.start : STEP * stretch.stop]
        beats = found.beats[(found.beats >= stretch.start) & (found.beats < stretch.stop)]
        beat = average_beat(part, STEP * (beats - stretch.start), STEP * REACH)
        weights, eigenvalues = (each[..., :1] for each in gevd(covariance(beat), covariance(part)))
        if eigenvalues.size:
            wave = weights[:, 0] @ beat
            weights = weights * (1 if wave.max() >= -wave.min() else -1)
            source[:, STEP * stretch.start : STEP * stretch.stop] = single(weights.T) @ part
        fits.append((weights, eigenvalues))
    return *fits[0], source[: fits[0][1].size]


def _weighed(leads: Floats, missing: Mask) -> tuple[Floats, Floats]:
    """The live leads in units of their usual noise, and each sample's weight against bursts."""
    live = ~missing.all(axis=1) & leads.any(axis=1)
    leads, missing = single(leads[live] / np.abs(leads).max(initial=1e-30)), missing[live]
    if len(leads) > MOST_LEADS:
        leads /= leads.std(axis=1, keepdims=True)
        leads = single(np.linalg.eigh(covariance(leads))[1][:, -MOST_LEADS:].T) @ leads
        missing = np.broadcast_to(missing.all(axis=0), leads.shape)
    variance = noise_variance(leads, NOISE_WINDOW) + np.float32(1e-20)
    probe = slice(None, None, NOISE_WINDOW // 4)
    usual = [
        np.median(v[probe][~m[probe]] if not m[probe].all() else v)
        for v, m in zip(variance, missing, strict=True)
    ]
    ratio = variance / single(np.reshape(usual, (-1, 1)))
    ratio = np.maximum(ratio / np.clip(ratio, 1 / STEADY_NOISE, STEADY_NOISE), QUIETEST)
    return single(leads / np.sqrt(np.reshape(usual, (-1, 1)))), ~missing / ratio**CAUTION


def _lock_on(leads: Floats, gains: Floats, epochs: Mask, hers: Floats) -> tuple[Floats, Track]:
    """Refine the most promising first looks, and keep the best filter output with its beats."""
    even = leads * np.sqrt(gains)
    best_amplitude, best, best_merit = np.zeros(leads.shape[1], np.float32), NO_TRACK, -np.inf
    if not even.any():
        return best_amplitude, best
    matched = MatchedFilter(leads, gains, REACH, BLOCK)
    for found in _first_looks(even, epochs, hers):
        if found.beats.size < 3 or _shared(found.beats, best.beats) > SAME_TRAIN:
            continue
        last = -np.inf
        for _ in range(ROUNDS):
            amplitude, found = _refined(matched, even, found.beats, hers)
            merit = _merit(found, hers)
            if merit > best_merit:
                best_amplitude, best, best_merit = amplitude, found, merit
            if found.beats.size < 3 or abs(merit - last) < SETTLED * merit:
                break
            last = merit
    return _with_ectopic_beats(best_amplitude, matched, even, best.beats, hers), best


def _first_looks(even: Floats, epochs: Mask, hers: Floats) -> list[Track]:
    """The best trains in the GEVD sources of the epochs and in the leads that show them best."""
    inside, total = covariance(even, epochs), covariance(even)
    weights, _ = gevd(inside, total)
    promising = np.argsort(-np.diag(inside) / (np.diag(total) + 1e-30))[:FIRST_LEADS]
    sources = [*(single(weights[:, :FIRST_SOURCES].T) @ even), *even[promising]]
    found: list[tuple[float, Track]] = []
    for source in sources[: 1 if len(even) == 1 else None]:
        noise = noise_level(source, hers)
        looks = [track(s, noise, FS, EAGER, spacing_s=FIRST_SPACING_S) for s in (source, -source)]
        merits = [_merit(look, hers) for look in looks]
        if max(merits) > OBVIOUS * source.size / FS:
            return [looks[int(np.argmax(merits))]]
        found += zip(merits, looks, strict=True)
    return [look for _, look in sorted(found, key=lambda pair: -pair[0])[:STARTS]]


def _refined(
    matched: MatchedFilter, even: Floats, beats: Floats, hers: Floats
) -> tuple[Floats, Track]:
    # Centring ties the beats to one point of the QRS, whichever wave the first look caught.
    guide = np.clip(beats + centre(average_beat(even, beats, REACH)), 0, even.shape[1] - 1)
    amplitude = matched.amplitude(guide)
    noise = noise_level(amplitude, hers)
    found = track(amplitude, noise, FS, FETUS, guide=guide)
    if found.score < HEARD * amplitude.size / FS:  # a faint heart needs every beat in its template
        found = track(amplitude, noise, FS, EAGER, guide=guide)
    return amplitude, found


def _with_ectopic_beats(
    amplitude: Floats, matched: MatchedFilter, even: Floats, beats: Floats, hers: Floats
) -> Floats:
    """Give beats of a second shape their own filter. The tracker still has to accept them."""
    odd = ectopic_beats(even, beats, REACH, samples(FETUS.shortest_s, FS))
    odd = odd[np.abs(distance_to_nearest(odd, hers / STEP)) > 2 * REACH]
    if odd.size < 3:
        return amplitude
    near = around(odd, REACH // 2, amplitude.size)
    return np.where(near, np.maximum(matched.amplitude(odd.astype(float)), amplitude), amplitude)


def _merit(found: Track, hers: Floats) -> float:
    """The evidence for a train, less the share of it that is locked to the mother."""
    own = independence(STEP * found.beats, hers)
    return found.score - (1 - own) * abs(found.score) if found.beats.size else -np.inf


def _shared(beats: Floats, others: Floats) -> float:
    return float(np.mean(np.abs(distance_to_nearest(beats, others)) < REACH))
