"""The parts of `auto` that can be switched off: for each, its first stage and the switch."""

from functools import partial
from unittest.mock import patch

import numpy as np

from nsca_core.maternal import detection, mixture, subspace
from nsca_core.methods.auto import beats, following, judgement, search, trains, weighting
from nsca_core.separation import matched, spatial
from nsca_core.signals import leads
from nsca_core.tracking import locking


def _off(stage, owner, **replacements):
    return stage, partial(patch.multiple, owner, **replacements)


def _argument(number):
    return lambda *arguments: arguments[number]


def _none(values, *_):
    return np.zeros(len(values), dtype=bool)


def _with_jumps(lead, *_):
    return lead, _none(lead)


def _halfway(_, last_peak, next_peak):
    return round((last_peak + next_peak) / 2)


def _without_residues(source, _):
    return weighting.noise_level(source, [])


def _without_epochs(self, epochs, quick, initial_beats=search.Search.initial_beats):
    return initial_beats(self, np.ones_like(epochs), quick)


PARTS = {
    "Removing jumps": _off("peaks", leads, _without_jumps=_with_jumps),
    "Marking test waves": _off("peaks", leads, TWO_LEVELS=0),
    "Removing spectral lines": _off("peaks", leads, find_lines=lambda *_: []),
    "Following unsteady hum": _off("peaks", leads, WIDE_SKIRT=np.inf),
    "A second band for maternal beats": _off("peaks", detection, BANDS_HZ=detection.BANDS_HZ[:1]),
    "Searching for a slower maternal heart": _off(
        "peaks", detection, _maternal_of_two=_argument(2)
    ),
    "Telling the maternal QRS from the T wave": _off(
        "peaks", detection, _moved_to_qrs=_argument(1)
    ),
    "Maternal ectopic beats": _off("peaks", detection, _add_ectopic_beats=_argument(1)),
    "Searching gaps in the maternal beats": _off("peaks", mixture, _search_gaps=_argument(2)),
    "Changes of the mixture": _off("peaks", mixture, LEAST_CHANGE=np.inf),
    "Placing a change between two beats": _off("peaks", mixture, _change_of_power=_halfway),
    "Variations of the maternal QRS": _off("cancellation", subspace, _qrs_variation=lambda *_: 0),
    "Rare, strong variations": _off("cancellation", subspace, ECTOPIC_STRENGTH=np.inf),
    "Cancelling shared noise": _off("peaks", spatial, LOUD=np.inf),
    "Weighting the leads": _off("trains", weighting, WEIGHT_EXPONENT=0),
    "Equal weights in steady noise": _off("trains", weighting, STEADY_NOISE=1),
    "Counting residues as noise": _off("trains", search, noise_level=_without_residues),
    "The paper's epochs": _off("trains", search.Search, initial_beats=_without_epochs),
    "Starting from single leads": _off("trains", search, FIRST_LEADS=0),
    "Refining several starts": _off("trains", search, STARTS=1),
    "Splitting a train by shape": _off("trains", search, main_shape=lambda beats: ~_none(beats)),
    "A template that drifts": _off("trains", matched, MEMORIES=(np.inf,)),
    "Listing further trains": _off("trains", trains, MOST_TRAINS=1),
    "Refitting without later artefacts": _off("trains", trains, ARTEFACTS=()),
    "Subtracting untracked spikes": _off("trains", search, LIKELY=np.inf),
    "Fetal beats of a second shape": _off("trains", trains, _add_ectopic_beats=_argument(0)),
    "Dropping beats that follow an artefact": _off("trains", following, FEW_BEATS=0),
    "Searching weak stretches again": _off("trains", following, weak_stretches=lambda *_: []),
    "Searching each shape by itself": _off(
        "trains", following, stretches_of_one_shape=lambda *_: []
    ),
    "Tall residues of the maternal QRS": _off(
        "beats", beats, noise_with_maternal_residue=_argument(0)
    ),
    "A second steadiness": _off("beats", judgement, STEADINESS=judgement.STEADINESS[:1]),
    "Dropping beats long locked to the mother": _off("beats", locking, _constant_delay=_none),
    "Dropping beats that jump into step": _off("beats", locking, _abruptly_locked=_none),
    "Dropping faint beats off the rate": _off("beats", judgement, CLEAR_BEAT=-np.inf),
    "Dropping weak beats among strong ones": _off("beats", judgement, STRONG_BEAT=np.inf),
    "Dropping unsure beats": _off("beats", judgement, LEAST_CONFIDENCE=0),
}
