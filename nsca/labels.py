"""Naming a label and storing its settings, so that an experiment never overwrites production."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nsca.config import Config, given_label_settings
from nsca.errors import Damaged
from nsca.storage.folders import absolute
from nsca.storage.store.layout import check_label
from nsca.storage.store.results import Label
from nsca_core.errors import Argument, BadSettings
from nsca_core.methods.in_use import settings_in_use


def label_name(given: str | None, method: str, config: Config) -> str:
    """The name that was given; or else the method's, followed by any added noise."""
    noise = config.noise
    method = method.replace(":", "-")
    if given or noise.kind == "none":
        return check_label(given or method)
    trial = f"_trial{noise.trial}" if noise.trial else ""
    return f"{method}_{noise.name}_{noise.snr_db:g}dB{trial}"


def check_settings(label: Label, method: str, settings: Mapping[str, Any]) -> None:
    """Refuse a method or settings that differ from the label's."""
    change = _difference(label, method, settings)
    if change:
        cause = f"The label {label.name!r} was made with {change}. Choose another "
        alternative = ", which leaves these results as they are. Only to overwrite them all, give "
        raise BadSettings(cause, Argument("label"), alternative, Argument("replace"), ".")


def _difference(label: Label, method: str, settings: Mapping[str, Any]) -> str:
    """In words, how the label's results were made otherwise; empty if they weren't.

    Only what the user set is stored. Both sides are completed with the current defaults, so a
    default that an upgrade changes is not a difference.
    """
    stored = _made_with(label)
    if stored is None:
        return ""
    if stored["method"] != method:
        return f"the method {stored['method']}, not {method}"
    old = Config.of(method, stored["settings"]).label_settings()
    new = Config.of(method, settings).label_settings()
    for group, values in new.items():
        for name, value in values.items():
            if value != old[group][name]:
                return f"{group}.{name} = {old[group][name]!r}, not {value!r}"
    return ""


def _made_with(label: Label) -> dict[str, Any] | None:
    """The method and the settings of a label's results; None if it has none to lose."""
    if next(label.stored_records(), None) is None:
        return None
    stored = label.document("label")
    if stored:
        return stored
    with suppress(Damaged):  # the document is lost, but the catalogue has a copy
        attrs = label.open_catalog().attrs
        return {"method": attrs["method"], "settings": json.loads(attrs["settings"])}
    return None


def check_schedule_survives(
    label: Label, method: str, config: Config, replacing_from: str | None, served: Mapping[str, Any]
) -> None:
    """Refuse a custom run that would make the scheduled runs fail.

    ``served`` has the schedule's parameters. ``replacing_from`` is the custom run's input, if that
    run may overwrite results.
    """
    scheduled = Config.of(served["method"], served["settings"])
    place = served["store"], label_name(served["label"], served["method"], scheduled)
    other_input = replacing_from and absolute(replacing_from) != served["input"]
    other_settings = config.label_settings() != scheduled.label_settings()
    differs = other_input or method != served["method"] or other_settings
    if place == (label.store.url, label.name) and differs:
        raise BadSettings(
            f"The schedule keeps the label {label.name!r} up to date, with its own method, "
            "settings and input. Choose another ",
            Argument("label"),
            " for this run. To change the schedule itself, start `nsca serve` again "
            "with the new settings and --replace.",
        )


def replace_settings(label: Label, method: str, settings: Mapping[str, Any]) -> None:
    """Give a label these settings ahead of its next run. The caller holds its lock."""
    if _difference(label, method, settings):
        label.mark_behind()
        for record in label.stored_records():
            label.mark_record(record, outdated=True, failure=label.failure_of(record))
    keep_settings(label, method, settings)


def keep_settings(label: Label, method: str, settings: Mapping[str, Any]) -> None:
    """Store the method and the settings with the label, for later runs to be checked against."""
    config = Config.of(method, settings)
    document = {
        "method": method,
        "settings": given_label_settings(settings),
        "settings_key": config.label_key(),
        "settings_in_use": settings_in_use(method, config.label_settings()),
    }
    if label.document("label") != document:
        label.write_document("label", document)
