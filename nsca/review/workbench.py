"""The handlers of the review page's requests, with a cache of open records."""

import threading
from dataclasses import asdict
from typing import Any

from nsca.errors import Busy, Damaged, DamagedCorrections, explain
from nsca.reports.moments import middle_of
from nsca.review import queries, views
from nsca.review.listing import RecordList
from nsca.review.saving import BackgroundWriter, save, warm_up
from nsca.storage.corrections.editing import checked_author
from nsca.storage.corrections.log import log_path
from nsca.storage.folders import Entry, Folder
from nsca.storage.store.catalog import row_from
from nsca.storage.store.results import existing_label, label_with, labels
from nsca.storage.store.swaps import rereading
from nsca_core.errors import BadSettings
from nsca_core.findings.doubts import doubts_of
from nsca_core.methods import DEFAULT_METHOD

MOST_OPEN = 4  # records: two tabs, each with twins


class Workbench:
    def __init__(self, store: Folder, label: str | None, author: str | None) -> None:
        names = [each.name for each in labels(store)]
        usual = DEFAULT_METHOD if DEFAULT_METHOD in names else next(iter(names), None)
        self._store = store
        self._author = checked_author(author)
        self._first_label = existing_label(store, label or usual).name
        self._lists: dict[str, RecordList] = {}
        # By the dataset's version: the state of its log, and the record. The last is the newest.
        self._open: dict[Entry | None, tuple[Entry | None, views.OpenRecord]] = {}
        self._lock = threading.Lock()
        warm_up()
        self._writer = BackgroundWriter(labels(store))

    def close(self) -> None:
        self._writer.close()

    def listing(self, query: queries.ListQuery) -> dict[str, Any]:
        names = [each.name for each in labels(self._store)]
        return {"labels": names, **self._list(query).page(query)}

    def following(self, query: queries.NextQuery) -> dict[str, str]:
        return {"record": self._list(query).after(query)}

    @rereading
    def summary(self, query: queries.RecordQuery) -> dict[str, Any]:
        return {"author": self._author, **views.summary(self._record(query), self._twin(query))}

    def doubts(self, query: queries.RecordQuery) -> list[dict[str, Any]]:
        found = doubts_of(self._record(query).dataset)
        return [{**asdict(each), "middle_s": middle_of(each)} for each in found]

    def trace(self, query: queries.StretchQuery) -> dict[str, Any]:
        return views.trace(self._record(query), self._twin(query), query)

    def strip(self, query: queries.StretchQuery) -> dict[str, Any]:
        return views.strip(self._record(query), self._twin(query), query)

    def rhythm(self, query: queries.RecordQuery) -> dict[str, Any]:
        return views.rhythm(self._record(query))

    def change(self, query: queries.ChangeRequest) -> dict[str, Any]:
        """Log an edit durably, and return the record's summary. An error means it isn't saved."""
        record = self._record(query)
        log = record.log
        if query.id not in log.ids:  # or else this is a retry of a request that was already saved
            log = save(record, query, self._author)
            self._writer.request(record.label, record.stored.attrs["duration"])
        try:
            return self.summary(query)
        except (BadSettings, Busy, Damaged, DamagedCorrections, OSError) as error:
            return {"revision": log.revision, "cannot_show": explain(error)}

    def _list(self, query: queries.Query) -> RecordList:
        label = existing_label(self._store, query.label or self._first_label)
        return self._lists.setdefault(label.name, RecordList(label))

    def _record(self, query: queries.RecordQuery) -> views.OpenRecord:
        """The corrected record, which is opened again whenever its dataset or its log changes."""
        label = label_with(self._store, query.label or self._first_label, query.name)
        with self._lock:
            stored = label.open_record(query.name)
            stored.remember()
            log_state = self._store.stat(log_path(label.name, stored.attrs["record"]))
            known_state, record = self._open.pop(stored.version, (None, None))
            if record is None or log_state != known_state:
                record = views.opened(label, record.stored if record else stored)
            self._open[stored.version] = log_state, record
            if len(self._open) > MOST_OPEN:
                del self._open[next(iter(self._open))]
            return record

    def _twin(self, query: queries.RecordQuery) -> views.OpenRecord | None:
        record = self._record(query)
        name = record.label.twin_of(row_from(record.dataset.attrs))
        return self._record(queries.RecordQuery(label=query.label, name=name)) if name else None
