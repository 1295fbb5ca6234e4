"""The handlers of the review page's requests, with caches of open records and of their list."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from nsca.errors import Busy, Damaged, DamagedCorrections, explain
from nsca.reports.moments import middle_of
from nsca.review import queries, views
from nsca.review.saving import BackgroundWriter, save, warm_up
from nsca.storage.corrections.applying import corrections_key
from nsca.storage.corrections.editing import checked_author
from nsca.storage.corrections.log import AREA, log_at, log_path
from nsca.storage.corrections.results import corrected_row
from nsca.storage.folders import Entry, Folder
from nsca.storage.store.catalog import Row, catalog_rows, row_from
from nsca.storage.store.results import Label, existing_label, label_with, labels
from nsca.storage.store.swaps import rereading
from nsca_core.errors import BadSettings
from nsca_core.findings.doubts import doubts_of
from nsca_core.findings.summary import finding, review_reason, unchecked_note, worst_first
from nsca_core.measures.heart import FAILED, NO_FETAL_SIGNAL
from nsca_core.methods import DEFAULT_METHOD

MOST_OPEN = 4  # records: two tabs, each with twins
PAGE = 100  # rows of the list
FILTERS: dict[queries.Filter, Callable[[Row], bool]] = {
    "all": lambda row: True,
    "doubtful": lambda row: bool(review_reason(row)),
    "findings": lambda row: bool(finding(row)),
    "unreviewed": lambda row: not row.reviewed_at and row.status != FAILED,
    "reviewed": lambda row: bool(row.reviewed_at),
    "corrected": lambda row: row.corrections > 0,
    "no_fetal_signal": lambda row: row.status == NO_FETAL_SIGNAL,
    "failed": lambda row: row.status == FAILED,
}


class RecordList:
    """The catalogue's rows, worst first, updated with the edits that are not yet written to it."""

    def __init__(self, label: Label) -> None:
        self._label = label
        self._lock = threading.Lock()
        self._version: Entry | None = None
        self._listed: dict[str, Row] = {}  # worst first
        self._subjects: dict[str, Any] = {}
        self._logs: dict[Entry, tuple[str, str]] = {}  # each one's record and key
        self._edited: dict[tuple[Entry, str], Row] = {}  # by the log, and the result's key

    def page(self, query: queries.ListQuery) -> dict[str, Any]:
        method = self._label.method()
        with self._lock:
            found = self._matching(query)
            rows = [
                row.attributes()
                | views.assessment(row, method)
                | {"subject": self._subjects[row.record]}
                for row in found[query.offset : query.offset + PAGE]
            ]
        return {
            "label": self._label.name,
            "lags": self._label.behind(),
            "unchecked": unchecked_note(method),
            "count": len(found),
            "page": PAGE,
            "rows": rows,
        }

    def after(self, query: queries.NextQuery) -> str:
        """The next record that can be opened, wrapping around the list; empty if there is none."""
        with self._lock:
            found = self._matching(query)
        names = [row.record for row in found if row.status != FAILED or row.outdated]
        at = names.index(query.after) if query.after in names else -1
        return next((n for n in names[at + 1 :] + names if n != query.after), "")

    def _matching(self, query: queries.ListQuery) -> list[Row]:
        self._refresh()
        words = query.search.casefold().split()

        def matches(row: Row) -> bool:
            text = f"{row.record} {self._subjects[row.record]} {row.message}".casefold()
            return all(word in text for word in words)

        rows = self._listed | {row.record: row for row in self._pending()}
        found = [row for row in rows.values() if FILTERS[query.filter](row) and matches(row)]
        return sorted(found, key=lambda row: bool(row.reviewed_at))

    def _refresh(self) -> None:
        """Reload the catalogue if it changed. It may lag during a run, but rebuilding is slow."""
        label = self._label
        version = None
        try:
            dataset = label.open_catalog()
            version = dataset.version
            if version == self._version:
                return
            rows = catalog_rows(dataset)
        except Damaged:
            rows = label.rows()
        ordered = worst_first(rows.values())
        subjects = label.cohort().table([row.recording for row in ordered])["subject"]
        self._version = version
        self._listed = {row.record: row for row in ordered}
        self._subjects = dict(zip(self._listed, subjects, strict=True))

    def _pending(self) -> list[Row]:
        """Corrected rows for the records with newer edits. A log is read only when it changes."""
        label = self._label
        logs, edited = {}, {}
        for file in label.store.walk(f"{AREA}/{label.name}", skip=lambda name: name[0] == "."):
            with suppress(DamagedCorrections):
                logs[file] = self._logs.get(file) or _record_and_key(label, file)
                name, key = logs[file]
                row = self._listed.get(name)
                if row and row.status != FAILED and row.corrections_key != key:
                    known = self._edited.get((file, row.key))
                    edited[file, row.key] = known or corrected_row(label, row, quickly=True)
        self._logs, self._edited = logs, edited
        return list(edited.values())


def _record_and_key(label: Label, file: Entry) -> tuple[str, str]:
    log = log_at(label.store, file.path)
    return log.record, corrections_key(log)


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
