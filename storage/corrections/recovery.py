"""Lost and corrupt logs. A corrected result holds a copy of its log, which makes up for a loss."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from nsca.errors import Damaged, DamagedCorrections
from nsca.storage.corrections.applying import LOG_COPY, corrections_key
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import (
    Log,
    LogEntry,
    amend_log,
    entry_from,
    log_at,
    log_path,
    log_paths,
    read_log,
)
from nsca.storage.store import upgrade
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import rereading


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
    copy = [entry for entry in json.loads(record.attrs[LOG_COPY]) if entry["id"] not in log.moved]
    lost = [entry for entry in copy if entry["id"] not in log.ids]
    if log.exists and all(map(upgrade.gives_way, lost)):
        return log
    # The copy's order holds, and the log's own version of any entry that both have.
    entries = {entry["id"]: entry_from(entry) for entry in copy} | {e.id: e for e in log.entries}
    return replace(log, entries=tuple(entries.values()))


def _rebuilt(log: Log, record: Dataset) -> Log:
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
    authors = "with" if LOG_COPY in record.attrs else "without"
    return (
        f"{_loss(label, log)} Its edits are recovered from the result, {authors} their authors. "
        "Any later ones can only come from a backup."
    )


def _loss(label: Label, log: Log) -> str:
    state = "is older than its result" if log.exists else "is missing"
    place = f"{label.store.url}/{log_path(label.name, log.record)}"
    return f"The log of corrections of {log.record}, {place}, {state}."
