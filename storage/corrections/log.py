"""The log of a record's corrections: one small JSON document, stored apart from the results.

Only `amend_log` writes a log, and none is ever deleted. An entry is removed only when it moves to
another record's log, after a file is renamed or twins swap places.
"""

import json
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from nsca.digests import digest
from nsca.errors import DamagedCorrections
from nsca.storage.folders import Folder
from nsca.storage.store import upgrade
from nsca.storage.store.layout import awaited
from nsca_core.edits import Edit

AREA = "corrections"
LOCK_TIMEOUT_S = 90.0  # longer than the lease of a writer that was killed


@dataclass(frozen=True, kw_only=True)
class Correction(Edit):
    """An edit with its author, its date, and fields that identify the result it was made on.

    The fields from ``content_key`` to ``start_s`` identify the recording and its part, and
    ``beats_key`` the automatic beats that the author saw. ``landmarks_s`` is a sample of those
    beats, used to recognise the same heart in a later result. ``of_twins`` is true if a second
    heart had been found, and ``beside_twin`` if it had a result too. ``upon`` is the id of any
    imported beats that the author saw in place of the automatic beats.
    """

    id: str
    author: str
    made_at: str
    content_key: str
    samples_key: str = ""
    duration_s: float
    start_s: float = 0.0
    beats_key: str
    landmarks_s: tuple[float, ...] = ()
    of_twins: bool = False
    beside_twin: bool = False
    upon: str = ""


@dataclass(frozen=True, kw_only=True)
class Event:
    """The withdrawal or restoration of the edit ``target``, or the recovery of a lost log."""

    kind: Literal["withdraw", "restore", "recover"]
    target: str = ""
    id: str
    author: str
    made_at: str


LogEntry = Correction | Event


@dataclass(frozen=True)
class Log:
    record: str
    entries: tuple[LogEntry, ...] = ()
    exists: bool = False
    moved: frozenset[str] = frozenset()  # the ids of entries that were moved to another log

    @cached_property
    def revision(self) -> str:
        return digest(*map(vars, self.entries)) if self.entries else ""

    @cached_property
    def ids(self) -> set[str]:
        return {entry.id for entry in self.entries}

    @cached_property
    def edits(self) -> list[Correction]:
        return [entry for entry in self.entries if isinstance(entry, Correction)]

    @cached_property
    def withdrawals(self) -> dict[str, Event]:
        """The withdrawals still in force, by the id of the withdrawn edit."""
        latest = {entry.target: entry for entry in self.entries if isinstance(entry, Event)}
        return {target: event for target, event in latest.items() if event.kind == "withdraw"}

    @cached_property
    def standing(self) -> list[Correction]:
        """The edits that are not withdrawn."""
        return [edit for edit in self.edits if edit.id not in self.withdrawals]

    def concerning(self, edits: Sequence[Correction]) -> list[LogEntry]:
        """These edits, with their withdrawals and restorations, in the log's order."""
        ids = {edit.id for edit in edits}
        return [e for e in self.entries if (e.target if isinstance(e, Event) else e.id) in ids]


def new_id() -> str:
    return secrets.token_hex(upgrade.ID_LENGTH // 2)


def log_path(label: str, record: str) -> str:
    return f"{AREA}/{label}/{digest(record)}.json"


def log_paths(store: Folder, label: str) -> Iterator[str]:
    names = store.names(f"{AREA}/{label}")
    return (f"{AREA}/{label}/{name}" for name in names if name.endswith(".json") and name[0] != ".")


def intact_logs(store: Folder, label: str) -> Iterator[Log]:
    for path in log_paths(store, label):
        with suppress(DamagedCorrections):
            yield log_at(store, path)


def read_log(store: Folder, label: str, record: str) -> Log:
    try:
        return log_at(store, log_path(label, record))
    except FileNotFoundError:
        return Log(record)


def log_at(store: Folder, path: str) -> Log:
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        document = json.loads(store.read(path))
        stored = document["edits"]
        is_whole = document["revision"] == (digest(*stored) if stored else "")
        if is_whole and path.endswith(f"/{digest(document['record'])}.json"):
            entries = tuple(entry_from(upgrade.log_entry(e, n)) for n, e in enumerate(stored))
            return Log(document["record"], entries, True, frozenset(document.get("moved", ())))
    raise DamagedCorrections(
        f"{store.url}/{path} is corrupt. It holds corrections, which can't be computed again: "
        "restore it from a backup. Without one, move it away, and the next run recovers what it "
        "can from the result."
    )


def entry_from(stored: Mapping[str, Any]) -> LogEntry:
    if "target" in stored:
        return Event(**stored)
    times = {name: tuple(stored[name]) for name in ("beats_s", "landmarks_s")}
    return Correction(**{**stored, **times})


def amend_log(
    store: Folder, label: str, record: str, change: Callable[[Log], Sequence[LogEntry]]
) -> Log:
    """Durably replace the log's entries with ``change(log)``. On an error, the old ones stay."""
    with awaited(store, f"{AREA}/{label}/.lock", LOCK_TIMEOUT_S):
        old = read_log(store, label, record)
        log = Log(record, tuple(change(old)), exists=True)
        log = replace(log, moved=(old.moved | old.ids) - log.ids)
        if log == old:
            return old
        lines = ",\n".join(json.dumps(vars(entry)) for entry in log.entries)
        about = {"record": record, "revision": log.revision, "moved": sorted(log.moved)}
        head = json.dumps(about).removesuffix("}")
        try:
            store.replace(log_path(label, record), f'{head}, "edits": [\n{lines}\n]}}\n'.encode())
        except OSError:  # the file may have been replaced before the error
            if read_log(store, label, record) != log:
                raise
    return log
