"""A store's upkeep: its status, a check of every chunk, and removing what no result needs."""

import json
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from nsca.errors import Damaged
from nsca.storage.corrections.results import corrected_rows, corrupt_logs, lost_logs
from nsca.storage.folders import Entry, Folder
from nsca.storage.folders.local import SCRATCH
from nsca.storage.store.datasets import has_dataset
from nsca.storage.store.layout import SUFFIX, stage_path, stored_version
from nsca.storage.store.results import Label, labels
from nsca.storage.store.studies import stored_studies
from nsca.storage.store.swaps import CurrentDataset, rereading
from nsca_core.measures.heart import FAILED, NO_FETAL_SIGNAL, OK

ABANDONED_S = 86_400.0  # no dataset takes this long to write
STAGE_NAME = re.compile(rf"[0-9a-f]{{32}}{re.escape(SUFFIX)}")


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


@dataclass(frozen=True)
class Pruned:
    datasets: int
    size: int  # in bytes


def stored_stages(store: Folder) -> Iterator[str]:
    """The paths of all intermediates. Files with other names are ignored."""
    for stage in store.names("stages"):
        with suppress(NotADirectoryError):
            names = store.names(f"stages/{stage}")
            yield from (f"stages/{stage}/{name}" for name in names if STAGE_NAME.fullmatch(name))


def prune(store: Folder, everything: bool, dry_run: bool) -> Pruned:
    """Remove the intermediates that no result refers to, or all.

    This needs no lock: a run that loses an intermediate computes it again.
    """
    candidates = list(stored_stages(store))
    needed = set() if everything else set(_needed(store))
    datasets = size = 0
    for path in candidates:
        entries = [] if path in needed else list(store.walk(path))
        # On S3 a dataset is written in place, and has no root file until it is complete.
        if entries and (has_dataset(store, path) or _abandoned(entries)):
            datasets, size = datasets + 1, size + sum(entry.size for entry in entries)
            if not dry_run:
                store.delete_tree(path)
    if not dry_run:
        sweep_scratch(store)
    return Pruned(datasets, size)


def sweep_scratch(store: Folder) -> None:
    """Remove what killed processes left half written."""
    for name in store.names(SCRATCH):
        if re.fullmatch("[0-9a-f]{32}", name) and _abandoned(store.walk(f"{SCRATCH}/{name}")):
            store.delete_tree(f"{SCRATCH}/{name}")


def _abandoned(entries: Iterable[Entry]) -> bool:
    now = time.time()
    return now - max((entry.changed_at for entry in entries), default=now) > ABANDONED_S


def verify(store: Folder) -> Iterator[str]:
    """Read every chunk, and yield a message for each damaged dataset. The next run rebuilds it."""
    for path in stored_stages(store):
        # On S3, a dataset that has no root yet may be in the middle of being written.
        # A forced run may also delete one while it is being checked.
        damage = _damage(store, "stages", path)
        if damage and has_dataset(store, path):
            yield damage
            store.delete_tree(path)
    for name, path in stored_studies(store).items():
        damage = _damage(store, f"studies/{name}", path)
        if damage:
            yield damage
    for label in labels(store):
        listed = {name for name, row in label.rows().items() if row.status != FAILED}
        damage = "" if label.behind() else _damage(store, label.area, label.catalog_path)
        if damage:
            yield damage  # the next reader rebuilds it
            store.delete_tree(label.catalog_path)
        for record in sorted(listed | set(label.stored_records())):
            damage = _damage(store, label.area, label.record_path(record))
            if damage:
                yield damage
                label.mark_damaged(record)


@rereading
def _damage(store: Folder, area: str, path: str) -> str:
    try:
        CurrentDataset(store, area, path).verify()
    except Damaged as error:
        return str(error)
    return ""


def _needed(store: Folder) -> Iterator[str]:
    places = [(f"studies/{name}", path) for name, path in stored_studies(store).items()]
    for label in labels(store):
        places += ((label.area, label.record_path(name)) for name in label.stored_records())
    for area, path in places:
        with suppress(Damaged):
            inputs = json.loads(CurrentDataset(store, area, path).attrs["inputs"])
            yield from (stage_path(stage, key) for stage, keys in inputs.items() for key in keys)
