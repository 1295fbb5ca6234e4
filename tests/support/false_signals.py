"""The traces in which FHRMA's experts marked the true and the false fetal rate."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import nsca
from nsca.readers.formats.headerless import open_fhr
from nsca_core.arrays import RATE_HZ
from nsca_core.measures.heart_rate import possible
from nsca_core.signals.windows import covering
from tests.support.public_data import DATA, SHARED
from tests.support.traces import spans_of

# Neighbouring numbers may come from one labour, so every sixth block of them is kept aside.
BLOCK, EVERY = 12, 6
# The Doppler traces from this number on repeat stretches of those up to REPEATED. None of either
# that would share a stretch is kept aside.
REPEATS_FROM, REPEATED = 576, (128, 131, 146, 150, 151, 167, 173, 175, 199, 205)


class Marked(NamedTuple):
    """Series at 4 Hz. ``is_false`` is 1 or 0 where a rate is marked, and NaN elsewhere."""

    fetal: np.ndarray
    maternal: np.ndarray
    uterine: np.ndarray
    is_false: np.ndarray


def names():
    return sorted(path.stem for path in DATA.glob("false-signals/*.fhrm"))


def kept_aside():
    def is_kept_aside(name):
        number = int(name[-4:])
        is_shared = name.startswith("Dop") and (number >= REPEATS_FROM or number in REPEATED)
        return number // BLOCK % EVERY == 0 and not is_shared

    return list(filter(is_kept_aside, names()))


@cache
def _marks():
    return pd.read_csv(SHARED / "reference/false_signals.csv")


@cache
def marked(name):
    contents = open_fhr(DATA / f"false-signals/{name}.fhrm")
    doppler, scalp, maternal, uterine = contents.read(range(4), 0, contents.length)
    fetal, marks = possible(np.maximum(doppler, scalp)), _marks()[_marks().record == name]
    is_true, is_false = (
        covering(marks.loc[marks.kind == kind, ["start", "stop"]].to_numpy(), fetal.size)
        for kind in ("true_fetal", "false_fetal")
    )
    label = np.where((is_true != is_false) & np.isfinite(fetal), is_false, np.nan)
    return Marked(*np.array([fetal, possible(maternal), uterine, label], np.float32))


def agreement(chosen, with_mother):
    """F1, Se and PPV of what is left out, and two shares of decelerations on false signal, in %.

    Only marked samples count, and only decelerations that hold some. In the first share, over half
    of a deceleration is marked as false. In the second, over half of its marks are, however few.
    """
    left_out, marks, on_false = [], [], []
    for trace in map(marked, chosen):
        found = nsca.measure(
            heart_rate=trace.fetal,
            fs=RATE_HZ,
            maternal_rate=trace.maternal if with_mother else None,
            uterine_activity=trace.uterine,
        )
        is_marked = np.isfinite(trace.is_false)
        left_out += found.fetal_heart_rate.isnull().values[is_marked].tolist()
        marks += (trace.is_false[is_marked] == 1).tolist()
        for start, stop in (RATE_HZ * spans_of(found, "deceleration")).astype(int):
            if is_marked[start:stop].any():
                own = trace.is_false[start:stop]
                on_false.append((np.mean(own == 1) > 0.5, np.nanmean(own) > 0.5))
    hits, ours, theirs = np.sum(np.logical_and(left_out, marks)), sum(left_out), sum(marks)
    return 100 * np.array(
        [2 * hits / (ours + theirs), hits / theirs, hits / ours, *np.mean(on_false, axis=0)]
    )
