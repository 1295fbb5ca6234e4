"""The state of a store, as plain data."""

from collections import Counter
from typing import Any

from nsca.storage.corrections.results import corrected_rows
from nsca.storage.corrections.upkeep import corrupt_logs, lost_logs
from nsca.storage.folders import Folder
from nsca.storage.store.catalog import FAILED, NO_FETAL_SIGNAL, OK
from nsca.storage.store.labels import labels
from nsca.storage.store.layout import stored_version
from nsca.storage.store.maintenance import stored_stages, verify
from nsca.storage.store.results import Label
from nsca.storage.store.studies import stored_studies


def store_status(store: Folder, check_chunks: bool) -> dict[str, Any]:
    damage = {}
    if check_chunks:
        damage["damage"] = list(verify(store))
        for label in labels(store):
            damage["damage"] += [*corrupt_logs(label), *lost_logs(label), *label.damaged_subjects()]
    return {
        "store": store.url,
        "format_version": stored_version(store),
        "labels": {label.name: _label_status(label) for label in labels(store)},
        "studies": list(stored_studies(store)),
        "intermediates": sum(1 for _ in stored_stages(store)),
        **damage,
    }


def _label_status(label: Label) -> dict[str, Any]:
    rows = corrected_rows(label).values()
    counts = Counter(row.status for row in rows)
    return {
        "method": label.method(),
        "records": len(rows),
        **{status: counts[status] for status in (OK, NO_FETAL_SIGNAL, FAILED)},
        "outdated": sum(row.outdated for row in rows),
        "corrected": sum(row.corrections > 0 for row in rows),
        "reviewed": sum(bool(row.reviewed_at) for row in rows),
        "damaged": sorted(label.damaged()),
        "failures": {row.record: row.message for row in rows if row.status == FAILED},
        "last_run": label.document("last-run"),
    }
