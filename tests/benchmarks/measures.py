"""The baseline, episodes and ECG intervals: python -m tests.benchmarks.measures"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import nsca
from tests.benchmarks.tables import row, table
from tests.support import ctg
from tests.support.public_data import ADFECGDB, DATA
from tests.support.waveforms import NAMES, errors_ms, scalp_intervals


def labour_traces():
    names = ctg.names()
    columns = "Baseline, RMS (bpm)", "Over 15 bpm off (%)", "F1, decelerations", "F1, accelerations"
    table("Against WMFB", *columns)
    row(f"All {len(names)} traces", *ctg.agreement(names))
    each = {name: ctg.agreement([name]) for name in names}
    worst = sorted(names, key=lambda name: -(each[name][0] ** 2) * ctg.trace(name)[0].size)[:3]
    row(f"Without {', '.join(worst)}", *ctg.agreement(sorted(set(names) - set(worst))))
    row("The median trace", *np.median(list(each.values()), axis=0))


def marked_beats():
    with ProcessPoolExecutor(2) as pool:
        found = {n: each for n, each in enumerate(pool.map(errors_ms, range(1, 101)), 1) if each}
    errors, sds = np.array(list(found.values())).swapaxes(0, 1)
    held_out = np.array(list(found)) % 3 == 0
    columns = "Mean error (ms)", "Mean absolute error", "The same, held out", "Stated uncertainty"
    table(f"{len(found)} records", "Measured (%)", *columns)
    for name, error, sd in zip(("PR", "QRS", "QT"), errors.T, sds.T, strict=True):
        means = map(np.nanmean, (error, np.abs(error), np.abs(error[held_out]), sd))
        row(name, f"{100 * np.isfinite(error).mean():.0f}", *(f"{mean:.1f}" for mean in means))


def scalp():
    table("Abdomen (scalp), in ms", "PR", "QRS", "QT")
    for name in ADFECGDB:
        found = nsca.extract(DATA / name).attrs
        ours = (found.get(each, np.nan) for each in NAMES)
        pairs = zip(ours, scalp_intervals(name), strict=True)
        row(name[-7:-4], *(f"{a:.0f} ({b:.0f})" for a, b in pairs))


if __name__ == "__main__":
    for part in (labour_traces, marked_beats, scalp):
        part()
