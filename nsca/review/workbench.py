"""The store as the review page uses it: its answers, and what is kept in memory between them."""

import threading
from dataclasses import asdict
from typing import Any

from nsca.reports.findings import doubts_of, middle_of
from nsca.review import queries, views
from nsca.review.listing import RecordList
from nsca.review.snapping import snapped
from nsca.review.writer import BackgroundWriter
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.editing import add_edits, default_author
from nsca.storage.corrections.log import log_path, read_log
from nsca.storage.folders import Folder
from nsca.storage.folders.base import ROOT_FILE
from nsca.storage.store.catalog import row_from
from nsca.storage.store.labels import existing_label, label_with, labels
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.pipeline.edits import Edit

MOST_OPEN = 4  # records: two tabs, each with twins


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
        """Log an edit durably, and answer with the record as it then is."""
        record, times = self._record(query), [query.time_s, query.until_s]
        if query.snap_s and query.kind in ("add", "move"):
            placed = int(query.kind == "move")
            times[placed] = snapped(record, times[placed], query.snap_s)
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
