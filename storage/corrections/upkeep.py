"""Finding corrupt or lost logs, and saving a result's edits before a run replaces it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from nsca.errors import Damaged, DamagedCorrections
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import (
    Correction,
    Log,
    LogEntry,
    amend_log,
    log_at,
    log_path,
    log_paths,
    read_log,
)
from nsca.storage.corrections.recovery import has_lost_edits, recovered
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import rereading


def corrupt_logs(label: Label) -> Iterator[str]:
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
            if has_lost_edits(log := read_log(label.store, label.name, name), record):
                remedy = "Restore it from a backup, or the next run recovers the edits"
                yield f"{_loss(label, log)} {remedy} from the result, without their authors."


@rereading
def secure_edits(label: Label, name: str) -> str:
    """Add to a record's log the edits and landmarks that only its dataset has.

    Returns a remark if edits had been lost. Raises `DamagedCorrections` if the log is corrupt.
    """
    try:
        record = label.open_record(name)
        log, automatic = read_log(label.store, label.name, name), Automatic(record)
    except Damaged:
        return ""

    def with_landmarks(entry: LogEntry) -> LogEntry:
        """Release 1.1 recorded them only for twins."""
        if not isinstance(entry, Correction) or entry.beats_key != automatic.beats_key:
            return entry
        return replace(entry, landmarks_s=entry.landmarks_s or automatic.origin["landmarks_s"])

    def completed(log: Log) -> tuple[LogEntry, ...]:
        return tuple(map(with_landmarks, recovered(log, record).entries))

    if completed(log) != log.entries:
        amend_log(label.store, label.name, name, completed)
    if not has_lost_edits(log, record):
        return ""
    return (
        f"{_loss(label, log)} The edits in force are recovered from the result, without their "
        "authors. Any others can only come from a backup."
    )


def _loss(label: Label, log: Log) -> str:
    state = "is older than its result" if log.exists else "is missing"
    place = f"{label.store.url}/{log_path(label.name, log.record)}"
    return f"The log of corrections of {log.record}, {place}, {state}."
