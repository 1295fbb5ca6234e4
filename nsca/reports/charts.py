"""The pictures of a record's page, of an index and of a run's summary, as PNG.

``width`` is in inches. A page has each picture in two widths, so that its text stays legible.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nsca.reports.canvas import FETAL, MATERNAL, NEUTRAL, canvas, png, shade, stacked_panels
from nsca.storage.store.catalog import FIELDS, OK, Row
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.strips import Strip
from nsca_core.arrays import Floats
from nsca_core.measures.doubts import LOW_CONFIDENCE
from nsca_core.measures.heart_rate import NORMAL_BPM

TWIN, REFERENCE, DOUBTFUL, LOST = "#a0459b", "#00795a", "#e69f00", "#e4e4e4"
WIDE, NARROW = 10.0, 4.0
MOST_PANELS = 8
TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))
WAVE_MARKS = {"p_onset": "P", "qrs_onset": "Q", "qrs_end": "S", "t_peak": "T", "t_end": "end"}
BY_AGE = ("fetal_rate", "stv", "rmssd", "pr_interval", "qrs_duration", "qt_interval")


def heart_rate_png(record: Dataset, twin: Dataset | None, width: float) -> bytes:
    unit, seconds = next(each for each in TIME_UNITS if record.attrs["duration"] > 3 * each[1])
    time, fetal = record["rate_time"] / seconds, record["fetal_heart_rate"]
    heights = [4, 1, 1.3][: 2 + ("uterine_activity" in record)]
    with canvas(width, 0.75 * sum(heights)) as figure:
        rates, quality, *uterus = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        _mark_normal_range(rates)
        shade(rates, time, np.isnan(fetal), color=LOST, label="Signal lost")
        rates.plot(time, record["maternal_heart_rate"], color=MATERNAL, label="Mother")
        if twin is not None:
            other = twin["rate_time"] / seconds, twin["fetal_heart_rate"]
            rates.plot(*other, color=TWIN, label="Other twin")
        rates.plot(time, fetal, color=FETAL, linewidth=1.1, label="Fetus")
        if np.isfinite(baseline := record["fetal_baseline"]).any():
            rates.plot(time, baseline, "--", color=NEUTRAL, label="Baseline")
        rates.set(ylabel="Heart rate (bpm)", ylim=(40, np.nanmax(np.append(fetal, 190)) + 10))
        rates.grid(axis="y", alpha=0.3)
        figure.legend(loc="outside upper right", ncols=5 if width > NARROW else 3)
        quality.fill_between(time, record["signal_quality"], color=FETAL, alpha=0.5, linewidth=0)
        quality.set(ylabel="Quality", ylim=(0, 1.05))
        for panel in uterus:
            activity = record["uterine_activity"][: time.size]
            panel.plot(time[: activity.size], activity, color=NEUTRAL)
            panel.set(ylabel="Uterus")
        figure.axes[-1].set_xlabel(f"Time ({unit})")
        return _png(figure)


def strip_png(record: Dataset, strip: Strip, width: float) -> bytes:
    """The best lead with and without the mother, and the fetal ECG with its beats."""
    lead = _best_lead(record)
    titles = f"Lead {record['lead'][lead]}", "Without the mother"
    signals = zip(titles, (strip.leads, strip.without_mother), strict=True)
    traces = [(title, each[lead], NEUTRAL) for title, each in signals if each is not None]
    traces.append(("Fetal ECG", strip.fetal_ecg, FETAL))
    with canvas(width, 1.2 + 0.85 * len(traces)) as figure:
        *panels, beats = stacked_panels(figure, len(traces) + 1)
        for panel, (title, values, colour) in zip(panels, traces, strict=True):
            panel.plot(strip.time, values, color=colour)
            panel.set(title=title, ylabel="µV")
        _draw_beats(beats, record, strip.time[0], strip.time[-1])
        return _png(figure)


def _draw_beats(panel: Axes, record: Dataset, start_s: float, end_s: float) -> None:
    time, reference = record["fetal_beat_time"], record.get("reference_beat_time")
    shown = (time >= start_s) & (time <= end_s)
    time, confidence = time[shown], record["fetal_beat_confidence"][shown]
    colours = np.where(confidence < LOW_CONFIDENCE, DOUBTFUL, FETAL).tolist()
    panel.vlines(time, 0, confidence, colors=colours or FETAL, linewidth=2)
    title = "Confidence of each beat"
    if reference.size:
        true = reference[(reference >= start_s) & (reference <= end_s)]
        panel.plot(true, np.full(true.size, 1.2), "o", color=REFERENCE, markersize=4)
        title += "; dots are the reference"
    panel.set(title=title, xlim=(start_s, end_s), ylim=(0, 1.4), yticks=[0, 1])


def _best_lead(record: Dataset) -> int:
    size, noise = np.ptp(record["average_beat"], axis=1), record["average_beat_sd"].mean(axis=1)
    return int(np.argmax(np.nan_to_num(size / (noise + 1e-30))))


def average_beat_png(record: Dataset, width: float) -> bytes:
    """The leads with the largest average beat, and an enlargement with the wave marks."""
    beats, spreads = record["average_beat"], record["average_beat_sd"]
    time, marks = 1000 * record["lag"], json.loads(record.attrs.get("wave_marks", "{}"))
    chosen = sorted(np.argsort(-np.nan_to_num(np.ptp(beats, axis=1)))[:MOST_PANELS])
    columns = min(len(chosen), 4 if width > NARROW else 2)
    rows = -(-len(chosen) // columns)
    with canvas(width, 1.9 * (rows + bool(marks))) as figure:
        grid = figure.add_gridspec(rows + bool(marks), columns)
        for number, lead in enumerate(chosen):
            panel = figure.add_subplot(grid[number], sharey=figure.axes[0] if number else None)
            beat, spread = beats[lead], spreads[lead]
            panel.fill_between(time, beat - spread, beat + spread, color=FETAL, alpha=0.15, lw=0)
            panel.plot(time, beat, color=FETAL, linewidth=1.3)
            panel.set(title=record["lead"][lead], ylabel="" if number % columns else "µV")
        if marks:
            _draw_waves(figure.add_subplot(grid[-1, :]), time, beats[chosen], marks)
        figure.supxlabel("Time from the R peak (ms)", fontsize="medium")
        return _png(figure)


def _draw_waves(panel: Axes, time: Floats, beats: Floats, marks: Mapping[str, float]) -> None:
    panel.plot(time, beats.T, color=FETAL, alpha=0.7)
    reach = 1.5 * np.nanmax(np.append(np.abs(beats[:, np.abs(time) > 50]), 1e-9))
    panel.set(title="At the scale of the P and T waves", ylabel="µV", ylim=(-reach, reach))
    for name, time_s in marks.items():
        panel.axvline(1000 * time_s, color=NEUTRAL, linestyle=":")
        across = panel.get_xaxis_transform()
        panel.text(1000 * time_s + 2, 0.98, WAVE_MARKS[name], va="top", transform=across)


def by_age_png(rows: Sequence[Row], ages: Floats, width: float) -> bytes:
    """Each record's measures against its gestational age. Doubtful records are hollow."""
    values = {name: np.array([getattr(row, name) for row in rows]) for name in BY_AGE}
    known = [name for name in BY_AGE if np.isfinite(values[name] + ages).any()]
    doubtful = np.array([bool(row.concern()) for row in rows])
    columns = min(len(known), 3) if width > NARROW else 1
    lines = -(-len(known) // columns)
    with canvas(width, 2.2 * lines) as figure:
        for number, name in enumerate(known, 1):
            panel = figure.add_subplot(lines, columns, number)
            for chosen, fill in ((~doubtful, FETAL), (doubtful, "none")):
                panel.plot(ages[chosen], values[name][chosen], "o", color=FETAL, mfc=fill, ms=4)
            units, title = FIELDS[name].__metadata__
            panel.set_title(title, fontsize="medium")
            panel.set(ylabel=units, xlabel="Gestational age (weeks)", xmargin=0.05)
        return _png(figure)


def _png(figure: Figure) -> bytes:
    return png(figure, 110 if figure.get_figwidth() > NARROW else 160)


def overview_png(rows: Sequence[Row]) -> bytes:
    """The two heart rates of each record, and the spread of their quality."""
    found = [row for row in rows if row.status == OK]
    mothers, fetuses = [row.maternal_rate for row in found], [row.fetal_rate for row in found]
    qualities = [row.quality for row in rows if np.isfinite(row.quality)]
    with canvas(7.5, 2.6) as figure:
        rates, quality = figure.subplots(1, 2)
        rates.plot(mothers, fetuses, "o", color=FETAL, alpha=0.6)
        _mark_normal_range(rates)
        rates.set(title="Median rates (bpm)", xlabel="Mother", ylabel="Fetus", xmargin=0.1)
        quality.hist(qualities, np.linspace(0, 1, 21), color=FETAL)
        quality.set(title="Quality", xlabel="0 is no signal, 1 is certain", ylabel="Records")
        quality.yaxis.get_major_locator().set_params(integer=True)
        return png(figure, dpi=90)


def _mark_normal_range(panel: Axes) -> None:
    panel.axhspan(*NORMAL_BPM, color=FETAL, alpha=0.06, linewidth=0)
