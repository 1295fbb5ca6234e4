"""Saving a reviewer's edit: it is logged at once, and the result is rewritten in the background."""

import threading
import time
from collections.abc import Iterable
from functools import cache

import numpy as np

from nsca.digests import code_of
from nsca.review.views import OpenRecord
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.log import log_paths
from nsca.storage.corrections.results import write_through
from nsca.storage.store.reading import Strip
from nsca.storage.store.results import Label
from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.findings.doubts import LOW_CONFIDENCE
from nsca_core.measures.baseline import SHORTEST_RECORD_S
from nsca_core.measures.heart import from_beats
from nsca_core.settings import MeasureSettings
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.signals.windows import stack
from nsca_core.stages.measures import measure
from nsca_core.uterus.contractions import unknown_uterus

CONTEXT_S = 10.0  # the QRS template is built from beats this near to the click
HALF_QRS = samples(0.03)
FEWEST_BEATS = 3
PAUSE_S = 2.0  # without an edit, before results are rewritten
PAUSE_SHARE = 1 / 3000  # of the record's duration: about the time a rewrite takes, slowing edits
RETRY_S = 10.0  # while a run holds the label, or the disk is full


def snapped(record: OpenRecord, time_s: float, reach_s: float) -> float:
    """The nearest peak within reach, however small. Without one, the time itself.

    Peaks are found in the output of a filter matched to the confident beats nearby, so that the
    new beat has the same fiducial point. With too few such beats, the signal's power is used.
    """
    strip = Strip(record.label.store, record.dataset, time_s - CONTEXT_S, time_s + CONTEXT_S)
    click, reach = round((time_s - strip.start_s) * WORKING_HZ), samples(reach_s)
    if not 0 <= click < strip.fetal_ecg.size:
        return time_s
    signal = strip.fetal_ecg[None]
    if np.isnan(signal[0, click]) and strip.without_mother is not None:
        signal = strip.without_mother
    signal = np.nan_to_num(signal)
    near = record.between("fetal_beat_time", strip.start_s, time_s + CONTEXT_S)
    is_confident = record["fetal_beat_confidence"][near] >= LOW_CONFIDENCE
    trusted = record["fetal_beat_time"][near][is_confident]

    candidates = click + np.arange(-reach - 1, reach + 2)
    shapes = stack(signal, candidates, HALF_QRS, HALF_QRS)
    shapes -= shapes.mean(axis=2, keepdims=True)
    if trusted.size >= FEWEST_BEATS:
        known = stack(signal, (trusted - strip.start_s) * WORKING_HZ, HALF_QRS, HALF_QRS)
        fit = np.einsum("cel,cl->e", shapes, np.median(known, axis=1))
    else:
        fit = np.sum(shapes[..., HALF_QRS] ** 2, axis=0)
    peaks = strip.start_s + (candidates[0] + between_samples(fit, local_peaks(fit, 1))) / WORKING_HZ
    nearest = min(peaks.tolist(), key=lambda peak: abs(peak - time_s), default=time_s)
    return float(np.clip(nearest, 0, record.dataset.attrs["duration"]))


@cache
def warm_up() -> None:
    code_of(corrected)
    duration_s = 2 * SHORTEST_RECORD_S
    beats = from_beats(np.arange(0, duration_s, 0.4), duration_s)
    measure(beats, unknown_uterus(), settings=MeasureSettings())


class BackgroundWriter:
    """Rewrites results once editing pauses, starting with corrections left by an earlier review."""

    def __init__(self, labels: Iterable[Label]) -> None:
        corrected = (each for each in labels if any(log_paths(each.store, each.name)))
        self._pending = {each.name: each for each in corrected}
        self._due_at, self._closed = 0.0, threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def request(self, label: Label, duration_s: float) -> None:
        self._due_at = time.monotonic() + max(PAUSE_S, PAUSE_SHARE * duration_s)
        self._pending[label.name] = label

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._write()

    def _work(self) -> None:
        while not self._closed.wait(PAUSE_S):
            if time.monotonic() >= self._due_at:
                self._write()
                self._closed.wait(RETRY_S if self._pending else 0)

    def _write(self) -> None:
        for name in list(self._pending):
            label = self._pending.pop(name)
            if not write_through(label):
                self._pending[name] = label
