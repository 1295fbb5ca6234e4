"""The list of a label's records: worst first, searched and filtered, a page at a time."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nsca.errors import Damaged, DamagedCorrections
from nsca.review import views
from nsca.review.queries import Filter, ListQuery, NextQuery
from nsca.storage.corrections.applying import corrections_key
from nsca.storage.corrections.log import AREA, log_at
from nsca.storage.corrections.results import corrected_row
from nsca.storage.folders import Entry
from nsca.storage.store import catalog
from nsca.storage.store.catalog import Row
from nsca.storage.store.results import Label
from nsca_core.findings.summary import finding, review_reason, unchecked_note, worst_first
from nsca_core.measures.heart import FAILED, NO_FETAL_SIGNAL

PAGE = 100
FILTERS: dict[Filter, Callable[[Row], bool]] = {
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
    """The catalogue's rows, updated with the edits that are not yet written to it."""

    def __init__(self, label: Label) -> None:
        self._label = label
        self._lock = threading.Lock()
        self._version: Entry | None = None
        self._listed: dict[str, Row] = {}  # worst first
        self._subjects: dict[str, Any] = {}
        self._logs: dict[Entry, tuple[str, str]] = {}  # each one's record and key
        self._edited: dict[tuple[Entry, str], Row] = {}  # by the log, and the result's key

    def page(self, query: ListQuery) -> dict[str, Any]:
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

    def after(self, query: NextQuery) -> str:
        """The next record that can be opened, wrapping around the list; empty if there is none."""
        with self._lock:
            found = self._matching(query)
        names = [row.record for row in found if row.status != FAILED or row.outdated]
        at = names.index(query.after) if query.after in names else -1
        return next((n for n in names[at + 1 :] + names if n != query.after), "")

    def _matching(self, query: ListQuery) -> list[Row]:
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
            rows = catalog.catalog_rows(dataset)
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
