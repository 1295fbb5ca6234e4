"""A store's labels. Each has its settings, records, failures and catalogue."""

import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from nsca.digests import digest
from nsca.errors import Busy, Damaged, Refused
from nsca.storage.folders import Folder
from nsca.storage.store import swaps, upgrade
from nsca.storage.store.catalog import (
    Row,
    catalog_columns,
    catalog_rows,
    catalog_table,
    cohort_in,
    read_cohort,
    row_from,
    twin_name,
)
from nsca.storage.store.datasets import Column, Dataset, replace_attributes
from nsca.storage.store.layout import SUFFIX, awaited, check_label
from nsca.storage.subjects import Cohort
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.measures.heart import FAILED
from nsca_core.validation import suggestion

QUEUE_TIMEOUT_S = 900.0  # correcting a result of many days takes minutes
MOST_SUGGESTED = 20  # records

Catalog = Mapping[str, Row]  # by record


class Label:
    """One label of a store. A worker passes the ``token`` of the run that holds its lock."""

    def __init__(self, store: Folder, name: str, token: str = "") -> None:
        self.store, self.name = store, check_label(name)
        self.area = f"results/{name}"
        self.catalog_path = f"{self.area}/catalog{SUFFIX}"
        self.subjects_path = f"{self.area}/subjects.json"
        self.token = token or uuid.uuid4().hex
        self._catalog_is_intact = False

    @contextmanager
    def locked(self, briefly: bool = False) -> Iterator[None]:
        """Take the label's write lock, or raise `Busy`. Others wait if it is held ``briefly``."""
        with ExitStack() as lock, ExitStack() as queue:
            queue.enter_context(awaited(self.store, f"{self.area}/.queue", QUEUE_TIMEOUT_S))
            lock.enter_context(swaps.exclusive(self.store, self.area, f"the label {self.name!r}"))
            if not briefly:
                queue.close()
            try:
                yield
            finally:
                lock.close()  # first, so that the next in the queue finds it free

    def document(self, name: str) -> dict[str, Any] | None:
        """One of the label's small JSON documents, unless it is absent or unreadable."""
        try:
            return dict(json.loads(self.store.read(f"{self.area}/{name}.json")))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def write_document(self, name: str, content: Mapping[str, Any]) -> None:
        self.store.replace(f"{self.area}/{name}.json", json.dumps(content, indent=1).encode())

    def method(self) -> str | None:
        """The method that the label's settings name; None if they can't be read."""
        return (self.document("label") or {}).get("method")

    def record_path(self, record: str) -> str:
        return f"{self.area}/records/{record}{SUFFIX}"

    def has_record(self, record: str) -> bool:
        """Whether a record of this name has a dataset. The name may be untrusted input."""
        is_inside = ".." not in record.replace("\\", "/").split("/") and "\0" not in record
        path = self.record_path(record)
        return is_inside and bool(swaps.current_place(self.store, self.area, path))

    def open_record(self, record: str) -> swaps.CurrentDataset:
        """A record's latest result. If a later attempt failed, its attribute ``failure`` is why."""
        dataset = self.open_as_stored(record)
        upgrade.record(dataset)
        return dataset

    def open_as_stored(self, record: str) -> swaps.CurrentDataset:
        """Like `open_record`, but a result of an earlier release has only what that gave it."""
        dataset = swaps.CurrentDataset(self.store, self.area, self.record_path(record))
        dataset.attrs = _as_computed(dataset.attrs)
        return dataset

    def replace_record(self, record: str, dataset: Dataset) -> None:
        """Store an amended copy of a result. The caller holds the lock."""
        columns, attrs = dataset.columns(streamed=True), _as_stored(dataset.attrs)
        swaps.replace_dataset(self.store, self.area, self.record_path(record), columns, attrs)

    def mark_record(self, record: str, outdated: bool, failure: str = "") -> None:
        """Tell those who open a record's dataset without the catalogue whether it is current.

        The caller holds the lock.
        """
        if not self.has_record(record):
            return
        with suppress(Damaged):  # the next run rebuilds it
            attrs = self.open_as_stored(record).attrs
            if (attrs.get("outdated", False), attrs.pop("failure", "")) != (outdated, failure):
                attrs |= {"outdated": outdated, "failure": failure}
                replace_attributes(self.store, self.record_path(record), _as_stored(attrs))

    def open_catalog(self) -> swaps.CurrentDataset:
        return swaps.CurrentDataset(self.store, self.area, self.catalog_path)

    def twin_of(self, row: Row) -> str:
        """The name of the other fetus of the same recording; empty if it has no result."""
        other = self.stored_row(row.other_twin) if row.other_twin else None
        is_twin = other and other.fetus != row.fetus and other.content_key == row.content_key
        return row.other_twin if is_twin else ""

    def draft_record(
        self, row: Row, columns: Mapping[str, Column], attrs: Mapping[str, Any]
    ) -> swaps.Draft:
        """Write a record's dataset, which becomes visible only after `publish_records`."""
        self._check_token()
        path, attrs = self.record_path(row.record), {**attrs, **row.attributes()}
        return swaps.draft_dataset(self.store, self.area, path, columns, attrs)

    def publish_records(self, drafts: Mapping[str, swaps.Draft]) -> None:
        """Make the drafts of these records their results, durably."""
        self._check_token()
        for twin in set(map(twin_name, drafts)) - drafts.keys():
            if self.has_record(twin):
                row = self.stored_row(twin)
                if row and row.fetus > 1:  # left from an earlier result that found a twin
                    self.store.delete_tree(self.record_path(twin))
        # The first fetus is published after its twin, since it marks the record as current.
        swaps.publish(self.store, [drafts[name] for name in sorted(drafts, reverse=True)])
        for record in drafts:
            self._clear_marks(record)

    def delete_record(self, record: str) -> None:
        self.store.delete_tree(self.record_path(record))
        self._clear_marks(record)

    def _clear_marks(self, record: str) -> None:
        self.forget_failure(record)
        self.store.delete(f"{self.area}/damaged/{digest(record)}.json")

    def _check_token(self) -> None:
        """A worker that outlives its run must not write in the next one."""
        if not self.behind() or self.store.read(f"{self.area}/.behind").decode() != self.token:
            raise Busy("The run that asked for this result has ended, so it is dropped. Run again.")

    def stored_records(self) -> Iterator[str]:
        """The names of the records that have a dataset."""
        yield from sorted({*self._moving_records(), *self._listed(""), *self._moving_records()})

    def _moving_records(self) -> Iterator[str]:
        for path in swaps.moving(self.store, self.area):
            if path != self.catalog_path:
                yield path.removeprefix(f"{self.area}/records/").removesuffix(SUFFIX)

    def _listed(self, below: str) -> Iterator[str]:
        for name in self.store.names(f"{self.area}/records/{below}".rstrip("/")):
            if name.endswith(SUFFIX):
                yield below + name.removesuffix(SUFFIX)
            else:
                with suppress(NotADirectoryError):
                    yield from self._listed(f"{below}{name}/")

    def remember_failure(self, row: Row) -> Row:
        """Store a failure. If the record has an earlier dataset, that stays, marked outdated."""
        row = replace(row, outdated=self.has_record(row.record))
        self.write_document(f"failures/{digest(row.record)}", row.attributes())
        return row

    def failure_of(self, record: str) -> str:
        """Why the last attempt at a record failed; empty if it didn't."""
        return str((self.document(f"failures/{digest(record)}") or {}).get("message", ""))

    def forget_failure(self, record: str) -> None:
        self.store.delete(f"{self.area}/failures/{digest(record)}.json")

    def mark_damaged(self, record: str) -> None:
        """Mark a record for the next run to rebuild. Its damaged dataset stays until then."""
        self.write_document(f"damaged/{digest(record)}", {"record": record})

    def damaged(self) -> set[str]:
        return {document["record"] for document in self._documents("damaged")}

    def _documents(self, kind: str) -> Iterator[dict[str, Any]]:
        for name in self.store.names(f"{self.area}/{kind}"):
            document = self.document(f"{kind}/{name.removesuffix('.json')}")
            if document:
                yield document

    def stored_row(self, record: str) -> Row | None:
        """The row that a record's own dataset holds."""
        try:
            return row_from(self.open_as_stored(record).attrs)
        except Damaged:
            return None

    @swaps.rereading
    def rows(self) -> dict[str, Row]:
        """The catalogue; rebuilt if it is damaged, or if a run has written since it was made."""
        listed: Catalog = {}
        with suppress(Damaged):
            is_behind = self.behind()
            listed = rows = catalog_rows(self.open_catalog())
            if not is_behind:
                self._catalog_is_intact = True
                return rows
        names = {*listed, *self.stored_records()}  # the folder's listing can miss one in a swap
        found = {name: self.stored_row(name) for name in sorted(names)}
        rows = {name: row for name, row in found.items() if row}
        for name in rows.keys() & listed.keys():
            if rows[name].key == listed[name].key:  # only the catalogue follows a file that moves
                rows[name] = replace(rows[name], source=listed[name].source)
        current = (self.document("label") or {}).get("settings_key")
        if current:
            others = [row for row in rows.values() if row.settings_key != current]
            rows |= {row.record: replace(row, outdated=True) for row in others}
        failures = map(row_from, self._documents("failures"))
        return rows | {row.record: row for row in failures}

    @swaps.rereading
    def cohort(self) -> Cohort:
        """The contents of the last sheet of subjects; the catalogue's, if its copy is corrupt."""
        with suppress(Damaged):
            return read_cohort(self.store, self.subjects_path)
        with suppress(Damaged):
            return cohort_in(self.open_catalog())
        return Cohort()

    def damaged_subjects(self) -> Iterator[str]:
        try:
            read_cohort(self.store, self.subjects_path)
        except Damaged as error:
            yield str(error)

    def table(self, rows: Iterable[Row]) -> dict[str, list[Any]]:
        """The rows as columns, sorted by record, joined with the sheet of subjects."""
        return catalog_table(rows, self.cohort())

    def behind(self) -> bool:
        """Whether records may have changed since the catalogue was written."""
        return self.store.stat(f"{self.area}/.behind") is not None

    def mark_behind(self) -> None:
        """Mark the catalogue as stale, before records change. The caller holds the lock."""
        self.store.replace(f"{self.area}/.behind", self.token.encode())

    def unreported(self) -> bool:
        """Whether a run ended before it could show its outcome in the Prefect UI."""
        return self.store.stat(f"{self.area}/.unreported") is not None

    def mark_unreported(self) -> None:
        self.store.replace(f"{self.area}/.unreported", b"")

    def mark_reported(self) -> None:
        self.store.delete(f"{self.area}/.unreported")

    def write_catalog(self, rows: Catalog, attrs: Mapping[str, Any], final: bool) -> None:
        columns = catalog_columns(self.table(rows.values()), self.cohort().titles)
        swaps.replace_dataset(self.store, self.area, self.catalog_path, columns, attrs)
        if final:
            self.store.delete(f"{self.area}/.behind")

    def save_catalog(
        self, rows: Catalog, before: Catalog, attrs: Mapping[str, Any], final: bool
    ) -> None:
        """Write the catalogue if it changed. If not ``final``, always try, ignoring I/O errors."""
        same = rows.keys() == before.keys() and all(rows[n].same_as(before[n]) for n in rows)
        if not final:
            with suppress(OSError):
                self.write_catalog(rows, attrs, final)
        elif not same or self.behind() or not self._catalog_is_intact:
            self.write_catalog(rows, attrs, final)


