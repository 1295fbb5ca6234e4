"""The labels of a store."""

from nsca.storage.errors import Refused
from nsca.storage.folders import Folder
from nsca.storage.store.results import Label
from nsca_core.errors import BadSettings
from nsca_core.validation import suggestion


def labels(store: Folder) -> list[Label]:
    names = (name for name in store.names("results") if store.stat(f"results/{name}/label.json"))
    return [Label(store, name) for name in names]


def existing_label(store: Folder, name: str | None) -> Label:
    """The label of that name or, without a name, the store's only one."""
    known = [label.name for label in labels(store)]
    if not known:
        raise Refused(f"{store.url} holds no results yet. Run `nsca run` first.")
    if name is None and len(known) > 1:
        raise BadSettings(f"Choose a `label=` of {store.url}: {', '.join(known)}.")
    if name is not None and name not in known:
        raise BadSettings(f"{store.url} has no label {name!r}. {suggestion(name, known)}")
    return Label(store, name or known[0])
