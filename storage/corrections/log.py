"""The log of a record's corrections: one small JSON document, apart from every result.

Nothing but `amend_log` writes one, and nothing deletes one.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from nsca.errors import Conflict, DamagedCorrections
from nsca.storage.digest import digest
from nsca.storage.folders import Folder
from nsca.storage.store.locks import awaited
from nsca_core.pipeline.edits import Edit

AREA = "corrections"
LOCK_TIMEOUT_S = 90.0  # longer than the lease of a writer that was killed


@dataclass(frozen=True, kw_only=True)
class Correction(Edit):
    """An edit with its author and date, and fields to check whether it applies to a result.

    ``content_key`` and ``duration_s`` identify the recording, and ``beats_key`` the automatic
    beats that the author saw. For one of twins, ``landmarks_s`` has a few of those beats.
    """

    author: str
    made_at: str
    content_key: str
    duration_s: float
    beats_key: str
    landmarks_s: tuple[float, ...] = ()


@dataclass(frozen=True)
class Log:
    record: str
    entries: tuple[Correction, ...] = ()
    exists: bool = False

    @cached_property
    def revision(self) -> str:
        return digest(*map(vars, self.entries)) if self.entries else ""


def log_path(label: str, record: str) -> str:
    return f"{AREA}/{label}/{digest(record)}.json"


def log_paths(store: Folder, label: str) -> Iterator[str]:
    names = store.names(f"{AREA}/{label}")
    return (f"{AREA}/{label}/{name}" for name in names if name.endswith(".json") and name[0] != ".")


def read_log(store: Folder, label: str, record: str) -> Log:
    try:
        return log_at(store, log_path(label, record))
    except FileNotFoundError:
        return Log(record)


def log_at(store: Folder, path: str) -> Log:
    try:
        document = json.loads(store.read(path))
        log = Log(document["record"], tuple(map(_correction, document["edits"])), exists=True)
        if log.revision == document["revision"]:
            return log
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise DamagedCorrections(
        f"{store.url}/{path} is corrupt. It holds corrections, which can't be computed again: "
        "restore it from a backup, or move it away to do without them."
    )


def _correction(entry: dict[str, Any]) -> Correction:
    entry.update({name: tuple(entry[name]) for name in ("beats_s", "landmarks_s")})
    return Correction(**entry)


def amend_log(
    store: Folder,
    label: str,
    record: str,
    change: Callable[[Log], Sequence[Correction]],
    revision: str | None = None,
) -> Log:
    """Replace the log's entries, durably. With a ``revision``, only if the log still has it."""
    with awaited(store, f"{AREA}/{label}/.lock", LOCK_TIMEOUT_S):
        old = read_log(store, label, record)
        if revision is not None and revision != old.revision:
            raise Conflict(
                f"{record} has been corrected elsewhere meanwhile, so this was not saved."
            )
        log = Log(record, tuple(change(old)), exists=True)
        edits = [asdict(entry) for entry in log.entries]
        document = {"record": record, "revision": log.revision, "edits": edits}
        store.replace(log_path(label, record), json.dumps(document, indent=1).encode())
    return log
