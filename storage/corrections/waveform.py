"""The waveform of a corrected record: a person's wave marks, and averages that edits void."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import isnan, nan
from typing import Any

import numpy as np

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Correction
from nsca.storage.store.arrays import Column
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import finite_statistic
from nsca_core.measures.declaration import Basis
from nsca_core.measures.delineation import INTERVALS, ChosenMarks, Delineation, with_marks
from nsca_core.measures.morphology import usual_label
from nsca_core.measures.table import MEASURES

OF_THE_METHOD = ("wave_marks", "missing_measures")
LEAST_KEPT = 0.5  # with fewer of its beats left, an average no longer describes the record
AVERAGES = ("average_beat", "average_beat_sd", "class_average_beat", "period_average_beat")
OF_SIGNALS = [name for name, each in MEASURES.items() if Basis.WAVEFORM in each.basis]
SET_ASIDE = (*(f"automatic_{name}" for name in AVERAGES), "automatic_waveform")
MOSTLY_CORRECTED = "most of the averaged beats have been taken out; it needs measures.keep_leads"


def chosen_marks(automatic: Automatic, applied: Iterable[Correction]) -> dict[str, float | None]:
    """The latest edit of each mark, in seconds from this result's R peaks; None if removed."""
    return {
        edit.name: edit.time_s - automatic.delay_since(edit) if edit.kind == "mark" else None
        for edit in applied
        if edit.kind in ("mark", "unmark")
    }


def automatic_waveform(attrs: Mapping[str, Any]) -> dict[str, str]:
    """The automatic wave marks and reasons for missing measures, before any correction."""
    own = {name: attrs[name] for name in OF_THE_METHOD}
    return json.loads(attrs.get("automatic_waveform", "{}")) or own


def with_chosen_marks(
    chosen: ChosenMarks,
    columns: Mapping[str, Column],
    attrs: Mapping[str, Any],
    numbers: Mapping[str, float],
) -> tuple[dict[str, Any], dict[str, float]]:
    """The attributes and the numbers that change with these marks."""
    marks, missing = (json.loads(attrs[name]) for name in OF_THE_METHOD)
    known = (name for name in INTERVALS if not isnan(numbers.get(name, np.nan)))
    values = {name: (numbers[name], numbers.get(f"{name}_sd", np.nan)) for name in known}
    beat, labels, intervals = (
        np.asarray(columns[name].values)
        for name in ("average_beat", "fetal_beat_label", "fetal_interval")
    )
    interval_s = finite_statistic(np.median, intervals[labels == usual_label(labels)])
    found = with_marks(Delineation(marks, values, missing), chosen, beat, interval_s)
    changed = {
        "automatic_waveform": automatic_waveform(attrs),
        "edited_marks": chosen,
        "wave_marks": found.marks,
        "missing_measures": found.missing,
    }
    return {name: json.dumps(each) for name, each in changed.items()}, found.numbers()


def stored_waveform(
    record: Dataset, kept_share: float, missing: dict[str, str]
) -> tuple[dict[str, Column], dict[str, Any], dict[str, float]]:
    """The stored waveform's variables and attributes, and the measures that become NaN.

    If too few of its beats are kept, it is blanked, and saved as ``automatic_*`` in case the edits
    are withdrawn. ``missing`` has the reasons for the other missing measures.
    """
    attrs = automatic_waveform(record.attrs)
    places = {n: f"automatic_{n}" if f"automatic_{n}" in record else n for n in AVERAGES}
    columns = {name: record.column(place) for name, place in places.items() if place in record}
    missing = {name: why for name, why in missing.items() if name not in OF_SIGNALS}
    if kept_share >= LEAST_KEPT:
        causes = json.loads(attrs["missing_measures"])
        missing |= {name: why for name, why in causes.items() if name in OF_SIGNALS}
        return columns, attrs | {"missing_measures": json.dumps(missing)}, {}
    blank = {n: replace(c, values=np.asarray(c.values) * nan) for n, c in columns.items()}
    shown = [name for name in OF_SIGNALS if MEASURES[name].group]
    attrs = {
        "automatic_waveform": json.dumps(attrs),
        "wave_marks": "{}",
        "missing_measures": json.dumps(missing | dict.fromkeys(shown, MOSTLY_CORRECTED)),
    }
    numbers = dict.fromkeys(OF_SIGNALS, nan)
    return blank | {f"automatic_{name}": each for name, each in columns.items()}, attrs, numbers
