"""The monitor: python -m tests.benchmarks.live [accuracy mishaps controls separation memory]"""

import gc
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from nsca_core import Monitor, extract
from nsca_core.compiled import compiled
from nsca_core.measures.scoring import score
from nsca_core.methods.auto.parameters import FORCED, FS, SPACING_S, STEP
from nsca_core.methods.auto.weighting import noise_level, weigh_leads
from nsca_core.separation.spatial import covariance, gevd
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.tracking.tracker import track, weigh_peaks
from tests.benchmarks.tables import row, table
from tests.support.live import follow
from tests.support.mishaps import MISHAPS, are_true, generator, has_a_false_train
from tests.support.public_data import ADFECGDB, HELD_OUT, TRUSTED, adult, load, mother_alone
from tests.support.stages import stages

EASI_STEPS = (0.0003, 0.001, 0.003)


def followed(name):
    record, start = load(name), time.process_time()
    extract(record.signal, record.fs)
    middle = time.process_time()
    found = follow(record.signal, record.fs)
    cpu = time.process_time() - middle, middle - start
    first = np.append(found.beats, np.inf)[0]
    return found.f1(record.reference), first, found.block_times_s.max(), *cpu, found.delays


def accuracy(pool):
    results = dict(zip(TRUSTED + ADFECGDB, pool.map(followed, TRUSTED + ADFECGDB), strict=True))
    titles = "First beat, median (s)", "Within 8 s", "Delay, 99th centile (s)"
    table("Records", "F1 from 10 s on", *titles, "CPU, times `extract`", "Longest block (s)")
    groups = {"Trusted CinC": TRUSTED, "Held out": HELD_OUT, "ADFECGDB": ADFECGDB}
    for title, names in groups.items():
        f1, first, block, cpu, offline, delays = zip(*map(results.get, names), strict=True)
        soon = f"{np.sum(np.less(first, 8))} of {len(names)}"
        delay = np.percentile(np.concatenate(delays), 99)
        row(title, np.mean(f1), np.median(first), soon, delay, sum(cpu) / sum(offline), max(block))
    print({name: round(each[0], 1) for name, each in results.items() if each[0] < 98})


def recovery(case):
    """The longest time without a true beat after the first 10 s, and whether a train was false."""
    mishap, name = case
    record = MISHAPS[mishap](load(name), generator("live", *case))
    found = follow(record.signal, record.fs).beats
    true, reference = are_true(found, record.reference), record.reference[record.reference > 10]
    missed = np.append(np.abs(distance_to_nearest(reference, found[true])) > 0.05, False)
    longest = lost = 0.0
    for is_missed, interval in zip(missed, np.diff(reference), strict=False):
        lost = (lost + min(interval, 1)) * is_missed
        longest = max(longest, lost)
    return longest, has_a_false_train(true)


def mishaps(pool):
    cases = [(m, TRUSTED[(4 * n + k) % 47]) for n, m in enumerate(MISHAPS) for k in range(4)]
    losses, false = np.array(list(pool.map(recovery, cases))).T
    table("Trials", "Recovered within 8 s", "Longest loss (s)", "With a false train")
    row(len(cases), int(np.sum(losses <= 8)), losses.max(), int(false.sum()))
    print([(case, loss) for case, loss in zip(cases, losses.round(1), strict=True) if loss > 8])


def without_fetus(case):
    kind, number = case
    record = adult(number) if kind == "adult" else mother_alone(number, (1, 2, 4)[number % 3])
    record = MISHAPS[kind](record, generator(*case)) if kind in MISHAPS else record
    return follow(record.signal, record.fs).beats.size


def controls(pool):
    table("No fetus", "Trials", "Beats")
    for kind in ("adult", "mother", "clicks", "muscle spikes"):
        numbers = range(1, 101) if kind == "adult" else range(100, 106)
        row(kind, len(numbers), sum(pool.map(without_fetus, [(kind, n) for n in numbers])))


@compiled
def easi(leads, step):
    """Cardoso and Laheld's normalised serial update, with tanh for spiky sources."""
    count = len(leads)
    separating, sources = np.eye(count), np.empty_like(leads)
    for t in range(leads.shape[1]):
        y = separating @ leads[:, t].copy()
        sources[:, t], g = y, np.tanh(y)
        whitening = (np.outer(y, y) - np.eye(count)) / (1 + step * y @ y)
        rotation = (np.outer(g, y) - np.outer(y, g)) / (1 + step * abs(y @ g))
        separating -= step * (whitening + rotation) @ separating
    return sources


def recursive_gevd(leads, epochs, block=500, retained=0.9):
    """The first source of each block, by the covariances of the blocks before it."""
    inside = total = 0
    source, weights = np.zeros(leads.shape[1]), np.zeros(len(leads))
    for part in (slice(at, at + block) for at in range(0, leads.shape[1], block)):
        source[part] = weights @ leads[:, part]
        inside = retained * inside + covariance(leads[:, part], epochs[part])
        total = retained * total + covariance(leads[:, part])
        new = gevd(inside, total)[0][:, 0]
        weights = new if new @ total @ weights >= 0 else -new
    return source[None]


def separated(name):
    """Both get the offline innovation and tracker, and the reference picks their best source."""
    record = load(name)
    done = stages(record.signal, fs=record.fs)
    filtered, reference = done["peaks"], record.reference[record.reference > 10]
    innovation = done["cancellation"].innovation
    leads, weights = weigh_leads(innovation, filtered.missing, filtered.changes[:0])
    leads = leads * np.sqrt(weights)
    leads, epochs = leads.astype(float), done["fusion"].epochs[0, ::STEP]

    def f1(source):
        source = source.astype(np.float32)
        noise = noise_level(source, [filtered.maternal_peaks / STEP])
        beats = track(weigh_peaks(source, noise, FS, SPACING_S), FORCED).beats / FS
        return score(beats[beats > 10], reference).f1

    outputs = [*(easi(leads, step) for step in EASI_STEPS), recursive_gevd(leads, epochs)]
    return [max(f1(sign * source) for source in each for sign in (1, -1)) for each in outputs]


def separation(pool):
    table(*(f"EASI, step {step}" for step in EASI_STEPS), "Recursive GEVD")
    row(*np.mean(list(pool.map(separated, TRUSTED)), axis=0))


def memory(_, hours=2):
    """One record over and over. Each hour takes some two minutes."""
    record = load(ADFECGDB[0])
    monitor, signal = Monitor(250, 4), record.signal[:, ::4]
    table("Hours", "Resident (MB)")
    for hour in range(1, hours + 1):
        for _ in range(12):
            monitor.push(signal)
        gc.collect()
        row(hour, round(psutil.Process().memory_info().rss / 1e6))


if __name__ == "__main__":
    threadpool_limits(1)
    Monitor(1000, 4), extract(*load(TRUSTED[0])[:2])  # the workers inherit the kernels
    with ProcessPoolExecutor(2) as workers:
        for part in sys.argv[1:] or ("accuracy", "mishaps", "controls", "separation", "memory"):
            globals()[part](workers)