def labels(store: Folder) -> list[Label]:
    names = (name for name in store.names("results") if store.stat(f"results/{name}/label.json"))
    return [Label(store, name) for name in names]


def existing_label(store: Folder, name: str | None) -> Label:
    """The label of that name or, without a name, the store's only one."""
    known = [label.name for label in labels(store)]
    if not known:
        raise Refused(f"{store.url} holds no results yet. Run `nsca run` first.")
    if name is None and len(known) > 1:
        raise BadSettings("Choose a ", Argument("label"), f" of {store.url}: {', '.join(known)}.")
    if name is not None and name not in known:
        raise BadSettings(f"{store.url} has no label {name!r}. {suggestion(name, known)}")
    return Label(store, name or known[0])


def label_with(store: Folder, name: str | None, record: str) -> Label:
    """Like `existing_label`, but the label must have a result for this record."""
    label = existing_label(store, name)
    if label.has_record(record):
        return label
    rows = label.rows()
    if record in rows and rows[record].status == FAILED:
        raise BadRecord(f"{record} failed, and has no result. {rows[record].message}")
    hint = suggestion(record, rows)
    hint = hint if len(rows) <= MOST_SUGGESTED or hint.endswith("?") else "See the catalogue."
    raise BadSettings(f"The label {label.name!r} has no record {record!r}. {hint}")


def _as_stored(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """In the store, the result of a record that has since failed has that status and message."""
    stored = dict(attrs)
    failure = stored.pop("failure", "")
    if failure:
        stored |= {"earlier_status": stored["status"], "earlier_message": stored["message"]}
        stored |= {"status": FAILED, "message": failure}
    return stored


def _as_computed(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `_as_stored`."""
    attrs = dict(stored)
    if "earlier_status" in attrs:
        attrs["failure"] = attrs["message"]
        attrs["status"] = attrs.pop("earlier_status")
        attrs["message"] = attrs.pop("earlier_message")
    return attrs
