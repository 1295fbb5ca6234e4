"""The list of a label's records: worst first, searched and filtered, a page at a time."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nsca.errors import Damaged
from nsca.review.queries import Filter, ListQuery
from nsca.storage.folders.base import ROOT_FILE
from nsca.storage.store import catalog
from nsca.storage.store.catalog import FAILED, NO_FETAL_SIGNAL, Row
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label

PAGE = 100
FILTERS: dict[Filter, Callable[[Row], bool]] = {
    "all": lambda row: True,
    "doubtful": lambda row: bool(row.concern()),
    "unreviewed": lambda row: not row.reviewed_at and row.status != FAILED,
    "reviewed": lambda row: bool(row.reviewed_at),
    "corrected": lambda row: row.corrections > 0,
    "no_fetal_signal": lambda row: row.status == NO_FETAL_SIGNAL,
    "failed": lambda row: row.status == FAILED,
}


class RecordList:
    def __init__(self, label: Label) -> None:
        self._label = label
        self._stamp: object = None
        self._rows: list[Row] = []
        self._subjects: dict[str, Any] = {}
        self._edited: dict[str, Row] = {}  # rows edited on this server since the catalogue was read

    def remember(self, record: Dataset) -> None:
        self._edited[record.attrs["record"]] = catalog.row_from(record.attrs)

    def page(self, query: ListQuery) -> dict[str, Any]:
        self._refresh()
        words, wanted = query.search.casefold().split(), FILTERS[query.filter]

        def matches(row: Row) -> bool:
            text = f"{row.record} {self._subjects.get(row.record, '')} {row.message}".casefold()
            return all(word in text for word in words)

        rows = (self._edited.get(row.record, row) for row in self._rows)
        found = [row for row in rows if wanted(row) and matches(row)]
        found.sort(key=lambda row: bool(row.reviewed_at))
        return {
            "label": self._label.name,
            "lags": self._label.behind(),
            "count": len(found),
            "page": PAGE,
            "rows": [
                row.attributes() | {"concern": row.concern(), "subject": self._subjects[row.record]}
                for row in found[query.offset : query.offset + PAGE]
            ],
        }

    def _refresh(self) -> None:
        """Reload the catalogue if it changed. It may lag during a run, but rebuilding is slow."""
        label, rows = self._label, None
        stamp = label.store.stat(f"{label.catalog_path}/{ROOT_FILE}")
        if stamp and stamp == self._stamp:
            return
        with suppress(Damaged):
            rows = catalog.catalog_rows(label.open_catalog())
        ordered = catalog.by_concern((rows or label.rows()).values())
        subjects = label.cohort().table([row.recording for row in ordered])["subject"]
        self._subjects |= dict(zip((row.record for row in ordered), subjects, strict=True))
        self._rows, self._stamp, self._edited = ordered, stamp, {}
