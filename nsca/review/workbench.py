"""The handlers of the review page's requests, with a cache of open records."""

import threading
from dataclasses import asdict
from typing import Any

from nsca.errors import Busy, Conflict, Damaged, DamagedCorrections, explain
from nsca.reports.moments import middle_of
from nsca.review import queries, views
from nsca.review.listing import RecordList
from nsca.review.saving import BackgroundWriter, snapped, warm_up
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.editing import add_edits, checked_author
from nsca.storage.corrections.log import log_path
from nsca.storage.folders import Entry, Folder
from nsca.storage.store.catalog import row_from
from nsca.storage.store.results import existing_label, label_with, labels
from nsca.storage.store.swaps import rereading
from nsca_core.edits import NAMED, Edit
from nsca_core.errors import BadSettings
from nsca_core.findings.doubts import doubts_of
from nsca_core.methods import DEFAULT_METHOD

MOST_OPEN = 4  # records: two tabs, each with twins


class Workbench:
    def __init__(self, store: Folder, label: str | None, author: str | None) -> None:
        names = [each.name for each in labels(store)]
        usual = DEFAULT_METHOD if DEFAULT_METHOD in names else next(iter(names), None)
        self._store, self._author = store, checked_author(author)
        self._first_label = existing_label(store, label or usual).name
        self._lists: dict[str, RecordList] = {}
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
        revision = self._save(query)
        try:
            return self.summary(query)
        except (BadSettings, Busy, Damaged, DamagedCorrections, OSError) as error:
            return {"revision": revision, "cannot_show": explain(error)}

    def _save(self, query: queries.ChangeRequest) -> str:
        record = self._record(query)
        if query.id in record.log.ids:  # a retry of a request that was already saved
            return record.log.revision
        automatic, edits = Automatic(record.stored), list[Edit]()
        if query.result not in (None, automatic.key):
            raise Conflict(f"{query.name} has been computed again meanwhile, with other beats.")
        targets = {"withdraw": list[str](), "restore": list[str]()}
        match query.kind:
            case "undo":
                own = [e.id for e in automatic.applied(record.log) if e.author == self._author]
                if not own:
                    raise BadSettings(f"{self._author} has no edit here that could be undone.")
                targets["withdraw"] = own[-1:]
            case "withdraw" | "restore":
                targets[query.kind] = [query.target]
            case kind:
                times = [query.time_s, query.until_s]
                if query.snap_s and kind in ("add", "move"):
                    times[kind == "move"] = snapped(record, times[kind == "move"], query.snap_s)
                edits = [Edit(kind, times[0], times[1], name=query.target * (kind in NAMED))]
        log = add_edits(
            record.label,
            record.stored,
            edits,
            self._author,
            withdraw=targets["withdraw"],
            restore=targets["restore"],
            revision=query.revision,
            first_id=query.id,
        )
        self._writer.request(record.label, record.stored.attrs["duration"])
        return log.revision

    def _list(self, query: queries.Query) -> RecordList:
        label = existing_label(self._store, query.label or self._first_label)
        return self._lists.setdefault(label.name, RecordList(label))

    def _record(self, query: queries.RecordQuery) -> views.OpenRecord:
        """The corrected record, which is opened again whenever its dataset or its log changes."""
        label = label_with(self._store, query.label or self._first_label, query.name)
        with self._lock:
            stored = label.open_record(query.name)
            stored.remember()
            state = self._store.stat(log_path(label.name, stored.attrs["record"]))
            known_state, record = self._open.pop(key := stored.version, (None, None))
            if record is None or state != known_state:
                record = views.opened(label, record.stored if record else stored)
            self._open = dict(list(self._open.items())[1 - MOST_OPEN :]) | {key: (state, record)}
            return record

    def _twin(self, query: queries.RecordQuery) -> views.OpenRecord | None:
        record = self._record(query)
        name = record.label.twin_of(row_from(record.dataset.attrs))
        return self._record(queries.RecordQuery(label=query.label, name=name)) if name else None
