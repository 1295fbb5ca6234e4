"""The labels of a store."""

from nsca.errors import Refused
from nsca.storage.folders import Folder
from nsca.storage.store.catalog import FAILED
from nsca.storage.store.results import Label
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.validation import suggestion

MOST_SUGGESTED = 20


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
