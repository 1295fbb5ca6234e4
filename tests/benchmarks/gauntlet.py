"""`auto` on disturbed recordings, few leads and no fetus: python -m tests.benchmarks.gauntlet"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from nsca_core import extract
from nsca_core.measures.scoring import score
from tests.benchmarks.tables import row, table
from tests.support import public_data as public
from tests.support.mishaps import MISHAPS, are_true, generator, has_a_false_train
from tests.support.public_data import ADFECGDB, HELD_OUT, TRUSTED, adult, load, mother_alone

TRIALS = range(2)
CONFIDENCES = (0, 0.5, 0.7, 0.9, 0.99, 1.01)


class Trial(NamedTuple):
    name: str
    f1: float
    true: np.ndarray
    confidence: np.ndarray
    cpu_s_a_minute: float
    crashed: bool = False


def tried(name, record):
    start = time.process_time()
    try:
        found = extract(record.signal, record.fs)
    except Exception:
        return Trial(name, 0.0, np.empty(0, bool), np.empty(0), 0.0, crashed=True)
    cpu = (time.process_time() - start) * 60 * record.fs / record.signal.shape[1]
    beats = found.fetal_beats
    judged = public.has_a_reference(name, beats)
    true = are_true(beats, record.reference)[judged]
    return Trial(name, score(beats, record.reference).f1, true, found.confidence[judged], cpu)


def disturbed(mishap, name):
    draws = (generator(mishap, name, trial) for trial in TRIALS)
    return [tried(name, MISHAPS[mishap](load(name), random)) for random in draws]


def some_leads(count, name):
    record = load(name)
    choices = combinations(range(4), count)
    return [tried(name, record._replace(signal=record.signal[list(rows)])) for rows in choices]


def adult_leads(single, number):
    record = adult(number)
    signals = record.signal[:, None] if single else [record.signal]
    return [tried("", record._replace(signal=signal)) for signal in signals]


def mother_with(mishap, seed):
    mothers = ((mother_alone(seed, n), generator(mishap, seed, n)) for n in (1, 2, 4))
    return [tried("", MISHAPS[mishap](*mother)) for mother in mothers]


def mean_f1(trials, held_out):
    return np.mean([trial.f1 for trial in trials if (trial.name in HELD_OUT) == held_out])


def summary(title, trials):
    true = np.concatenate([trial.true for trial in trials])
    row(
        title,
        np.mean([trial.f1 for trial in trials]),
        mean_f1(trials, held_out=False),
        mean_f1(trials, held_out=True),
        100 * true.mean(),
        f"{sum(has_a_false_train(trial.true) for trial in trials)} of {len(trials)}",
    )


def calibration(trials):
    true = np.concatenate([trial.true for trial in trials])
    confidence = np.concatenate([trial.confidence for trial in trials])
    table("Confidence", "Beats", "Mean confidence", "Share that is true")
    for low, high in pairwise(CONFIDENCES):
        chosen = (confidence >= low) & (confidence < high)
        shares = (f"{values[chosen].mean():.3f}" for values in (confidence, true))
        row(f"{low} to {min(high, 1)}", f"{chosen.sum():,}", *shares)


def main(pool):
    def run(function, argument, cases):
        return list(pool.map(partial(function, argument), cases))

    everything = []
    columns = "F1", "Tuning records", "Held-out records", "True beats (%)", "With a false train"
    table("Mishap", *columns)
    for mishap in MISHAPS:
        trials = [each for some in run(disturbed, mishap, TRUSTED + ADFECGDB) for each in some]
        summary(mishap.capitalize(), trials)
        everything += trials
    summary("All", everything)

    table("Trusted CinC records", *columns)
    singles, pairs = (run(some_leads, count, TRUSTED) for count in (1, 2))
    summary("Every single lead", [trial for some in singles for trial in some])
    summary("The best lead of each", [max(some, key=lambda trial: trial.f1) for some in singles])
    summary("Every pair", [trial for some in pairs for trial in some])
    everything += [trial for some in singles + pairs for trial in some]

    table("No fetus", "Trials", "Beats")
    for title, results in {
        "Adults, all twelve leads": run(adult_leads, False, range(1, 101)),
        "Adults, each lead alone": run(adult_leads, True, range(1, 101)),
        "A mother with clicks": run(mother_with, "clicks", range(100, 130)),
        "A mother with muscle spikes": run(mother_with, "muscle spikes", range(100, 130)),
    }.items():
        trials = [trial for some in results for trial in some]
        row(title, len(trials), sum(trial.true.size for trial in trials))
        everything += trials

    calibration(everything)
    true = np.concatenate([trial.true for trial in everything])
    print(f"\n{true.mean():.2%} of all reported beats are true.")
    print(f"{sum(trial.crashed for trial in everything)} of {len(everything)} trials crashed.")
    slowest = max(trial.cpu_s_a_minute for trial in everything if trial.name)
    print(f"The slowest trial with a fetus took {slowest:.2f} s of CPU a minute.")


if __name__ == "__main__":
    tried("", MISHAPS["clicks"](load(TRUSTED[0]), generator()))  # the workers inherit the kernels
    with ProcessPoolExecutor(2) as workers:
        main(workers)
