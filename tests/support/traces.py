"""Monitors' traces of real labours, and the episodes that FHRMA's experts agreed on."""

import re
from functools import cache

import numpy as np
import pandas as pd

import nsca
from nsca_core.arrays import RATE_HZ
from nsca_core.measures.monitor_faults import Fault
from nsca_core.signals.windows import in_spans, runs
from tests.support.public_data import DATA

KINDS = ("deceleration", "acceleration")


def fhrma():
    return sorted(path.stem for path in DATA.glob("traces/*.fhr"))


def ctu_uhb():
    return sorted(path.stem for path in DATA.glob("traces/*.hea"))


def extracted(name):
    return nsca.extract(DATA / "traces" / (name if name.isdecimal() else f"{name}.fhr"))


measured = cache(extracted)


@cache
def _marked():
    return pd.read_csv(DATA.parent / "reference/ctg_experts.csv")


def marked(name, kind):
    return _marked().query("record == @name and kind == @kind")[["start_s", "end_s"]].to_numpy()


def spans_of(result, kind):
    return np.column_stack([result.episode_start, result.episode_end])[result.episode_kind == kind]


def matches(ours, theirs):
    """The number of one-to-one pairs of episodes that overlap by more than 5 s."""
    free, count = list(map(tuple, theirs)), 0
    for start, end in ours:
        if pair := next((e for e in free if min(end, e[1]) - max(start, e[0]) > 5), None):
            free.remove(pair)
            count += 1
    return count


def agreement(names, kind, result_of=measured):
    """F1, sensitivity and PPV. Episodes that are centred in an unreliable stretch don't count."""
    counts = np.zeros(3)
    for name in names:
        both, unreliable = (
            (spans_of(result_of(name), kind), marked(name, kind)),
            marked(name, "unreliable"),
        )
        ours, theirs = (each[~in_spans(each.mean(axis=1), unreliable)] for each in both)
        counts += matches(ours, theirs), len(theirs), len(ours)
    return 200 * counts[0] / counts[1:].sum(), *(100 * counts[0] / counts[1:])


def dropped_decelerations():
    """For each of the experts' decelerations, whether over half of its samples are left out."""
    dropped = []
    for name in fhrma():
        for start, stop in (RATE_HZ * marked(name, "deceleration")).astype(int):
            faults = measured(name).monitor_fault.values[start:stop]
            dropped.append(np.sum(faults > Fault.LOST) > np.sum(faults == Fault.NONE))
    return dropped


def cleaned():
    """The rate at 4 Hz of each FHRMA trace, as its own toolbox cleaned it."""
    return {name: pd.read_csv(DATA / f"ctg/{name}.csv").fetal_bpm.values for name in fhrma()}


def as_published():
    """The same traces with their artefacts, and those of CTU-UHB."""
    return {name: measured(name).monitor_fetal_rate.values for name in (*fhrma(), *ctu_uhb())}


def beats_of_trace(bpm):
    """Beats that follow the rate, wherever it is known."""
    beats = [np.empty(0)]
    for start, stop in runs(np.nan_to_num(bpm) > 0):
        count = np.append(0, np.cumsum(bpm[start:stop], dtype=float)) / 60 / RATE_HZ
        time = np.arange(start, stop + 1) / RATE_HZ
        beats.append(np.interp(np.arange(0, count[-1]), count, time))
    return np.concatenate(beats)


def labours():
    """The headers of all the labours of CTU-UHB that are here, by their names."""
    paths = (*DATA.glob("traces/*.hea"), *DATA.glob("labours/*.hea"))
    return {path.stem: path for path in sorted(paths)}


def scalp_labours(kept_aside):
    """The headers of those from a scalp lead alone. Some are kept from the false signals' fit."""
    return [
        header
        for name, header in labours().items()
        if re.search(r"Rec\. type +2\b", header.read_text())
        and kept_aside == (int(name) < 1100 or int(name) % 3 == 1)
    ]
