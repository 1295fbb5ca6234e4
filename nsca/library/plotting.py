"""A result as a Matplotlib figure."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from nsca.library.datasets import checked_result, spans_of
from nsca.reports.colours import FETAL, NEUTRAL, RATE_SERIES, UTERINE, episode_colour
from nsca.storage.store.reading import unit_symbol
from nsca_core.arrays import WORKING_HZ

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STRIP_S = 10.0


def plot(result: xr.Dataset) -> "Figure":
    """Draw a result: its heart rates and episodes, any contractions, and ten seconds of any ECG.

    Args:
        result: From `extract`, `measure` or `Store.record`.

    Returns:
        A figure of pyplot's, so that a notebook shows it. The ECG is that from the first beat on.

    Raises:
        BadSettings: It is not a result.

    Example:
        >>> nsca.plot(nsca.extract("recordings/a01")).savefig("a01.pdf")
    """
    from matplotlib import pyplot

    parts: list[Callable[[Axes, xr.Dataset], None]] = [_rates]
    parts += [_uterus] * ("uterine_activity" in checked_result(result))
    parts += [_ecg] * bool("fetal_ecg" in result and result.fetal_ecg.size)
    heights = [2] + [1] * (len(parts) - 1)
    layout: Any = {"figsize": (10, 1 + 1.6 * sum(heights)), "layout": "constrained"}
    figure, panels = pyplot.subplots(len(parts), squeeze=False, height_ratios=heights, **layout)
    for panel, draw in zip(panels[:, 0], parts, strict=True):
        draw(panel, result)
        panel.set_xlabel("Time (s)")
        panel.spines[["top", "right"]].set_visible(False)
    title = result.attrs.get("record", "") + ": no fetal signal" * (
        result.attrs.get("status", "ok") != "ok"
    )
    figure.suptitle(title.removeprefix(": "), parse_math=False)
    return figure


def _rates(panel: "Axes", result: xr.Dataset) -> None:
    for title, name, colour, is_dashed in RATE_SERIES.values():
        if name in result and result[name].notnull().any():
            line = "--" if is_dashed else "-"
            panel.plot(result.rate_time, result[name], line, color=colour, label=title, lw=0.9)
    episodes = spans_of(result, "episode")
    for kind in dict.fromkeys(kind for kind, *_ in episodes):
        spans = [(start, end - start) for each, start, end in episodes if each == kind]
        _shade(panel, spans, episode_colour(kind), kind.replace("_", " ").capitalize())
    panel.set(xlim=(0, float(result.duration)), ylabel="Heart rate (bpm)")
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=7, frameon=False)


def _uterus(panel: "Axes", result: xr.Dataset) -> None:
    panel.plot(result.rate_time, result.uterine_activity, color=NEUTRAL, linewidth=0.9)
    _shade(
        panel, [(a, b - a) for _, a, b in spans_of(result, "contraction")], UTERINE, "Contraction"
    )
    panel.set(xlim=(0, float(result.duration)), ylabel="Uterine activity")


def _shade(panel: "Axes", spans: list[tuple[float, float]], colour: str, label: str) -> None:
    across = panel.get_xaxis_transform()
    panel.broken_barh(spans, (0, 1), transform=across, facecolor=colour, alpha=0.2, label=label)


def _ecg(panel: "Axes", result: xr.Dataset) -> None:
    beats = result.fetal_beat_time.values
    start_s = max(np.floor(beats[0]), 0) if beats.size else 0
    first = round(start_s * WORKING_HZ)
    ecg = result.fetal_ecg[first : first + round(STRIP_S * WORKING_HZ)].values
    time = start_s + np.arange(ecg.size) / WORKING_HZ
    shown = beats[beats <= time[-1]]
    panel.plot(time, ecg, color=FETAL, linewidth=0.7)
    panel.plot(shown, np.interp(shown, time, ecg), "o", color=NEUTRAL, markersize=3)
    panel.set(xlim=(time[0], time[-1]), ylabel=f"Fetal ECG ({unit_symbol(result.attrs)})")
