"""Deflation of spike trains: find the strongest, classify it, subtract it, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsca_core.arrays import Floats, Mask, samples
from nsca_core.methods.auto.classifier import HEARTS, Identity, Origin, identify
from nsca_core.methods.auto.features import Features, measure_train
from nsca_core.methods.auto.parameters import FETUS, FS, LONGEST_INTERVAL, REACH, STEP
from nsca_core.methods.auto.search import CLEAR_TRAIN, Candidate, Residual, Search
from nsca_core.methods.auto.weighting import weigh_leads
from nsca_core.signals.peaks import distance_to_nearest, enclosing_interval
from nsca_core.signals.windows import around
from nsca_core.tracking import shapes
from nsca_core.tracking.twins import beat_together

MOST_TRAINS = 6  # bounds the run time; twins plus three motor units need five
FEWEST_INTERVALS = 5  # with fewer, a train has no rhythm to measure
# Extra spikes per beat: noise has none, and a motor unit fires faster than a heart.
SURPLUS = 0.4
SURE_FETUS = 0.95  # a less probable fetus may be a mixture of sources, with the real one beneath
TWIN_PROBABILITY = 0.85  # a second fetus is rare, and so needs better odds than the first
TWIN_EVIDENCE = 1.5  # the minimum log-likelihood ratio per beat for a twin
ARTEFACTS = (Origin.MACHINE, Origin.MOVEMENT, Origin.MUSCLE, Origin.ADULT)
ONCE_A_BEAT = (*HEARTS, Origin.MOTHER)


@dataclass(frozen=True, eq=False)
class Train:
    """A classified train. ``spikes`` are at the tracker's rate; ``wave`` is its fitted signal."""

    candidate: Candidate
    features: Features
    identity: Identity
    spikes: Floats
    wave: Floats

    @property
    def beats(self) -> Floats:
        """The spikes that the tracker chose."""
        return self.candidate.track.beats

    @property
    def merit(self) -> tuple[bool, bool, float]:
        """Whether this counts as a fetal heart, whether surely so, and the evidence for it.

        A machine can be louder and faster than a fetus, so evidence only ranks trains of one kind.
        """
        probability = self.identity.fetal_probability
        evidence = probability * self.features.evidence * self.features.count
        return self.identity.source == Origin.FETUS, probability > SURE_FETUS, evidence


@dataclass(frozen=True)
class FetalFit:
    """A possibly fetal train, and the residual it was fitted to, without interfering trains."""

    train: Train
    signal: Floats
    is_odd: Mask  # which of its beats have a second shape


# All trains in the order found (but twins first), and fits of the most fetal one or two.
TrainList = tuple[list[Train], list[FetalFit]]


def list_trains(residual: Residual, hints: Sequence[Floats], fetuses: int) -> TrainList:
    """Find the spike trains, one after another.

    Once the expected hearts are found, further trains get only a quick search. Those are the
    ``fetuses``, and a mother who is too faint to have been found before. ``hints`` are initial
    beats for the first search, besides those from the epochs.
    """
    expected = [Origin.FETUS] * fetuses
    if residual.lacks_mother:
        expected.append(Origin.ADULT)
    trains: list[Train] = []
    searches: list[Search] = []
    left = residual
    while len(trains) < MOST_TRAINS:
        search = _new_search(left, trains)
        if search is None:
            break
        starts = [*hints, *search.initial_beats(left.epochs[::STEP], quick=not expected)]
        train = _fit_train(search, starts, left)
        if train is None:
            break
        trains.append(train)
        searches.append(search)
        was_expected = train.identity.source in expected and not _is_unsure(train)
        if was_expected:
            expected.remove(train.identity.source)
        expects_more = was_expected and bool(expected)
        if not (expects_more or _could_hide_another(train)):
            break
        left, hints = _subtract(left, [train]), ()
    if not trains:
        return [], []
    best = trains.index(max(trains, key=lambda train: train.merit))
    twins = _fit_twins(residual, trains, trains[best])
    return twins or _refit_best(residual, trains, best, searches[best])


def _refit_best(residual: Residual, trains: list[Train], number: int, search: Search) -> TrainList:
    """Refit the most probably fetal train, after subtracting any artefacts found after it."""
    best = trains[number]
    later = [train for train in trains[number + 1 :] if train.identity.source in ARTEFACTS]
    others = trains[:number] + later
    clean = _subtract(residual, others)
    new_search = _new_search(clean, others) if later else None
    if new_search:
        search = new_search
        best = _fit_train(search, [best.beats], clean) or best
    best = _add_ectopic_beats(best, search)
    trains = [*trains[:number], best, *trains[number + 1 :]]
    return trains, [_fetal_fit(best, search, clean)]


