"""The trains that the search finds in a case, each labelled by the truth.

The labels also take the classifier's place in the search, so no fit depends on an earlier one.
"""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from nsca_core.measures.scoring import match
from nsca_core.methods.auto import trains
from nsca_core.methods.auto.classifier import HEARTS, Identity, Origin
from nsca_core.methods.auto.features import Features, measure_train
from nsca_core.methods.auto.fetal_trains import Trains
from nsca_core.methods.auto.parameters import FS
from nsca_core.methods.auto.search import Residual
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.simulation.disturbances import MACHINES
from nsca_core.stages.inputs import ingest
from tests.fitting.cases import case
from tests.support.stages import pipeline

TRUE_SHARE, MIXED_SHARE = 0.85, 0.6  # of a train's beats; one that lies between is not learnt from
LOCKED, STANDS_OUT = 0.45, 1.5  # limits of independence and evidence, which name the other sources
SOURCES = {
    **dict.fromkeys((*MACHINES, "square-wave"), Origin.MACHINE),
    **dict.fromkeys(
        ("walking", "running", "tapping", "swinging-cables", "hiccups"), Origin.MOVEMENT
    ),
    **dict.fromkeys(("muscle-spikes", "twitching", "tremor", "shivering"), Origin.MUSCLE),
}


class Example(NamedTuple):
    features: Features
    source: Origin
    subject: str
    rhythm: str
    kinds: tuple[str, ...]
    number: int


class Oracle:
    """Stands in for `identify`, and keeps what it has labelled."""

    def __init__(self, drawn, number):
        self.case, self.number, self.examples, self._start_s = drawn, number, [], 0.0

    def part(self, residual, span, cut=Residual.part):
        self._start_s = span.start / (2 * FS)
        return cut(residual, span)

    def measure(self, candidate, residual, subtracted):
        features = measure_train(candidate, residual, subtracted)
        beats = self._start_s + candidate.track.beats / FS
        share, heart = max(
            (_share_true(beats, true), Origin.FETUS if n < self.case.fetuses else Origin.ADULT)
            for n, true in enumerate(self.case.recording.hearts)
        )
        is_new = min(features.independence, features.independence_of_others) > LOCKED
        self._source = heart if share > MIXED_SHARE and is_new else self._other(features)
        if not MIXED_SHARE < share < TRUE_SHARE:
            about = self.case.subject, self.case.rhythm, self.case.kinds, self.number
            self.examples.append(Example(features, self._source, *about))
        return features

    def identify(self, *_):
        is_fetal = self._source == Origin.FETUS
        return Identity(self._source, float(is_fetal), float(self._source in HEARTS))

    def _other(self, features):
        if features.evidence < STANDS_OUT:
            return Origin.NOISE
        if features.independence < LOCKED:
            return Origin.MOTHER
        if features.independence_of_others < LOCKED:
            return Origin.RESIDUE
        named = [SOURCES[kind] for kind in self.case.kinds if kind in SOURCES]
        return named[0] if named else Origin.NOISE


def _share_true(beats, heart):
    """The share of beats that are the heart's; none if they take only every second one."""
    ours, theirs = match(beats, heart)
    return ours.size / beats.size if ours.size > 2 and np.median(np.diff(theirs)) == 1 else 0


def examples_of(number):
    drawn = case(number)
    oracle, signal = Oracle(drawn, number), drawn.recording.signal
    settings = {"peaks": {"has_mother": drawn.has_mother}}
    with (
        patch.object(trains, "measure_train", oracle.measure),
        patch.object(trains, "identify", oracle.identify),
        patch.object(Residual, "part", lambda *arguments: oracle.part(*arguments)),
    ):
        Run(
            pipeline(settings=settings), excerpt(ingest(signal, signal[:0], drawn.recording.fs))
        ).result(Trains)
    return oracle.examples
