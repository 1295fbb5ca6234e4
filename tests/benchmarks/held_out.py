"""The classifier on what it wasn't fitted to: python -m tests.benchmarks.held_out [subjects kinds]

It is fitted again without some subjects, or without one kind of disturbance, to the trains that
`make classifier` has collected.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import combinations
from unittest.mock import patch

import numpy as np
from sklearn.model_selection import GroupKFold

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.methods.auto import classifier
from nsca_core.methods.auto.classifier import Origin, identify
from nsca_core.simulation.rhythms import sinus
from tests.benchmarks.disturbances import catalogue, fast_mothers, under, with_a_fetus
from tests.benchmarks.tables import row, table
from tests.fitting.collection import collected
from tests.fitting.model import fit
from tests.fitting.subjects import subject_of
from tests.support.composed import LONG_ADULTS, long_adult
from tests.support.mishaps import disturbed, generator
from tests.support.public_data import ADFECGDB, TRUSTED, load
from tests.support.sick import SICK, impostor, sick

FOLDS, LONG_TRAIN, FOUND_F1 = 5, 45, 90
examples = cache(collected)


def fitted_to(chosen):
    model = classifier.Classifier(fit(chosen))
    return patch.object(classifier, "fitted", lambda: model)


def outcome(record, settings=None):
    """The F1, whether there are beats, and whether the reason says that there may be a heart."""
    found = extract(record.signal, record.fs, settings=settings)
    f1 = score(found.fetal_beats, record.reference).f1 if record.reference.size else 0
    return f1, found.fetal_beats.size > 0, "may be a" in found.reason


def _of(function, *arguments, **options):
    return lambda name: [outcome(function(*arguments, name, **options))]


def _with_leads(count, record):
    choices = combinations(range(len(record.signal)), count)
    return [outcome(record._replace(signal=record.signal[list(rows)])) for rows in choices]


def _in_white_noise(name):
    noises = ({"kind": "wgn", "snr_db": -5, "trial": trial} for trial in range(3))
    return [outcome(load(name), {"noise": noise}) for noise in noises]


def _in_shared_noise(name):
    return [outcome(disturbed(load(name), "shared-noise", generator("shared-noise", name)))]


def _pump_in_one_lead(name, **options):
    record = impostor("pump", name, **options)
    return record._replace(signal=record.signal[:1])


# For each row the records, and the trials of one of them.
RECORDED = {
    "CinC 2013, 47 trusted": (TRUSTED, _of(load)),
    "ADFECGDB": (ADFECGDB, _of(load)),
    "ADFECGDB in white noise at -5 dB": (ADFECGDB, _in_white_noise),
    "CinC under `shared-noise`": (TRUSTED, _in_shared_noise),
    "CinC, every pair of leads": (TRUSTED, lambda name: _with_leads(2, load(name))),
    "CinC, every single lead": (TRUSTED, lambda name: _with_leads(1, load(name))),
}
SICK_HEARTS = {title: (TRUSTED, _of(sick, kind)) for title, kind in SICK.items()}
NO_FETUS = {
    **{
        f"A mother, and `{kind}` with a drift of 3 %": (TRUSTED, _of(impostor, kind))
        for kind in ("pump", "wandering-pulse", "double-stroke", "running")
    },
    "That `pump` at a third of the size": (TRUSTED, _of(impostor, "pump", strength=1 / 3)),
    "That `pump` at a sixth of the size": (TRUSTED, _of(impostor, "pump", strength=1 / 6)),
    "That `pump`, in one lead": (TRUSTED, _of(_pump_in_one_lead)),
    "The same at 30 times the size, with her at 120 to 150 bpm": (
        TRUSTED,
        _of(_pump_in_one_lead, strength=30, mother=sinus(120, 150)),
    ),
    "A mother, and `timed-pulse` at a third of the size": (
        TRUSTED,
        _of(impostor, "timed-pulse", strength=1 / 3, drift=0),
    ),
    "A mother at 120 to 150 bpm, in one lead": (
        TRUSTED,
        lambda name: [outcome(record) for record in fast_mothers(1, name)],
    ),
    "Adults of the QT Database": (LONG_ADULTS, _of(long_adult)),
}
ROWS = RECORDED | SICK_HEARTS | NO_FETUS


def _subject(name):
    return f"adult {name}" if name in LONG_ADULTS else subject_of(name)


def without_subjects(held_out):
    """Each held-out train and whether it is called fetal; then trials on the held-out records."""
    unseen = [examples()[number] for number in held_out]
    subjects = {example.subject for example in unseen}
    with fitted_to([each for each in examples() if each.subject not in subjects]):
        called = [identify(each.features, True).source == Origin.FETUS for each in unseen]
        outcomes = {
            title: [each for n in names if _subject(n) in subjects for each in trials(n)]
            for title, (names, trials) in ROWS.items()
        }
    return list(zip(unseen, called, strict=True)), outcomes


def subjects(pool):
    folds = GroupKFold(FOLDS).split(examples(), groups=[each.subject for each in examples()])
    judged, outcomes = zip(*pool.map(without_subjects, [held for _, held in folds]), strict=True)
    found = {title: np.array([x for fold in outcomes for x in fold[title]]).T for title in ROWS}
    table("Recordings", "Trials", "F1", "Lowest")
    for title in RECORDED:
        row(title, found[title].shape[1], found[title][0].mean(), found[title][0].min())
    table("Sick hearts", "Trials", "Found", "Undecided", "Missed")
    for title in SICK_HEARTS:
        f1, _, undecided = found[title]
        counts = np.sum(f1 >= FOUND_F1), int(undecided.sum())
        row(title, f1.size, *counts, f1.size - sum(counts))
    table("No fetus", "Trials", "With beats", "Undecided")
    for title in NO_FETUS:
        row(title, found[title].shape[1], *found[title][1:].sum(axis=1).astype(int))
    trains([pair for fold in judged for pair in fold])


def trains(judged):
    table("Trains", "Fetal", "Missed (%)", "Others", "Called fetal (%)")
    for title, is_long in ((f"{LONG_TRAIN} beats or more", True), ("Fewer", False)):
        chosen = [pair for pair in judged if (pair[0].features.count >= LONG_TRAIN) == is_long]
        fetal, called = np.array([(e.source == Origin.FETUS, call) for e, call in chosen]).T
        missed, false = 100 * np.mean(~called[fetal]), 100 * np.mean(called[~fetal])
        row(title, f"{fetal.sum():,}", missed, f"{np.sum(~fetal):,}", false)


def without_kind(kind):
    with fitted_to([each for each in examples() if kind not in each.kinds]):
        return under(kind)


PARTS = {
    "subjects": subjects,
    "kinds": partial(catalogue, trials_of=without_kind, title="Left out of the fit"),
}

if __name__ == "__main__":
    examples(), subject_of(TRUSTED[0]), with_a_fetus("clicks", TRUSTED[0])  # for the workers
    with ProcessPoolExecutor(2) as workers:
        for part in sys.argv[1:] or PARTS:
            PARTS[part](workers)
