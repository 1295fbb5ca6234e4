"""A recording, fed to the monitor block by block."""

import gc
import time
import tracemalloc
from typing import NamedTuple

import numpy as np

from nsca_core import Monitor
from nsca_core.measures.scoring import score


class Followed(NamedTuple):
    beats: np.ndarray
    confidence: np.ndarray
    delays: np.ndarray
    maternal: np.ndarray
    block_times_s: np.ndarray
    updates: list

    def f1(self, reference, start_s=10.0, end_s=np.inf):
        ours, theirs = (x[(x >= start_s) & (x < end_s)] for x in (self.beats, reference))
        return score(ours, theirs).f1


def follow(signal, fs, block_s=0.1, **options):
    monitor, updates, times = Monitor(fs, len(signal), **options), [], []
    step = max(round(block_s * fs), 1)
    for at in range(0, signal.shape[1], step):
        start = time.perf_counter()
        updates.append(monitor.push(signal[:, at : at + step]))
        times.append(time.perf_counter() - start)
    updates.append(monitor.finish())
    return Followed(
        np.concatenate([each.fetal_beats for each in updates]),
        np.concatenate([each.confidence for each in updates]),
        np.concatenate([each.time_s - each.fetal_beats for each in updates]),
        np.concatenate([each.maternal_beats for each in updates]),
        np.array(times),
        updates,
    )


def memory_after_each_half(signal, fs):
    monitor, held = Monitor(fs, len(signal)), []
    tracemalloc.start()
    for half in np.split(signal, 2, axis=1):
        monitor.push(half)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return held
