"""A record's measures and episodes, as its pages list them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import kind_of, stored_episodes, why_missing
from nsca_core.findings.summary import NO_QUALITY, is_unchecked
from nsca_core.findings.wording import measure_remarks
from nsca_core.measures.declaration import Quantity
from nsca_core.measures.episodes import Episode
from nsca_core.measures.table import MEASURES, SCORES
from nsca_core.stages.inputs import EHG
from nsca_core.words import clock

KEY_FIGURES = {
    "fetal_rate": "Fetal rate",
    "maternal_rate": "Maternal rate",
    "stv": "STV",
    "contractions": "Contractions",
    "quality": "Quality",
    "signal_loss": "Signal loss",
    "duration": "Length",
}
QUANTITIES = {**MEASURES, **SCORES, "start": Quantity("start", "s", FIELDS["start"].title)}
GROUPED = [name for name, each in MEASURES.items() if each.group]
MOST_LISTED = 5  # pauses, and runs of each pattern: a day can hold thousands


@dataclass(frozen=True)
class ShownMeasure:
    """If a measure is missing, ``value`` is empty and ``why`` gives the cause."""

    name: str
    title: str
    value: str
    units: str
    why: str
    remark: str = ""


def measures_of(record: Dataset, names: Iterable[str] = GROUPED) -> list[ShownMeasure]:
    """These measures or scores of a record, whether it has them or not."""
    attrs = record.attrs
    found = []
    remarks = measure_remarks(attrs)
    for name in names:
        quantity = QUANTITIES[name]
        value, why = "", ""
        if name == "quality" and is_unchecked(attrs):
            why = NO_QUALITY
        elif name in attrs:
            value = _value(attrs, quantity)
        else:
            why = why_missing(attrs, name)
        has_units = quantity.units != "1" and not _is_a_clock_time(quantity)
        units = quantity.units.replace("s2", "s²") if has_units else ""
        remark = remarks.get(name, "") if value else ""
        found.append(ShownMeasure(name, quantity.title, value, units, why, remark))
    return found


def _is_a_clock_time(quantity: Quantity) -> bool:
    return quantity.units == "s" and quantity.decimals is None


def _value(attrs: Mapping[str, Any], quantity: Quantity) -> str:
    """The number, with any uncertainty."""
    name, decimals = quantity.name, quantity.decimals
    if _is_a_clock_time(quantity):
        return clock(attrs[name])
    if decimals is None:
        decimals = 0 if quantity.units in ("1", "min") else 1
    numbers = (attrs[each] for each in (name, f"{name}_sd") if each in attrs)
    return " ± ".join(f"{number:.{decimals}f}" for number in numbers)


def key_figures(record: Dataset) -> list[ShownMeasure]:
    names = ("contractions", "duration") if kind_of(record) == EHG else KEY_FIGURES
    return [replace(each, title=KEY_FIGURES[each.name]) for each in _known(record, names)]


def by_group(record: Dataset) -> dict[str, list[ShownMeasure]]:
    """The measures that the record has, by group."""
    groups: dict[str, list[ShownMeasure]] = {}
    for each in _known(record, GROUPED):
        groups.setdefault(MEASURES[each.name].group, []).append(each)
    if record.attrs.get("start"):
        groups["Recording"] += measures_of(record, ["start"])
    return groups


def missing_by_cause(record: Dataset) -> dict[str, list[str]]:
    """The titles of the measures that the record lacks, by cause."""
    missing: dict[str, list[str]] = {}
    for each in measures_of(record):
        if each.why:
            missing.setdefault(each.why, []).append(each.title)
    return missing


def scores_of(record: Dataset) -> list[ShownMeasure]:
    return _known(record, SCORES)


def _known(record: Dataset, names: Iterable[str]) -> list[ShownMeasure]:
    return [each for each in measures_of(record, names) if each.value]


def in_words(name: str) -> str:
    """A label, or a kind of episode, as a heading."""
    return name.replace("_", " ").capitalize()


def longest_episodes(record: Dataset) -> tuple[list[Episode], dict[str, int]]:
    """The episodes to list, in time order, and how many of each kind are left out.

    Kinds with no depth, such as pauses, are limited to the `MOST_LISTED` longest.
    """
    seen: Counter[str] = Counter()
    listed = []
    for each in sorted(stored_episodes(record), key=lambda each: each.start_s - each.end_s):
        seen[each.description] += 1 if math.isnan(each.depth) else 0
        if seen[each.description] <= MOST_LISTED:
            listed.append(each)
    more = {kind: count - MOST_LISTED for kind, count in seen.items() if count > MOST_LISTED}
    return sorted(listed), more
