"""The pictures of a record's page and of a run's summary, as PNG."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from nsca.reports.canvas import (
    FETAL,
    LOST,
    MATERNAL,
    NEUTRAL,
    canvas,
    png,
    shade,
    stacked_panels,
)
from nsca.reports.strips import Strip
from nsca.storage.store.catalog import OK, Row
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import WORKING_HZ
from nsca_core.measures.heart_rate import NORMAL_BPM

WIDTH = 10.0
MOST_PANELS = 8
TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))


def heart_rate_png(record: Dataset) -> bytes:
    unit, seconds = next(each for each in TIME_UNITS if record.attrs["duration"] > 3 * each[1])
    time, fetal = record["rate_time"] / seconds, record["fetal_heart_rate"]
    with canvas(WIDTH, 3.8) as figure:
        rates, quality = figure.subplots(2, sharex=True, height_ratios=[4, 1])
        _mark_normal_range(rates)
        shade(rates, time, np.isnan(fetal), color=LOST, label="Signal lost")
        rates.plot(time, record["maternal_heart_rate"], color=MATERNAL, label="Mother")
        rates.plot(time, fetal, color=FETAL, linewidth=1.1, label="Fetus")
        if np.isfinite(baseline := record["fetal_baseline"]).any():
            rates.plot(time, baseline, "--", color=NEUTRAL, label="Baseline")
        rates.set(ylabel="Heart rate (bpm)", ylim=(40, np.nanmax(np.append(fetal, 190)) + 10))
        rates.grid(axis="y", alpha=0.3)
        figure.legend(loc="outside upper right", ncols=4)
        quality.fill_between(time, record["signal_quality"], color=FETAL, alpha=0.5, linewidth=0)
        quality.set(xlabel=f"Time ({unit})", ylabel="Quality", ylim=(0, 1.05))
        return png(figure)


def strip_png(strip: Strip) -> bytes:
    traces = [("Fetal ECG", strip.fetal, FETAL)]
    if strip.input is not None and strip.maternal is not None:
        traces[:0] = [
            (f"Input, {strip.lead}", strip.input, NEUTRAL),
            ("Maternal estimate", strip.maternal, MATERNAL),
        ]
    time = strip.start_s + np.arange(strip.fetal.size) / WORKING_HZ
    with canvas(WIDTH, 0.6 + 1.15 * len(traces)) as figure:
        panels = stacked_panels(figure, len(traces))
        for panel, (title, values, colour) in zip(panels, traces, strict=True):
            panel.plot(time[: values.size], values, color=colour)
            panel.set(title=title, ylabel="µV", ymargin=0.15)
        if len(traces) > 1:
            panels[1].set_ylim(panels[0].get_ylim())
        top, across = np.full(strip.beats.size, 0.96), panels[-1].get_xaxis_transform()
        panels[-1].plot(strip.beats, top, "v", color=FETAL, markersize=5, transform=across)
        panels[-1].set_xlim(time[0], time[-1])
        return png(figure)


def average_beat_png(record: Dataset) -> bytes:
    """The leads with the largest fetal beat, each with its standard deviation."""
    beats, spreads = record["average_beat"], record["average_beat_sd"]
    time = 1000 * record["lag"]
    chosen = sorted(np.argsort(-np.nan_to_num(np.ptp(beats, axis=1)))[:MOST_PANELS])
    columns = min(len(chosen), 4)
    rows = -(-len(chosen) // columns)
    with canvas(WIDTH * max(columns, 2) / 4, 2.3 * rows) as figure:
        panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for panel, lead in zip(panels, chosen, strict=False):
            beat, spread = beats[lead], spreads[lead]
            panel.fill_between(time, beat - spread, beat + spread, color=FETAL, alpha=0.15, lw=0)
            panel.plot(time, beat, color=FETAL, linewidth=1.3)
            panel.set(title=record["lead"][lead], xlabel="Time from R (ms)")
        for panel in panels[len(chosen) :]:
            panel.set_axis_off()
        panels[0].set_ylabel("µV")
        return png(figure)


def overview_png(rows: Sequence[Row]) -> bytes:
    """The two heart rates of each record, and the spread of their quality."""
    heard = [row for row in rows if row.status == OK]
    mothers, fetuses = [row.maternal_rate for row in heard], [row.fetal_rate for row in heard]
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
