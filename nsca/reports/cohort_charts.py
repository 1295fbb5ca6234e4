"""The charts of many records, for a report's index and a run's summary."""

from collections.abc import Sequence

import numpy as np

from nsca.reports.colours import DOUBTFUL, FETAL, LOST, NEUTRAL
from nsca.reports.statistics import trend
from nsca.reports.svg import Axis, Panel, axis_around, number_axis, side_by_side
from nsca.storage.store.catalog import FIELDS, Row
from nsca_core.arrays import Floats, Integers, Mask
from nsca_core.findings.flags import review_reason
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.methods import is_own

BY_AGE = (
    "fetal_rate",
    "stv",
    "rmssd",
    "deceleration_capacity",
    "pr_interval",
    "qrs_duration",
    "qt_interval",
)
HEIGHT, QUALITY_BINS, FEWEST_AGES = 160, 20, 3


def overview(rows: Sequence[Row], method: str | None = None) -> str:
    """`rates_and_quality` as an SVG file."""
    return side_by_side(*rates_and_quality(rows, method))


def rates_and_quality(rows: Sequence[Row], method: str | None) -> list[Panel]:
    """A scatter plot of fetal against maternal rate, and a histogram of any measured quality."""
    mothers, fetuses = _column(rows, "maternal_rate"), _column(rows, "fetal_rate")
    x, y = axis_around(mothers[np.isfinite(fetuses)], (70, 90)), axis_around(fetuses, NORMAL_BPM)
    rates = Panel("Median fetal heart rate (bpm)", x, y, HEIGHT, "The mother's (bpm)")
    rates.band(*NORMAL_BPM, FETAL, opacity=0.06)
    _scatter(rates, mothers, fetuses, _doubtful(rows))
    if is_own(method or ""):
        return [rates]

    counts, edges = np.histogram(_column(rows, "quality"), QUALITY_BINS, (0, 1))
    x = Axis(0, 1, {0: "0", 0.5: "0.5", 1: "1"})
    y = number_axis(0, 1.1 * max(counts.max(), 1), least_step=1)
    quality = Panel("Records by quality", x, y, HEIGHT, "0 is no signal, 1 is certain")
    quality.area(np.repeat(edges, 2)[1:-1], 0, np.repeat(counts, 2), FETAL, opacity=1)
    return [rates, quality]


def by_age(rows: Sequence[Row], ages: Floats, subjects: Sequence[str]) -> list[Panel]:
    """Each of the main measures against the gestational age, if any record has both."""
    panels, doubtful, visits = [], _doubtful(rows), dict[tuple[str, int], list[int]]()
    for number in np.argsort(ages).tolist():
        visits.setdefault((subjects[number], rows[number].fetus), []).append(number)
    followed = [each for (subject, _), each in visits.items() if subject and len(each) > 1]
    subject_ids = np.arange(len(rows))
    for each in followed:
        subject_ids[each] = each[0]
    for name in BY_AGE:
        if np.isfinite(ages + (values := _column(rows, name))).any():
            _, units, title = FIELDS[name]
            x, y = axis_around(ages, most_steps=6), axis_around(values[np.isfinite(ages)])
            panels.append(Panel(f"{title} ({units})", x, y, HEIGHT, "Gestational age (weeks)"))
            _join_visits(panels[-1], ages, values, followed)
            _trend(panels[-1], ages, np.where(doubtful, np.nan, values), subject_ids, units)
            _scatter(panels[-1], ages, values, doubtful)
    return panels


def _join_visits(panel: Panel, ages: Floats, values: Floats, followed: list[list[int]]) -> None:
    for visits in followed:
        if len(known := [n for n in visits if np.isfinite(ages[n] + values[n])]) > 1:
            panel.line(ages[known], values[known], LOST)


def _trend(panel: Panel, ages: Floats, values: Floats, subject_ids: Integers, units: str) -> None:
    """Draw the trend with age. It is descriptive, with no test of significance."""
    known = np.isfinite(ages + values)
    if np.unique(ages[known]).size >= FEWEST_AGES:
        level, slope = trend(ages[known], values[known], subject_ids[known])
        ends = np.sort(ages[known])[[0, -1]]
        panel.line(ends, level + slope * ends, NEUTRAL, width=2, dashes="6 4")
        panel.key[f"Trend: {round(slope, 2) + 0:+g} {units} a week"] = NEUTRAL


def _scatter(panel: Panel, x: Floats, y: Floats, doubtful: Mask) -> None:
    panel.dots(x[doubtful], y[doubtful], DOUBTFUL)
    panel.dots(x[~doubtful], y[~doubtful], FETAL)


def _column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def _doubtful(rows: Sequence[Row]) -> Mask:
    return np.array([bool(review_reason(row)) for row in rows], bool)
