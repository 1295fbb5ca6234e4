"""What is checked before a flow starts, so that a mistake is told at once and changes nothing."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from nsca.config import Config
from nsca.labels import check_settings, keep_settings, label_name
from nsca.readers.discovery import check_exists
from nsca.readers.subjects.sheet import read_sheet
from nsca.storage.digest import digest
from nsca.storage.folders import absolute
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import lock_or_refuse


def checked_places(input: str, store: str) -> dict[str, str]:
    """A flow's input and store, as any process finds them. The store is made if it is new."""
    check_exists(input)
    return {"input": absolute(input), "store": open_store(store, create=True).url}


def checked_parameters(
    input: str,
    store: str,
    method: str,
    label: str | None,
    replace: bool,
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """The main flow's parameters, once all is checked that can be without a server."""
    config = Config.of(method, settings)
    name = label_name(label, method, config)
    if config.run.subjects:
        read_sheet(config.run.subjects, config.ingest.encoding)
    places = checked_places(input, store)
    if not replace:
        check_settings(Label(open_store(store), name), method, settings)
    return {**places, "method": method, "label": label, "replace": replace, "settings": settings}


@contextmanager
def deployment_of(parameters: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A deployment's name and parameters, while no other command may serve it.

    With ``replace``, the label takes these settings now. Its ticks may then replace nothing.
    """
    method, settings = parameters["method"], parameters["settings"]
    store = open_store(parameters["store"])
    label = Label(store, label_name(parameters["label"], method, Config.of(method, settings)))
    name = f"{label.name}-{digest(parameters['input'], store.url)[:6]}"
    with lock_or_refuse(
        store, f"{label.area}/.{name}.lock", f"`nsca serve` is already serving {name}"
    ):
        if parameters["replace"]:
            with label.locked():
                keep_settings(label, method, settings)
        yield name, {**parameters, "replace": False}
