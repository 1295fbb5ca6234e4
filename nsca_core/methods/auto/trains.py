"""The trains of spikes in one stretch: find the strongest, identify it, subtract it, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsca_core.arrays import Floats, samples
from nsca_core.methods.auto.features import Features, measure_train
from nsca_core.methods.auto.identity import STANDS_OUT, SURPLUS, Identity, Origin, identify
from nsca_core.methods.auto.parameters import CLEAR_TRAIN, FETUS, FS, REACH, STEP
from nsca_core.methods.auto.residual import Residual, all_spikes, train_wave
from nsca_core.methods.auto.search import Candidate, Search
from nsca_core.methods.auto.weighting import weigh_leads
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import around
from nsca_core.tracking.shapes import FEWEST_ALIKE, ectopic_beats
from nsca_core.tracking.twins import beat_together

MOST_TRAINS = 6
FEWEST_INTERVALS = 5
ARTEFACTS = (Origin.MACHINE, Origin.MUSCLE)
PAUSE, MOST_IN_A_PAUSE = 1.4, 0.7  # times a short interval; and a share of the ectopic beats


@dataclass(frozen=True, eq=False)
class Train:
    """A train and what it is. ``spikes`` are at the tracker's rate; ``wave`` is its signal."""

    candidate: Candidate
    features: Features
    identity: Identity
    spikes: Floats
    wave: Floats

    @property
    def merit(self) -> float:
        """The evidence that this is a fetal heart."""
        return self.identity.fetal_probability * self.features.evidence * self.features.count


@dataclass(frozen=True)
class FetalFit:
    """A train that may be a fetus's, and the residual that it was fitted to.

    That is free of the trains that would disturb it.
    """

    train: Train
    signal: Floats


@dataclass(frozen=True)
class TrainList:
    """The trains in the order of their finding; the one most like a fetus, and any twin of it."""

    trains: list[Train]
    fits: list[FetalFit]


def list_trains(residual: Residual, hints: Sequence[Floats] = (), fetuses: int = 1) -> TrainList:
    """All trains that stand out. ``hints`` are beats from which to start, beside the epochs.

    Once the expected number of ``fetuses`` is found, a further train has to show at first sight.
    """
    trains: list[Train] = []
    searches: list[Search] = []
    left = residual
    while len(trains) < MOST_TRAINS and (search := _search(left, trains)):
        found = sum(train.identity.source == Origin.FETUS for train in trains)
        starts = [*hints, *search.first_looks(left.epochs[::STEP], quick=found >= fetuses)]
        if (train := _identified(search, starts, left, trains)) is None:
            break
        trains.append(train)
        searches.append(search)
        twin_is_due = train.identity.source == Origin.FETUS and found + 1 < fetuses
        if not (twin_is_due or _could_hide_another(train)):
            break
        left, hints = left.with_signal(left.signal - train.wave), ()
    # What a train is can depend on those that were found after it.
    for number, train in enumerate(trains):
        others = [other.features for other in trains if other is not train]
        trains[number] = replace(train, identity=identify(train.features, residual.mother, others))
    if not trains:
        return TrainList([], [])
    number = int(np.argmax([train.merit for train in trains]))
    if twins := _twins(residual, trains, trains[number]):
        return twins
    return _with_best_refitted(residual, trains, number, searches[number])


def _with_best_refitted(
    residual: Residual, trains: list[Train], number: int, search: Search
) -> TrainList:
    """Fit the most fetal train again, if artefacts that were found after it had disturbed it."""
    best = trains[number]
    later = [train for train in trains[number + 1 :] if train.identity.source in ARTEFACTS]
    others = trains[:number] + later
    clean = _without(residual, others)
    if later and (again := _search(clean, others)):
        search = again
        best = _identified(search, [best.candidate.track.beats], clean, others) or best
    best = replace(best, candidate=_with_ectopic_beats(best.candidate, search))
    return TrainList(
        [*trains[:number], best, *trains[number + 1 :]], [FetalFit(best, clean.signal)]
    )


