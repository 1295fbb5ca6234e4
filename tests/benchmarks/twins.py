"""Twins: python -m tests.benchmarks.twins"""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations

import numpy as np

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.simulation.recording import simulate
from tests.benchmarks.tables import row, table
from tests.support.public_data import ADFECGDB, CINC, DATA, TRUSTED, load
from tests.support.twins import TWO, f1_of_each, notices_a_twin, with_a_twin


def timed(signal, settings=None):
    start = time.process_time()
    return extract(signal, 1000, settings=settings), time.process_time() - start


def trial(case):
    if len(case) == 3:
        signal, truths = with_a_twin(*case)
        alone = load(case[0]).signal[:, : signal.shape[1]]
    else:
        truth, alone = simulate(case[0], seed=case[1]), simulate(seed=case[1]).signal
        signal, truths = truth.signal, (truth.fetal_beats, truth.twin_beats)
    (twins, cpu), default = timed(signal, TWO), extract(signal, 1000)
    kept = max(f1_of_each(default, truths))
    return *f1_of_each(twins, truths), notices_a_twin(default), kept, cpu, timed(alone)[1]


def has_a_phantom(name):
    record = load(name)
    return len(extract(record.signal, record.fs, chest=record.chest, settings=TWO).fetuses) > 1


def swaps_in_an_hour(seed):
    """Changes of which true heart each found one follows, from one 20 s to the next."""
    truth = simulate("twins-crossing", duration_s=3600, fs=250, seed=seed)
    true, count = (truth.fetal_beats, truth.twin_beats), 0
    for fetus in extract(truth.signal, 250, settings=TWO).fetuses:
        parts = np.split(fetus.beats, np.searchsorted(fetus.beats, range(20, 3600, 20)))
        count += np.count_nonzero(
            np.diff([np.argmax([score(p, t).ppv for t in true]) for p in parts])
        )
    return count


def main(pool):
    labours = list(permutations(ADFECGDB, 2))
    others = list(zip(TRUSTED[::2], np.roll(TRUSTED, -7)[::2].tolist(), strict=True))
    table("Mixtures", "Count", "F1 of each twin", "Lowest", "Noticed (%)", "F1 by default", "CPU")
    for title, cases in {
        "ADFECGDB, full size": [(*pair, 1) for pair in labours],
        "ADFECGDB, half size": [(*pair, 0.5) for pair in labours],
        "CinC, full size": [(*pair, 1) for pair in others],
        "CinC, half size": [(*pair, 0.5) for pair in others],
        "Simulated": [
            (s, n) for s in ("twins", "twins-crossing", "faint-twin") for n in range(200, 206)
        ],
    }.items():
        found = np.array(list(pool.map(trial, cases)))
        f1, (noticed, kept, cpu, alone) = found[:, :2], found[:, 2:].mean(axis=0)
        row(title, len(cases), f1.mean(), f1.min(), f"{100 * noticed:.0f}", kept, cpu / alone)
    folders = (DATA / "pregnancies", DATA / "unlabelled")
    files = [
        p for folder in folders for p in folder.iterdir() if p.suffix in (".edf", ".hea", ".mat")
    ]
    singletons = [*CINC, *ADFECGDB, *(str(path.relative_to(DATA)) for path in files)]
    print(f"\nPhantom twins: {sum(pool.map(has_a_phantom, singletons))} of {len(singletons)}.")
    print(f"Swaps in two hours of crossing rates: {sum(pool.map(swaps_in_an_hour, (200, 201)))}.")


if __name__ == "__main__":
    trial(("twins", 0))  # the workers inherit the kernels
    with ProcessPoolExecutor(2) as workers:
        main(workers)
