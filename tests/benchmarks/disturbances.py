"""`auto` under the simulator's catalogue: python -m tests.benchmarks.disturbances"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.simulation.disturbances import DISTURBANCES
from nsca_core.simulation.rhythms import sinus
from tests.benchmarks.gauntlet import tried
from tests.benchmarks.tables import row, table
from tests.support.composed import LONG_ADULTS, composed, long_adult
from tests.support.mishaps import MISHAPS, disturbed, generator, has_a_false_train
from tests.support.public_data import TRUSTED, load, reference_table

KINDS = [kind for kind in DISTURBANCES if kind.replace("-", " ") not in MISHAPS]
MOTHERS = TRUSTED[::3]


def with_a_fetus(kind, name):
    return tried(name, disturbed(load(name), kind, generator(kind, name)))


def mother_alone(kind, name):
    random = generator("alone", kind, name)
    return tried("", disturbed(composed(name, random), kind, random))


def under(kind, names=TRUSTED):
    """The trials with a fetus, and those of a mother alone."""
    alone = [mother_alone(kind, name) for name in names if name in MOTHERS]
    return [with_a_fetus(kind, name) for name in names], alone


def figures(trials, alone):
    """The mean F1, the trials with a false train, and the mothers alone that got beats."""
    false = sum(has_a_false_train(trial.true) for trial in trials)
    with_beats = sum(trial.true.size > 0 for trial in alone)
    f1 = np.mean([trial.f1 for trial in trials])
    return f1, f"{false} of {len(trials)}", f"{with_beats} of {len(alone)}"


def pooled(results):
    return [[trial for result in results for trial in result[side]] for side in (0, 1)]


def catalogue(pool, trials_of=under, title="Disturbance"):
    table(title, "F1", "With a false train", "A mother alone with beats")
    results = []
    for kind, result in zip(KINDS, pool.map(trials_of, KINDS), strict=True):
        row(f"`{kind}`", *figures(*result))
        results.append(result)
    row("All", *figures(*pooled(results)))
    trials = [trial for side in pooled(results) for trial in side]
    print(f"\n{sum(trial.crashed for trial in trials)} of {len(trials)} trials crashed.")


def fast_mothers(leads, name):
    records = (composed(name, generator(name, bpm), sinus(bpm, bpm)) for bpm in (120, 135, 150))
    return [record._replace(signal=record.signal[:leads]) for record in records]


def fast_mother(leads, name):
    return [extract(record.signal, record.fs).confidence for record in fast_mothers(leads, name)]


def long_adult_leads(apart, name):
    record = long_adult(name)
    signals = record.signal[:, None] if apart else [record.signal]
    return [extract(signal, record.fs).confidence for signal in signals]


def lone_hearts(pool):
    table("No fetus", "Trials", "With beats")
    for title, (function, names) in {
        "Real mothers' beats at 120 to 150 bpm, four leads": (partial(fast_mother, 4), TRUSTED),
        "The same, two leads": (partial(fast_mother, 2), TRUSTED),
        "The same, one lead": (partial(fast_mother, 1), TRUSTED),
        "Adults of the QT Database, both leads": (partial(long_adult_leads, False), LONG_ADULTS),
        "The same, each lead alone": (partial(long_adult_leads, True), LONG_ADULTS),
    }.items():
        trials = [trial for some in pool.map(function, names) for trial in some]
        row(title, len(trials), sum(trial.size > 0 for trial in trials))


def at_rate(bpm, name):
    return tried(name, composed(name, generator(name, bpm), fetus=sinus(bpm, bpm))).f1


def rates(pool):
    table("Fetal rate (bpm)", "F1", "Lowest")
    for bpm in (35, 42, 55, 140, 250, 320):
        f1 = list(pool.map(partial(at_rate, bpm), TRUSTED))
        row(bpm, np.mean(f1), min(f1))


def maternal_f1(name):
    marks = reference_table("cinc2013_maternal.csv")
    reference = np.array([int(mark["sample"]) for mark in marks if mark["record"] == name[-3:]])
    return score(extract(load(name).signal, 1000).maternal_beats, reference / 1000).f1


def mothers(pool):
    f1 = list(pool.map(maternal_f1, TRUSTED[:25]))
    table("The mother's beats", "F1", "Lowest")
    row("CinC 2013, a01 to a25", np.mean(f1), min(f1))


if __name__ == "__main__":
    with_a_fetus("clicks", TRUSTED[0])  # the workers inherit the kernels
    with ProcessPoolExecutor(2) as workers:
        for part in (mothers, rates, lone_hearts, catalogue):
            part(workers)
