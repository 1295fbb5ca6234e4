"""Checks that run before a flow starts, so that a mistake is reported early and changes nothing."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from nsca.config import Config
from nsca.digests import digest
from nsca.labels import check_settings, label_name, replace_settings
from nsca.readers.discovery import check_exists
from nsca.readers.subjects import cohort_from, read_sheet
from nsca.storage.folders import absolute
from nsca.storage.store.layout import lock_or_refuse, open_store
from nsca.storage.store.results import Label
from nsca_core.methods import is_own
from nsca_core.methods.own.loading import load


def checked_places(input: str, store: str) -> dict[str, str]:
    """A flow's input and store as absolute locations. Creates the store if it doesn't exist."""
    check_exists(input)
    return {"input": absolute(input), "store": open_store(store, create=True).url}


def check_importable(*methods: str) -> None:
    for method in filter(is_own, methods):
        load(method)


def checked_parameters(
    input: str, store: str, method: str, label: str | None, replace: bool, settings: dict[str, Any]
) -> dict[str, Any]:
    """The main flow's parameters, after every check that needs no server."""
    config = Config.of(method, settings)
    name = label_name(label, method, config)
    check_importable(method)
    if config.run.subjects:
        sheet = read_sheet(config.run.subjects, config.ingest)
        cohort_from(sheet, (), config.run.subject_columns)
    places = checked_places(input, store)
    if not replace:
        check_settings(Label(open_store(store), name), method, settings)
    return {**places, "method": method, "label": label, "replace": replace, "settings": settings}


def label_of(parameters: Mapping[str, Any]) -> Label:
    """The label that the main flow writes with these parameters."""
    config = Config.of(parameters["method"], parameters["settings"])
    name = label_name(parameters["label"], parameters["method"], config)
    return Label(open_store(parameters["store"]), name)


@contextmanager
def deployment_of(parameters: Mapping[str, Any]) -> Iterator[tuple[str, Label, dict[str, Any]]]:
    """Yield a deployment's name, label and parameters, under a lock against a second `serve`.

    ``replace`` applies once: the label's settings are overwritten now, not by the scheduled runs.
    """
    method, settings, label = parameters["method"], parameters["settings"], label_of(parameters)
    name = f"{label.name}-{digest(parameters['input'], label.store.url)[:6]}"
    refusal = f"`nsca serve` is already serving {name}"
    with lock_or_refuse(label.store, f"{label.area}/.{name}.lock", refusal):
        if parameters["replace"]:
            with label.locked():
                replace_settings(label, method, settings)
        yield name, label, {**parameters, "replace": False}
