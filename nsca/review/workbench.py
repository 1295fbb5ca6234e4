"""The handlers of the review page's requests, with a cache of open records."""

import threading
from dataclasses import asdict
from typing import Any

import numpy as np

from nsca.reports.findings import doubts_of, middle_of
from nsca.review import queries, views
from nsca.review.listing import RecordList
from nsca.review.writer import BackgroundWriter
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.editing import add_edits, default_author
from nsca.storage.corrections.log import log_path, read_log
from nsca.storage.folders import Folder
from nsca.storage.folders.base import ROOT_FILE
from nsca.storage.store.catalog import row_from
from nsca.storage.store.labels import existing_label, label_with, labels
from nsca.storage.store.strips import read_strip
from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.measures.doubts import LOW_CONFIDENCE
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.pipeline.edits import Edit
from nsca_core.signals.peaks import between_samples
from nsca_core.signals.windows import stack

MOST_OPEN = 4  # records: two tabs, each with twins
CONTEXT_S = 10.0  # the QRS template for snapping is built from beats this near to the click
HALF_QRS = samples(0.03)
FEWEST_BEATS = 3


class Workbench:
    def __init__(self, store: Folder, label: str | None, author: str | None) -> None:
        names = [each.name for each in labels(store)]
        usual = DEFAULT_METHOD if DEFAULT_METHOD in names else next(iter(names), None)
        self._store, self._author = store, author or default_author()
        self._first_label = existing_label(store, label or usual).name
        self._lists: dict[str, RecordList] = {}
        self._open: dict[tuple[Any, ...], views.OpenRecord] = {}
        self._lock = threading.Lock()
        self._writer = BackgroundWriter(labels(store))

    def close(self) -> None:
        self._writer.close()

    def listing(self, query: queries.ListQuery) -> dict[str, Any]:
        names = [each.name for each in labels(self._store)]
        return {"labels": names, **self._list(query).page(query)}

    def summary(self, query: queries.RecordQuery) -> dict[str, Any]:
        return {"author": self._author, **views.summary(self._record(query), self._twin(query))}

    def doubts(self, query: queries.RecordQuery) -> list[dict[str, Any]]:
        found = doubts_of(self._record(query).dataset)
        return [{**asdict(each), "middle_s": middle_of(each)} for each in found]

    def trace(self, query: queries.StretchQuery) -> dict[str, Any]:
        return views.trace(self._record(query), self._twin(query), query)

    def strip(self, query: queries.StretchQuery) -> dict[str, Any]:
        return views.strip(self._record(query), self._twin(query), query)

    def change(self, query: queries.ChangeRequest) -> dict[str, Any]:
        """Log an edit durably, and return the updated summary of the record."""
        record, times = self._record(query), [query.time_s, query.until_s]
        if query.snap_s and query.kind in ("add", "move"):
            placed = int(query.kind == "move")
            times[placed] = _snapped(record, times[placed], query.snap_s)
        edits = [] if query.kind == "undo" else [Edit(query.kind, times[0], times[1])]
        add_edits(record.label, record.dataset, edits, self._author, int(not edits), query.revision)
        self._writer.request(record.label)
        self._list(query).remember(self._record(query).dataset)
        return self.summary(query)

    def _list(self, query: queries.Query) -> RecordList:
        label = existing_label(self._store, query.label or self._first_label)
        return self._lists.setdefault(label.name, RecordList(label))

    def _record(self, query: queries.RecordQuery) -> views.OpenRecord:
        """The corrected record, which is opened again whenever its dataset or its log changes."""
        label = label_with(self._store, query.label or self._first_label, query.name)
        files = f"{label.record_path(query.name)}/{ROOT_FILE}", log_path(label.name, query.name)
        with self._lock:
            key = tuple(map(self._store.stat, files))
            if (record := self._open.pop(key, None)) is None:
                log = read_log(self._store, label.name, query.name)
                dataset = corrected(label, label.open_record(query.name), log, quickly=True)
                record = views.OpenRecord(label, dataset, log)
            self._open = dict(list(self._open.items())[1 - MOST_OPEN :]) | {key: record}
            return record

    def _twin(self, query: queries.RecordQuery) -> views.OpenRecord | None:
        record = self._record(query)
        name = row_from(record.dataset.attrs).other_twin
        if not (name and record.label.has_record(name)):
            return None
        return self._record(queries.RecordQuery(label=query.label, name=name))


def _snapped(record: views.OpenRecord, time_s: float, reach_s: float) -> float:
    """The R peak near a click, by matched filtering with the median of nearby confident beats.

    With too few such beats, it is the sample of largest amplitude.
    """
    strip = read_strip(record.label.store, record.dataset, time_s - CONTEXT_S, time_s + CONTEXT_S)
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
    if not fit.any():
        return time_s
    peak = candidates[0] + between_samples(fit, np.array([1 + np.argmax(fit[1:-1])]))[0]
    return float(np.clip(strip.start_s + peak / WORKING_HZ, 0, record.dataset.attrs["duration"]))