def _fit_twins(residual: Residual, trains: list[Train], best: Train) -> TrainList | None:
    """Fits of ``best`` and its twin, or None if there is no twin.

    Each is refitted without the other, to keep coinciding beats, and must still be classed fetal.
    """
    possible = [t for t in trains if t is not best and _may_be_a_twin(t, best)]
    if not possible:
        return None
    pair = [best, max(possible, key=lambda train: train.merit)]
    rest = [train for train in trains if train not in pair]
    artefacts = [train for train in rest if train.identity.source in ARTEFACTS]
    fits: list[FetalFit] = []
    for number in (0, 1):
        others = [*artefacts, pair[1 - number]]
        clean = _subtract(residual, others)
        search = _new_search(clean, others)
        again = search and _fit_train(search, [pair[number].beats], clean)
        if not (search and again and again.identity.source == Origin.FETUS):
            return None
        pair[number] = _add_ectopic_beats(again, search)
        fits.append(_fetal_fit(pair[number], search, clean, is_twin=True))
    return (pair + rest, fits) if beat_together(pair[0].spikes, pair[1].spikes) else None


def _fetal_fit(train: Train, search: Search, clean: Residual, is_twin: bool = False) -> FetalFit:
    beats = search.matched.whitened(train.beats)
    if not is_twin:  # the other twin's beats distort a run of these wherever the two rates meet
        changed = shapes.changed_run(beats)
        if changed.any():
            return FetalFit(train, clean.signal, changed)
    return FetalFit(train, clean.signal, ~shapes.main_shape(beats))


def _may_be_a_twin(train: Train, other: Train) -> bool:
    is_clear = train.features.evidence > TWIN_EVIDENCE
    is_fetal = train.identity.fetal_probability > TWIN_PROBABILITY
    return is_fetal and is_clear and beat_together(train.beats, other.beats)


def _subtract(residual: Residual, trains: Sequence[Train]) -> Residual:
    return replace(residual, signal=residual.signal - sum(train.wave for train in trains))


def _is_unsure(train: Train) -> bool:
    return train.identity.source == Origin.FETUS and train.identity.heart_probability < SURE_FETUS


def _could_hide_another(train: Train) -> bool:
    """Whether to search on: the train is strong or dense, or is neither a sure fetus nor noise."""
    is_strong = train.features.evidence * train.features.rate_bpm / 60 > CLEAR_TRAIN
    is_dense = train.features.surplus > SURPLUS
    is_another_source = train.identity.source not in (Origin.FETUS, Origin.NOISE)
    return is_strong or is_dense or is_another_source or _is_unsure(train)


def _new_search(residual: Residual, subtracted: Sequence[Train]) -> Search | None:
    leads, weights = weigh_leads(residual.signal, residual.missing, residual.changes)
    spikes = [residual.maternal_peaks / STEP, *(train.spikes for train in subtracted)]
    search = Search(leads, weights, spikes)
    return search if search.levelled.any() else None


def _fit_train(search: Search, starts: Sequence[Floats], residual: Residual) -> Train | None:
    found = search.refine(starts)
    if not found or np.sum(np.diff(found.track.beats) <= LONGEST_INTERVAL) < FEWEST_INTERVALS:
        return None
    features = measure_train(found, residual, search.subtracted)
    identity = identify(features, residual.has_mother)
    # A heart and its remains have one spike a beat. Any others that pass the filter may be fetal.
    spikes = found.track.beats if identity.source in ONCE_A_BEAT else found.all_spikes()
    return Train(found, features, identity, spikes, residual.train_wave(spikes))


def _add_ectopic_beats(train: Train, search: Search) -> Train:
    """Add a matched filter for beats of a second shape. The tracker may still reject them."""
    beats, amplitude = train.beats, train.candidate.amplitude
    ectopic = shapes.ectopic_beats(search.levelled, beats, REACH, samples(FETUS.shortest_s, FS))
    for events in search.subtracted:
        ectopic = ectopic[np.abs(distance_to_nearest(ectopic, events)) > 2 * REACH]
    # A premature beat replaces a normal one, so it falls in a pause between tracked beats. A spike
    # inside an ordinary interval comes from another source.
    usual = float(np.quantile(np.diff(beats), 0.25))
    pause = min(shapes.PAUSE_RATIO * usual, FETUS.usual_s[1] * FS)
    in_a_pause = enclosing_interval(ectopic, beats) > pause
    if in_a_pause.sum() < max(shapes.FEWEST_ALIKE, shapes.MOST_IN_A_PAUSE * ectopic.size):
        return train
    near = around(ectopic[in_a_pause], REACH // 2, amplitude.size)
    second = search.matched.amplitude(ectopic.astype(float))
    amplitude = np.where(near, np.maximum(second, amplitude), amplitude)
    return replace(train, candidate=replace(train.candidate, amplitude=amplitude))
