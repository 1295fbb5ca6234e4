"""The charts of many records, for a report's index and a run's summary."""

from collections.abc import Sequence

import numpy as np

from nsca.reports.colours import DOUBTFUL, FETAL, LOST, NEUTRAL
from nsca.reports.svg import Axis, Panel, axis_around, number_axis, side_by_side
from nsca.storage.store.catalog import FIELDS, Row
from nsca_core.arrays import Floats, Integers, Mask
from nsca_core.findings.summary import review_reason
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.methods import is_own

ECG_INTERVALS = ("pr_interval", "qrs_duration", "qt_interval")
BY_AGE = ("fetal_rate", "stv", "rmssd", "deceleration_capacity", *ECG_INTERVALS)
HEIGHT, QUALITY_BINS, FEWEST_AGES = 160, 20, 3
# For a trend: candidate ratios of the between-subject to the within-subject variance.
RATIOS = np.append(0, np.logspace(-2, 6, 33))


def overview(rows: Sequence[Row], method: str | None = None) -> str:
    """`rates_and_quality` as an SVG file."""
    return side_by_side(*rates_and_quality(rows, method))


def rates_and_quality(rows: Sequence[Row], method: str | None) -> list[Panel]:
    """A scatter plot of fetal against maternal rate, and a histogram of any measured quality."""
    maternal, fetal = _column(rows, "maternal_rate"), _column(rows, "fetal_rate")
    x, y = axis_around(maternal[np.isfinite(fetal)], (70, 90)), axis_around(fetal, NORMAL_BPM)
    rates = Panel("Median fetal heart rate (bpm)", x, y, HEIGHT, "The mother's (bpm)")
    rates.band(*NORMAL_BPM, FETAL, opacity=0.06)
    _scatter(rates, maternal, fetal, _flagged(rows))
    if is_own(method or ""):
        return [rates]

    counts, edges = np.histogram(_column(rows, "quality"), QUALITY_BINS, (0, 1))
    x = Axis(0, 1, {0: "0", 0.5: "0.5", 1: "1"})
    y = number_axis(0, 1.1 * max(counts.max(), 1), least_step=1)
    quality = Panel("Records by quality", x, y, HEIGHT, "0 is no signal, 1 is certain")
    quality.area(np.repeat(edges, 2)[1:-1], 0, np.repeat(counts, 2), FETAL, opacity=1)
    return [rates, quality]


def by_age(rows: Sequence[Row], ages: Floats, subjects: Sequence[str]) -> list[Panel]:
    """Each of the main measures against the gestational age, if any record has both.

    ``ages``, in weeks, and ``subjects`` have an entry for each row: NaN or empty if it is unknown.
    """
    visits: dict[tuple[str, int], list[int]] = {}  # each fetus's rows, by age
    for number in np.argsort(ages).tolist():
        if subjects[number]:
            visits.setdefault((subjects[number], rows[number].fetus), []).append(number)
    subject_ids = np.arange(len(rows))
    for numbers in visits.values():
        subject_ids[numbers] = numbers[0]
    flagged = _flagged(rows)
    panels = []
    for name in BY_AGE:
        values = _column(rows, name)
        known = np.isfinite(ages + values)
        if not known.any():
            continue
        _, units, title = FIELDS[name]
        x, y = axis_around(ages, most_steps=6), axis_around(values[np.isfinite(ages)])
        panel = Panel(f"{title} ({units})", x, y, HEIGHT, "Gestational age (weeks)")
        for numbers in visits.values():
            joined = [number for number in numbers if known[number]]
            if len(joined) > 1:
                panel.line(ages[joined], values[joined], LOST)
        fitted = known & ~flagged
        _draw_trend(panel, ages[fitted], values[fitted], subject_ids[fitted], units)
        _scatter(panel, ages, values, flagged)
        panels.append(panel)
    return panels


def _draw_trend(panel: Panel, ages: Floats, values: Floats, subjects: Integers, units: str) -> None:
    """Draw the trend with age. It is descriptive, with no test of significance."""
    if np.unique(ages).size >= FEWEST_AGES:
        level, slope = trend(ages, values, subjects)
        ends = np.array([ages.min(), ages.max()])
        panel.line(ends, level + slope * ends, NEUTRAL, width=2, dashes="6 4")
        rounded = round(slope, 2) + 0  # which turns -0 into 0
        panel.key[f"Trend: {rounded:+g} {units} a week"] = NEUTRAL


def trend(x: Floats, y: Floats, subjects: Integers) -> tuple[float, float]:
    """The level and the slope of a linear mixed model with an intercept for each subject.

    It is fitted by restricted maximum likelihood. With one record each, that is least squares.
    """
    _, group, counts = np.unique(subjects, return_inverse=True, return_counts=True)
    columns = np.array([np.ones_like(x), x, y])
    means = np.array([np.bincount(group, each) / counts for each in columns])[:, group]

    def fitted(ratio: float) -> tuple[float, float, float]:
        whitened = columns - (1 - (1 + ratio * counts[group]) ** -0.5) * means
        design, values = whitened[:2].T, whitened[2]
        line = np.linalg.lstsq(design, values, rcond=None)[0]
        misfit = (x.size - 2) * np.log(np.sum((values - design @ line) ** 2) + 1e-30)
        deviance = misfit + np.log1p(ratio * counts).sum() + np.linalg.slogdet(design.T @ design)[1]
        return deviance, line[0], line[1]

    _, level, slope = min(map(fitted, RATIOS))
    return level, slope


def _scatter(panel: Panel, x: Floats, y: Floats, flagged: Mask) -> None:
    panel.dots(x[flagged], y[flagged], DOUBTFUL)
    panel.dots(x[~flagged], y[~flagged], FETAL)


def _column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def _flagged(rows: Sequence[Row]) -> Mask:
    return np.array([bool(review_reason(row)) for row in rows], bool)
