"""What a record shows, in words: its measures and its episodes."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nsca.reports.unchecked import NO_QUALITY, is_unchecked
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.episodes import stored_episodes
from nsca.storage.store.records import NOT_GIVEN, kind_of
from nsca.storage.store.studies import METRICS
from nsca_core.kinds import EHG
from nsca_core.measures.delineation import INTERVALS
from nsca_core.measures.episodes import Episode
from nsca_core.measures.jitter import dominated_by_jitter
from nsca_core.measures.summary import BAND_POWERS, NONLINEAR
from nsca_core.pipeline.uterus import SOURCES_IN_WORDS
from nsca_core.pipeline.wording import clock

KEY_FIGURES = {
    "fetal_rate": "Fetal rate",
    "maternal_rate": "Maternal rate",
    "stv": "STV",
    "contractions": "Contractions",
    "quality": "Quality",
    "signal_loss": "Signal loss",
    "duration": "Length",
}
GROUPS = {
    "Recording": ("duration", "fetal_beat_count", "quality", "signal_loss"),
    "Rate": (
        *("fetal_rate", "slowest_rate", "fastest_rate"),
        *("maternal_rate", "bradycardia", "tachycardia"),
    ),
    "Baseline": (
        *("baseline", "baseline_time"),
        *("accelerations", "decelerations", "late_decelerations", "prolonged_decelerations"),
        "acceleration_limit",
    ),
    "Contractions": ("contractions", "contraction_rate", "tachysystole"),
    "Variability": (
        "stv",
        "ltv",
        "high_variation",
        "low_variation",
        "low_variability",
        "sinusoidal",
    ),
    "Beat to beat": ("sdnn", "rmssd", *NONLINEAR, *BAND_POWERS, "beat_jitter"),
    "Rhythm": (
        *("tachyarrhythmia", "bradyarrhythmia", "irregular_rhythm", "pauses", "longest_pause"),
        *("ectopic_share", "premature_beats", "coupling_interval", "compensatory_share"),
    ),
    "Waveform": ("pr_interval", "qrs_duration", "qt_interval", "qtc_interval", "t_qrs_ratio"),
}
MEASURES = [name for names in GROUPS.values() for name in names]
SCORES = (*METRICS, "success_rate", "ppa", "maternal_confusion")
TWO_DECIMALS = ("quality", "t_qrs_ratio", "longest_pause", *NONLINEAR[2:], *BAND_POWERS)
MOST_LISTED = 5  # pauses, and runs of each pattern: a day can hold thousands


@dataclass(frozen=True)
class Measure:
    """A measure for display. If it is missing, ``value`` is empty and ``why`` gives the cause."""

    name: str
    title: str
    value: str
    units: str
    why: str
    remark: str = ""


def measures_of(record: Dataset, names: Iterable[str] = MEASURES) -> list[Measure]:
    attrs, found = record.attrs, []
    causes = json.loads(attrs.get("missing_measures", "{}"))
    if is_unchecked(record):
        attrs = {name: value for name, value in attrs.items() if name != "quality"}
        causes["quality"] = NO_QUALITY
    remarks = dict.fromkeys(dominated_by_jitter(attrs), "much of it noise")
    remarks |= {name: "marked by a person" for name in INTERVALS if f"{name}_sd" not in attrs}
    if source := attrs.get("contraction_source"):
        remarks["contractions"] = f"from {SOURCES_IN_WORDS[source]}"
    for name in names:
        units, title = FIELDS[name].__metadata__
        value = _value(attrs, name, units) if name in attrs else ""
        why = "" if value else causes.get(name, NOT_GIVEN)
        units = "" if units == "1" or _is_a_clock_time(name, units) else units.replace("s2", "s²")
        found.append(Measure(name, title, value, units, why, remarks.get(name, "") * bool(value)))
    return found


def _is_a_clock_time(name: str, units: str) -> bool:
    return units == "s" and name != "longest_pause"


def _value(attrs: Mapping[str, Any], name: str, units: str) -> str:
    if _is_a_clock_time(name, units):
        return clock(attrs[name])
    decimals = 2 if name in TWO_DECIMALS else int(units not in ("1", "min"))
    decimals += name == "contraction_rate"
    numbers = (attrs[each] for each in (name, f"{name}_sd") if each in attrs)
    return " ± ".join(f"{number:.{decimals}f}" for number in numbers)


def key_figures(record: Dataset) -> list[Measure]:
    names = ("contractions", "duration") if kind_of(record) == EHG else KEY_FIGURES
    return [replace(each, title=KEY_FIGURES[each.name]) for each in _known(record, names)]


def groups_of(record: Dataset) -> dict[str, list[Measure]]:
    """The measures that the record has, by group."""
    groups = {group: found for group, names in GROUPS.items() if (found := _known(record, names))}
    if record.attrs.get("start"):
        groups["Recording"] += measures_of(record, ["start"])
    return groups


def missing_of(record: Dataset) -> dict[str, list[str]]:
    """The titles of the measures that the record lacks, by cause."""
    missing: dict[str, list[str]] = {}
    for each in measures_of(record):
        if each.why:
            missing.setdefault(each.why, []).append(each.title)
    return missing


def scores_of(record: Dataset) -> list[Measure]:
    return _known(record, SCORES)


def _known(record: Dataset, names: Iterable[str]) -> list[Measure]:
    return [each for each in measures_of(record, names) if each.value]


def in_words(name: str) -> str:
    """A label, or a kind of episode, as a heading."""
    return name.replace("_", " ").capitalize()


def longest_episodes(record: Dataset) -> tuple[list[Episode], dict[str, int]]:
    """The episodes to list, in time order, and how many of each kind are left out.

    Kinds with no depth, such as pauses, are limited to the `MOST_LISTED` longest.
    """
    episodes, seen = stored_episodes(record), Counter[str]()
    listed = set()
    for number in np.argsort([each.start_s - each.end_s for each in episodes], kind="stable"):
        each = episodes[number]
        seen[each.description] += math.isnan(each.depth)
        if seen[each.description] <= MOST_LISTED:
            listed.add(number)
    more = {kind: count - MOST_LISTED for kind, count in seen.items() if count > MOST_LISTED}
    return [each for number, each in enumerate(episodes) if number in listed], more
