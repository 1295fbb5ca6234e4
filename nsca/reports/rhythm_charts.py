"""The charts of a record's rhythm, for its report and for the review page."""

from collections.abc import Iterator

import numpy as np

from nsca.reports.axes import axis_around, time_axis
from nsca.reports.colours import LABEL_COLOURS
from nsca.reports.measures import in_words
from nsca.reports.record_charts import ELAPSED, FROM_R, best_lead, lag_axis
from nsca.reports.svg import Panel
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import labels_of, unit_symbol
from nsca_core.arrays import Floats
from nsca_core.signals.windows import shifted

LEAST_RANGE_MS = 100  # or noise would fill the chart of a regular rhythm


def tachogram(record: Dataset) -> Panel:
    """Each interval at the time of the beat that ends it, in the colour of that beat's label."""
    intervals_ms, x = 1000 * record["fetal_interval"], time_axis(0, record.attrs["duration"])
    panel = Panel("Tachogram (ms)", x, axis_around(_range(intervals_ms)), 200, ELAPSED)
    panel.key = _scatter(panel, record, record["fetal_beat_time"], intervals_ms)
    return panel


def poincare_plot(record: Dataset) -> Panel:
    intervals_ms = 1000 * record["fetal_interval"]
    axis = axis_around(_range(intervals_ms))
    panel = Panel("Poincaré plot: each interval (ms)", axis, axis, 200, "The one before it (ms)")
    diagonal = np.array([axis.low, axis.high])
    panel.line(diagonal, diagonal, LABEL_COLOURS["doubtful"], dashes="2 3")
    _scatter(panel, record, shifted(intervals_ms, 1), intervals_ms)
    return panel


def class_averages(record: Dataset) -> Iterator[Panel]:
    """The average beat of each label in the best lead, over the usual average beat."""
    if not (classes := record.get("beat_class").tolist()):
        return
    (time, x), lead = lag_axis(record), best_lead(record)
    beats, usual = record["class_average_beat"][:, lead], record["average_beat"][lead]
    labels, y = labels_of(record), axis_around(beats, most_steps=5)
    for label, beat in zip(classes, beats, strict=True):
        if count := np.count_nonzero(labels == label):
            where = f"{record['lead'][lead]} ({unit_symbol(record.attrs)})"
            title = f"{in_words(label)}: average of {count}, {where}"
            panel = Panel(title, x, y, 200, FROM_R)
            panel.line(time, usual, LABEL_COLOURS["doubtful"])
            panel.line(time, beat, LABEL_COLOURS[label], width=1.5)
            yield panel


def _range(intervals_ms: Floats) -> Floats:
    known = intervals_ms[np.isfinite(intervals_ms)]
    middle = np.median(known) if known.size else LEAST_RANGE_MS
    return np.append(known, middle + np.array([-0.5, 0.5]) * LEAST_RANGE_MS)


def _scatter(panel: Panel, record: Dataset, x: Floats, y: Floats) -> dict[str, str]:
    """Draw a dot for each beat. Returns the key to the colours that occur."""
    labels, key = labels_of(record), {}
    for label, colour in LABEL_COLOURS.items():
        if (chosen := labels == label).any():
            panel.cloud(x[chosen], y[chosen], colour, 3 if label == "normal" else 5)
            key[in_words(label)] = colour
    return key
