"""The pictures of a record's page and of a run's summary, as PNG."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsca.storage.reports.canvas import FETAL, LOST, MATERNAL, NEUTRAL, canvas, png
from nsca.storage.reports.strips import Strip
from nsca.storage.store.catalog import OK, Row
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import WORKING_HZ
from nsca_core.measures.episodes import NORMAL_BPM

WIDTH = 10.0
MOST_PANELS = 8


def heart_rate_png(record: Dataset) -> bytes:
    duration_s = record.attrs["duration"]
    unit, seconds = (
        ("h", 3600) if duration_s > 10_800 else ("min", 60) if duration_s > 180 else ("s", 1)
    )
    time, fetal = record["rate_time"] / seconds, record["fetal_heart_rate"]
    with canvas(WIDTH, 3.8) as figure:
        rates, quality = figure.subplots(2, sharex=True, height_ratios=[4, 1])
        rates.axhspan(*NORMAL_BPM, color=FETAL, alpha=0.06, linewidth=0)
        across = rates.get_xaxis_transform()
        rates.fill_between(
            time,
            0,
            1,
            np.isnan(fetal),
            color=LOST,
            linewidth=0,
            transform=across,
            label="Signal lost",
        )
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
    traces = [
        (f"Input, {strip.lead}", strip.input, NEUTRAL),
        ("Maternal estimate", strip.maternal, MATERNAL),
    ]
    shown = [(title, values, colour) for title, values, colour in traces if values is not None]
    time = strip.start_s + np.arange(strip.fetal.size) / WORKING_HZ
    with canvas(WIDTH, 0.6 + 1.15 * (len(shown) + 1)) as figure:
        panels: Any = figure.subplots(len(shown) + 1, sharex=True, squeeze=False)[:, 0]
        for panel, (title, values, colour) in zip(
            panels, [*shown, ("Fetal ECG", strip.fetal, FETAL)], strict=True
        ):
            panel.plot(time[: values.size], values, color=colour)
            panel.set(title=title, ylabel="µV", ymargin=0.15)
        if shown:
            panels[1].set_ylim(panels[0].get_ylim())
        top = panels[-1].get_xaxis_transform()
        panels[-1].plot(
            strip.beats,
            np.full(strip.beats.size, 0.96),
            "v",
            color=FETAL,
            markersize=5,
            transform=top,
        )
        panels[-1].set(xlabel="Time (s)", xlim=(time[0], time[-1]))
        return png(figure)


def average_beat_png(record: Dataset) -> bytes:
    """The leads with the largest fetal beat, each with its standard deviation."""
    beats, spreads, time = (
        record["average_beat"],
        record["average_beat_sd"],
        1000 * record["beat_time"],
    )
    chosen = sorted(np.argsort(-np.nan_to_num(np.ptp(beats, axis=1)))[:MOST_PANELS])
    columns = min(len(chosen), 4)
    rows = -(-len(chosen) // columns)
    with canvas(WIDTH * max(columns, 2) / 4, 2.3 * rows) as figure:
        panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for panel, lead in zip(panels, chosen, strict=False):
            beat, spread = beats[lead], spreads[lead]
            panel.fill_between(
                time, beat - spread, beat + spread, color=FETAL, alpha=0.15, linewidth=0
            )
            panel.plot(time, beat, color=FETAL, linewidth=1.3)
            panel.set(title=record["lead"][lead], xlabel="Time from R (ms)")
        for panel in panels[len(chosen) :]:
            panel.set_axis_off()
        panels[0].set_ylabel("µV")
        return png(figure)


def overview_png(rows: Sequence[Row]) -> bytes:
    """The two heart rates of each record, and the spread of their quality."""
    heard = [row for row in rows if row.status == OK]
    with canvas(7.5, 2.6) as figure:
        rates, quality = figure.subplots(1, 2)
        rates.plot(
            [r.maternal_rate for r in heard],
            [r.fetal_rate for r in heard],
            "o",
            color=FETAL,
            alpha=0.6,
        )
        rates.axhspan(*NORMAL_BPM, color=FETAL, alpha=0.06, linewidth=0)
        rates.set(title="Median rates (bpm)", xlabel="Mother", ylabel="Fetus", xmargin=0.1)
        quality.hist(
            [r.quality for r in rows if np.isfinite(r.quality)], np.linspace(0, 1, 21), color=FETAL
        )
        quality.set(
            title="Quality", xlabel="0 is no signal, 1 is certain throughout", ylabel="Records"
        )
        quality.yaxis.get_major_locator().set_params(integer=True)
        return png(figure, dpi=90)