def _twins(residual: Residual, trains: list[Train], best: Train) -> TrainList | None:
    """Two hearts, if there are. Each is fitted with the other taken out, so that coinciding beats
    survive, and has to be a fetus's even then.
    """
    rivals = [t for t in trains if t is not best and _may_be_a_twin(t, best)]
    if not rivals:
        return None
    pair = [best, max(rivals, key=lambda train: train.merit)]
    rest = [train for train in trains if train not in pair]
    artefacts = [train for train in rest if train.identity.source in ARTEFACTS]
    fits: dict[int, FetalFit] = {}
    for number in (0, 1):
        others = [*artefacts, pair[1 - number]]
        clean = _without(residual, others)
        search = _search(clean, others)
        again = search and _identified(search, [pair[number].candidate.track.beats], clean, others)
        if not (search and again and again.identity.source == Origin.FETUS):
            return None
        pair[number] = replace(again, candidate=_with_ectopic_beats(again.candidate, search))
        fits[number] = FetalFit(pair[number], clean.signal)
    if not beat_together(pair[0].spikes, pair[1].spikes):
        return None
    return TrainList([*pair, *rest], [fits[0], fits[1]])


def _may_be_a_twin(train: Train, other: Train) -> bool:
    beats = train.candidate.track.beats, other.candidate.track.beats
    is_clear = train.features.evidence > STANDS_OUT.middle
    return train.identity.source == Origin.FETUS and is_clear and beat_together(*beats)


def _without(residual: Residual, trains: Sequence[Train]) -> Residual:
    return replace(residual, signal=residual.signal - sum(train.wave for train in trains))


def _could_hide_another(train: Train) -> bool:
    """Whether a train is clear, is known for something else, or has too many spikes to track."""
    features = train.features
    return (
        features.evidence * features.rate_bpm / 60 > CLEAR_TRAIN
        or train.identity.source not in (Origin.FETUS, Origin.NOISE)
        or features.surplus > SURPLUS.middle
    )


def _search(residual: Residual, subtracted: Sequence[Train]) -> Search | None:
    leads = weigh_leads(residual.signal, residual.missing, residual.changes)
    if not leads.levelled.any():
        return None
    return Search(leads, [residual.maternal_peaks / STEP, *(train.spikes for train in subtracted)])


def _identified(
    search: Search, starts: Sequence[Floats], residual: Residual, others: Sequence[Train]
) -> Train | None:
    found = search.refine(starts)
    if not found or np.sum(np.diff(found.track.beats) <= FETUS.longest_s * FS) < FEWEST_INTERVALS:
        return None
    features = measure_train(found, residual, search.subtracted)
    identity = identify(features, residual.mother, [other.features for other in others])
    spikes = found.track.beats if identity.source == Origin.FETUS else all_spikes(found)
    return Train(found, features, identity, spikes, train_wave(residual, found, spikes))


def _with_ectopic_beats(candidate: Candidate, search: Search) -> Candidate:
    """Give beats of a second shape their own filter. The tracker still has to accept them."""
    beats, amplitude = candidate.track.beats, candidate.amplitude
    odd = ectopic_beats(search.levelled, beats, REACH, samples(FETUS.shortest_s, FS))
    for events in search.subtracted:
        odd = odd[np.abs(distance_to_nearest(odd, events)) > 2 * REACH]
    # A premature beat takes the place of a normal one. What falls into an ordinary interval is
    # another source's.
    intervals = np.diff(beats, prepend=-np.inf, append=np.inf)
    pause = min(PAUSE * float(np.quantile(np.diff(beats), 0.25)), FETUS.usual_s[1] * FS)
    in_a_pause = intervals[np.searchsorted(beats, odd)] > pause
    if in_a_pause.sum() < max(FEWEST_ALIKE, MOST_IN_A_PAUSE * odd.size):
        return candidate
    near = around(odd[in_a_pause], REACH // 2, amplitude.size)
    second = search.matched.amplitude(odd.astype(float))
    return replace(candidate, amplitude=np.where(near, np.maximum(second, amplitude), amplitude))
