"""A label's results with their corrections, also where a log is lost.

A correction is safe once it is in its log. The datasets and the catalogue are updated when the
label's lock is free. Until then, the readers here apply the log in memory. A corrected result holds
a copy of its log, from which a lost one is recovered.
"""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from nsca.errors import Busy, Damaged, DamagedCorrections, explain
from nsca.storage.corrections.applying import LOG_COPY, corrected, corrections_key
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import (
    Log,
    LogEntry,
    amend_log,
    entry_from,
    intact_logs,
    log_at,
    log_path,
    log_paths,
    read_log,
)
from nsca.storage.store import upgrade
from nsca.storage.store.catalog import Row, row_from
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import rereading
from nsca_core.measures.heart import FAILED


def corrected_record(label: Label, name: str) -> tuple[Dataset, Log]:
    record = label.open_record(name)
    log = log_of(label, record)
    return corrected(label, record, log), log


def corrected_rows(label: Label) -> dict[str, Row]:
    rows = label.rows()
    for name in lagging(rows, intact_logs(label.store, label.name)):
        rows[name] = corrected_row(label, rows[name])
    return rows


@rereading
def corrected_row(label: Label, listed: Row, quickly: bool = False) -> Row:
    try:
        record = label.open_record(listed.record)
        return _row_after(listed, corrected(label, record, log_of(label, record), quickly))
    except Damaged:  # reported when that record is opened
        return listed


def lagging(rows: Mapping[str, Row], logs: Iterable[Log]) -> Iterator[str]:
    """The records whose rows are out of date with their logs."""
    for log in logs:
        row = rows.get(log.record)
        if row and row.status != FAILED and row.corrections_key != corrections_key(log):
            yield log.record


def store_corrected(label: Label, rows: Mapping[str, Row], logs: Iterable[Log]) -> dict[str, Row]:
    """Rewrite the datasets that lag behind these logs. Returns the rows that must change.

    The caller holds the label's lock.
    """
    changed = {}
    for name in lagging(rows, logs):
        with suppress(Damaged):  # the next run rebuilds it
            stored = label.open_record(name)
            record = corrected(label, stored, log_of(label, stored))
            if record is not stored:
                label.replace_record(name, record)
            changed[name] = _row_after(rows[name], record)
    return changed


def write_through(label: Label) -> bool:
    """Bring the datasets and the catalogue up to date. False if that isn't possible now.

    The corrections are safe either way, so a failure is only logged.
    """
    try:
        with label.locked(briefly=True):
            rows = label.rows()
            changed = store_corrected(label, rows, intact_logs(label.store, label.name))
            if changed:
                with suppress(Damaged):  # the next reader rebuilds it from the datasets
                    label.write_catalog(rows | changed, label.open_catalog().attrs, final=False)
    except Busy:
        return False
    except (OSError, DamagedCorrections) as error:
        message = "The corrections are saved, but the Zarr datasets are not yet updated. %s"
        logging.getLogger(__name__).warning(message, explain(error))
        return False
    return True


def _row_after(listed: Row, record: Dataset) -> Row:
    """The record's own row, with the fields that only the catalogue keeps up to date."""
    known = {name: getattr(listed, name) for name in ("outdated", "source", "settings_key")}
    return row_from(record.attrs | known)


def log_of(label: Label, record: Dataset) -> Log:
    """The record's log, with lost entries recovered.

    The log is read after the record was opened, so that it is never the older of the two.
    """
    return recovered(read_log(label.store, label.name, record.attrs["record"]), record)


def recovered(log: Log, record: Dataset) -> Log:
    """The log with any entries that only the result has. It is the same object if there is none."""
    if record.attrs.get("corrections_key", "") in ("", corrections_key(log)):
        return log
    if LOG_COPY not in record.attrs:
        return _rebuilt(log, record)
    copy = Log(log.record, tuple(map(entry_from, json.loads(record.attrs[LOG_COPY]))))
    moved = _moved_since(copy, log, record)
    lost = [entry for entry in copy.entries if entry.id not in log.ids and entry.id not in moved]
    if not lost:
        return log
    if log.exists and any(entry.author == upgrade.RECOVERED for entry in lost):
        return _rebuilt(log, record)  # its originals are back, and the two must not be mixed
    # The copy's order holds, and the log's own version of any entry that both have.
    entries = {entry.id: entry for entry in copy.entries + log.entries if entry.id not in moved}
    return replace(log, entries=tuple(entries.values()))


def _moved_since(copy: Log, log: Log, record: Dataset) -> set[str]:
    """The ids of the copy's entries that have gone to another record's log.

    An edit that fits the result never does. If the log says so, it is a backup from before the
    edit came back.
    """
    if not log.moved:
        return set()
    obstacles = Automatic(record).obstacles(copy)
    held_back = copy.concerning([edit for edit in copy.edits if edit.id in obstacles])
    return {entry.id for entry in held_back} & log.moved


def _rebuilt(log: Log, record: Dataset) -> Log:
    """The log with entries that reproduce the result, unless it has the last one that it needs."""
    last_edit = record.attrs.get("last_edit")
    if log.exists and (last_edit is None or last_edit in log.ids | log.moved):
        return log
    automatic = Automatic(record)
    in_force = [edit.id for edit in automatic.applied(log)]
    new = upgrade.rebuilt_log(record, automatic.beats.fetal_beat_time, automatic.origin, in_force)
    return replace(log, entries=(*log.entries, *map(entry_from, new)))


def corrupt_logs(label: Label) -> Iterator[str]:
    """A message for each log that can't be read."""
    for path in log_paths(label.store, label.name):
        try:
            log_at(label.store, path)
        except DamagedCorrections as error:
            yield str(error)


def lost_logs(label: Label) -> Iterator[str]:
    """A message for each result with edits that its log lacks."""
    for name in label.stored_records():
        with suppress(Damaged, DamagedCorrections):
            record = label.open_record(name)
            log = read_log(label.store, label.name, name)
            if recovered(log, record) is not log:
                remedy = "Restore it from a backup, or the next run recovers it from the result."
                yield f"{_loss(label, log)} {remedy}"


@rereading
def secure_edits(label: Label, name: str) -> str:
    """Add to a record's log what only its result has, before a run replaces that.

    Returns a remark if edits had been lost. Raises `DamagedCorrections` if the log is corrupt.
    """
    try:
        record = label.open_record(name)
        log, origin = read_log(label.store, label.name, name), Automatic(record).origin
        whole = recovered(log, record)
    except Damaged:
        return ""

    def completed(log: Log) -> tuple[LogEntry, ...]:
        entries = recovered(log, record).entries
        return tuple(entry_from(upgrade.with_landmarks(vars(each), origin)) for each in entries)

    if completed(log) != log.entries:
        amend_log(label.store, label.name, name, completed)
    if whole is log:
        return ""
    is_rebuilt = any(e.author == upgrade.RECOVERED for e in whole.entries if e.id not in log.ids)
    authors = "without" if is_rebuilt else "with"
    return (
        f"{_loss(label, log)} Its edits are recovered from the result, {authors} their authors. "
        "Any later ones can only come from a backup."
    )


def _loss(label: Label, log: Log) -> str:
    state = "is older than its result" if log.exists else "is missing"
    place = f"{label.store.url}/{log_path(label.name, log.record)}"
    return f"The log of corrections of {log.record}, {place}, {state}."
