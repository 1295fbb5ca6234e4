"""Manual wave marks, which override those of a stored result."""

import json
from collections.abc import Iterable, Mapping
from math import isnan
from typing import Any

import numpy as np

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Correction
from nsca.storage.store.arrays import Column
from nsca_core.measures.delineation import INTERVALS, Delineation
from nsca_core.measures.marking import ChosenMarks, with_marks
from nsca_core.measures.morphology import usual_label
from nsca_core.measures.summary import of_known

OF_THE_METHOD = ("wave_marks", "missing_measures")


def chosen_marks(automatic: Automatic, applied: Iterable[Correction]) -> dict[str, float | None]:
    """The latest edit of each mark, in seconds from this result's R peaks; None if removed."""
    return {
        edit.name: edit.time_s - automatic.delay_since(edit) if edit.kind == "mark" else None
        for edit in applied
        if edit.kind in ("mark", "unmark")
    }


def automatic_waveform(attrs: Mapping[str, Any]) -> dict[str, str]:
    """The automatic wave marks and reasons for missing measures, before any correction."""
    own = {name: attrs.get(name, "{}") for name in OF_THE_METHOD}
    return json.loads(attrs.get("automatic_waveform", "{}")) or own


def marked(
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
    interval_s = of_known(np.median, intervals[labels == usual_label(labels)])
    found = with_marks(Delineation(marks, values, missing), chosen, beat, interval_s)
    changed = {
        "automatic_waveform": automatic_waveform(attrs),
        "edited_marks": chosen,
        "wave_marks": found.marks,
        "missing_measures": found.missing,
    }
    return {name: json.dumps(each) for name, each in changed.items()}, found.numbers()
