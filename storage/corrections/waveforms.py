"""The waveform of a corrected record, when it can't be computed again from the signals."""

import json
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from nsca.storage.corrections.marks import automatic_waveform
from nsca.storage.store.arrays import Column
from nsca.storage.store.datasets import Dataset
from nsca_core.measures.delineation import INTERVALS

LEAST_KEPT = 0.5  # with fewer of its beats left, an average no longer describes the record
AVERAGES = ("average_beat", "average_beat_sd", "class_average_beat", "period_average_beat")
OF_SIGNALS = (*INTERVALS, "beat_jitter")
SET_ASIDE = (*(f"automatic_{name}" for name in AVERAGES), "automatic_waveform")
MOSTLY_CORRECTED = "most of the averaged beats have been taken out; it needs measures.keep_leads"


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
    attrs = {
        "automatic_waveform": json.dumps(attrs),
        "wave_marks": "{}",
        "missing_measures": json.dumps(missing | dict.fromkeys(OF_SIGNALS, MOSTLY_CORRECTED)),
    }
    numbers = {name + ending: nan for name in OF_SIGNALS for ending in ("", "_sd")}
    return blank | {f"automatic_{name}": each for name, each in columns.items()}, attrs, numbers
