"""Saving a reviewer's edit: it is logged at once, and the result is rewritten in the background."""

import threading
import time
from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from nsca.digests import code_of
from nsca.errors import Conflict
from nsca.review.queries import ChangeRequest
from nsca.review.views import OpenRecord
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.editing import add_edits
from nsca.storage.corrections.log import Log, log_paths
from nsca.storage.corrections.results import write_through
from nsca.storage.store.reading import Strip
from nsca.storage.store.results import Label
from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.edits import NAMED, Edit
from nsca_core.errors import BadSettings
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


def save(record: OpenRecord, request: ChangeRequest, author: str) -> Log:
    """Add the requested edit, withdrawal or restoration to the record's log, and return the log.

    Raises:
        Conflict: The page showed other beats, or an older log.
        BadSettings: The edit doesn't fit the record, or there is none to undo.
    """
    automatic = Automatic(record.stored)
    if request.result not in (None, automatic.key):
        raise Conflict(f"{request.name} has been computed again meanwhile, with other beats.")
    add_to_log = partial(
        add_edits, record.label, record.stored, revision=request.revision, first_id=request.id
    )
    match request.kind:
        case "undo":
            own = [edit.id for edit in automatic.applied(record.log) if edit.author == author]
            if not own:
                raise BadSettings(f"{author} has no edit here that could be undone.")
            return add_to_log([], author, withdraw=own[-1:])
        case "withdraw":
            return add_to_log([], author, withdraw=[request.target])
        case "restore":
            return add_to_log([], author, restore=[request.target])
        case kind:
            time_s, until_s = request.time_s, request.until_s
            if request.snap_s and kind == "add":
                time_s = _snapped(record, time_s, request.snap_s)
            if request.snap_s and kind == "move":
                until_s = _snapped(record, until_s, request.snap_s)
            name = request.target if kind in NAMED else ""
            return add_to_log([Edit(kind, time_s, until_s, name=name)], author)


def _snapped(record: OpenRecord, time_s: float, reach_s: float) -> float:
    """The nearest peak within reach, however small. Without one, the time itself.

    Peaks are found in the output of a filter matched to the confident beats nearby, so that the
    new beat has the same fiducial point. With too few such beats, the signal's power is used.
    """
    strip = Strip(record.label.store, record.dataset, time_s - CONTEXT_S, time_s + CONTEXT_S)
    click = round((time_s - strip.start_s) * WORKING_HZ)
    if not 0 <= click < strip.fetal_ecg.size:
        return time_s
    signal = strip.fetal_ecg[None]
    if np.isnan(signal[0, click]) and strip.without_mother is not None:
        signal = strip.without_mother
    signal = np.nan_to_num(signal)
    near = record.between("fetal_beat_time", strip.start_s, time_s + CONTEXT_S)
    is_confident = record["fetal_beat_confidence"][near] >= LOW_CONFIDENCE
    confident = record["fetal_beat_time"][near][is_confident]

    reach = samples(reach_s)
    candidates = click + np.arange(-reach - 1, reach + 2)
    shapes = stack(signal, candidates, HALF_QRS, HALF_QRS)
    shapes -= shapes.mean(axis=2, keepdims=True)
    if confident.size >= FEWEST_BEATS:
        known = stack(signal, (confident - strip.start_s) * WORKING_HZ, HALF_QRS, HALF_QRS)
        fit = np.einsum("cel,cl->e", shapes, np.median(known, axis=1))
    else:
        fit = np.sum(shapes[..., HALF_QRS] ** 2, axis=0)
    peaks = strip.start_s + (candidates[0] + between_samples(fit, local_peaks(fit, 1))) / WORKING_HZ
    nearest = min(peaks.tolist(), key=lambda peak: abs(peak - time_s), default=time_s)
    return float(np.clip(nearest, 0, record.dataset.attrs["duration"]))


@cache
def warm_up() -> None:
    """Load what an edit needs, so that the first one is as quick as the rest."""
    code_of(corrected)
    duration_s = 2 * SHORTEST_RECORD_S
    beats = from_beats(np.arange(0, duration_s, 0.4), duration_s)
    measure(beats, unknown_uterus(), settings=MeasureSettings())


class BackgroundWriter:
    """Rewrites results once editing pauses, starting with corrections left by an earlier review."""

    def __init__(self, labels: Iterable[Label]) -> None:
        edited = (each for each in labels if any(log_paths(each.store, each.name)))
        self._pending = {each.name: each for each in edited}
        self._due_at = 0.0
        self._closed = threading.Event()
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
