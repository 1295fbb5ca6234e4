"""Labour traces of the FHRMA dataset, with the output of its WMFB method."""

from functools import cache

import numpy as np
import pandas as pd

from nsca_core.measures.baseline import find_baseline
from nsca_core.measures.episodes import find_episodes
from nsca_core.measures.heart_rate import smoothed
from tests.support.public_data import DATA


def names():
    return sorted(path.stem for path in (DATA / "ctg").glob("*.csv") if "episodes" not in path.stem)


@cache
def trace(name):
    table, episodes = (pd.read_csv(DATA / f"ctg/{each}.csv") for each in (name, "wmfb_episodes"))
    return table.fetal_bpm.values, table.wmfb_baseline_bpm.values, episodes[episodes.record == name]


def analysed(name):
    rate = smoothed(trace(name)[0].astype(float))
    baseline = find_baseline(rate)[0]
    return baseline, find_episodes(rate, baseline, np.empty(0), np.empty(0))


def matches(ours, theirs):
    """The number of one-to-one pairs of episodes that overlap by more than 5 s."""
    free, count = list(theirs), 0
    for start, end in ours:
        if pair := next((e for e in free if min(end, e[1]) - max(start, e[0]) > 5), None):
            free.remove(pair)
            count += 1
    return count


def agreement(records):
    """The baseline's RMS difference and percent of time over 15 bpm off; each episode's F1."""
    differences, counts = [], {"deceleration": np.zeros(2), "acceleration": np.zeros(2)}
    for name in records:
        (rate, wmfb, marked), (baseline, episodes) = trace(name), analysed(name)
        differences.append((baseline - wmfb)[np.isfinite(rate)])
        for kind, count in counts.items():
            ours = [each[:2] for each in episodes if each.kind == kind]
            theirs = marked[marked.kind == kind][["start_s", "end_s"]].values.tolist()
            count += 2 * matches(ours, theirs), len(ours) + len(theirs)
    difference = np.concatenate(differences)
    f1 = (100 * both / max(total, 1) for both, total in counts.values())
    return np.sqrt(np.mean(difference**2)), 100 * np.mean(np.abs(difference) > 15), *f1
