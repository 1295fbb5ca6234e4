"""The classifier on what it wasn't fitted to: python -m tests.benchmarks.held_out

It is fitted again without some subjects, or without one kind of disturbance, to the trains that
`make classifier` has collected.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from unittest.mock import patch

import numpy as np
from sklearn.model_selection import GroupKFold

from nsca_core.methods.auto import classifier
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.parameters import Identifying
from tests.benchmarks.disturbances import catalogue, under, with_a_fetus
from tests.benchmarks.gauntlet import tried
from tests.benchmarks.tables import row, table
from tests.fitting.collection import collected
from tests.fitting.model import fit
from tests.fitting.subjects import subject_of
from tests.support.composed import LONG_ADULTS, long_adult
from tests.support.public_data import ADFECGDB, TRUSTED, load

FOLDS, LONG_TRAIN = 5, 45
examples = cache(collected)


def fitted_to(chosen):
    model = classifier.Classifier(fit(chosen))
    return patch.object(classifier, "fitted", lambda: model)


def without_subjects(held_out):
    """Each held-out train and whether it is called fetal; then trials on the held-out records."""
    unseen = [examples()[number] for number in held_out]
    subjects = {example.subject for example in unseen}
    with fitted_to([each for each in examples() if each.subject not in subjects]):
        model = classifier.fitted()
        called = [
            model.probabilities(vars(each.features))["fetus"] > Identifying.LEAST_PROBABILITY
            for each in unseen
        ]
        return (
            list(zip(unseen, called, strict=True)),
            [tried(n, load(n)) for n in TRUSTED + ADFECGDB if subject_of(n) in subjects],
            [tried("", long_adult(n)) for n in LONG_ADULTS if f"adult {n}" in subjects],
        )


def subjects(pool):
    folds = GroupKFold(FOLDS).split(examples(), groups=[each.subject for each in examples()])
    results = list(pool.map(without_subjects, [held_out for _, held_out in folds]))
    judged, records, adults = ([x for result in results for x in result[n]] for n in range(3))
    table(
        "Trains of subjects that were left out", "Fetal", "Missed (%)", "Others", "Called fetal (%)"
    )
    for title, is_long in ((f"{LONG_TRAIN} beats or more", True), ("Fewer", False)):
        chosen = [pair for pair in judged if (pair[0].features.count >= LONG_TRAIN) == is_long]
        fetal, called = np.array([(e.source == Origin.FETUS, call) for e, call in chosen]).T
        missed, false = 100 * np.mean(~called[fetal]), 100 * np.mean(called[~fetal])
        row(title, f"{fetal.sum():,}", missed, f"{np.sum(~fetal):,}", false)
    f1 = [trial.f1 for trial in records]
    print(f"\nF1 of {len(f1)} records: {np.mean(f1):.2f}, and at least {min(f1):.2f}.")
    print(f"Adults with beats: {sum(trial.true.size > 0 for trial in adults)} of {len(adults)}.")


def without_kind(kind):
    with fitted_to([each for each in examples() if kind not in each.kinds]):
        return under(kind)


if __name__ == "__main__":
    examples(), subject_of(TRUSTED[0]), with_a_fetus("clicks", TRUSTED[0])  # for the workers
    with ProcessPoolExecutor(2) as workers:
        subjects(workers)
        catalogue(workers, without_kind, "Left out of the fit")
