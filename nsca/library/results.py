"""A result in the forms of other libraries: an xarray dataset, a figure, or an MNE ``Raw``."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from nsca.reports.colours import FETAL, NEUTRAL, RATE_SERIES, UTERINE, episode_colour
from nsca.storage.store.datasets import Column, Stream, stored_type
from nsca.storage.store.reading import unit_of, unit_symbol
from nsca_core.arrays import COUNTS, RATE_HZ, WORKING_HZ, Floats
from nsca_core.errors import BadSettings
from nsca_core.signals.windows import runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STRIP_S = 10.0
VOLTS = 1e-6  # in a µV
TRACES = ("fetal_heart_rate", "maternal_heart_rate", "uterine_activity")


class Span(NamedTuple):
    kind: str
    start_s: float
    end_s: float


def as_dataset(columns: Mapping[str, Column], attrs: Mapping[str, Any]) -> xr.Dataset:
    """What xarray would read if the columns were stored."""
    return xr.Dataset({name: _variable(column) for name, column in columns.items()}, attrs=attrs)


def _variable(column: Column) -> xr.Variable:
    values, packing = column.values, column.attrs
    if isinstance(values, Stream):
        pieces = [np.empty((*values.rows, 0), values.dtype), *values.pieces]
        values = np.concatenate(pieces, -1, dtype=values.dtype)
    values = values.astype(stored_type(values), copy=False)
    if "scale_factor" in packing:
        values = values * packing["scale_factor"] + packing["add_offset"]
    return xr.Variable(column.dims, values, {"units": column.units, "long_name": column.long_name})


def _check_result(result: object) -> None:
    if not (isinstance(result, xr.Dataset) and "fetal_heart_rate" in result):
        raise BadSettings(
            "Give a result of nsca.extract, of nsca.measure or of a store's `record`."
        )


def _has_ecg(result: xr.Dataset) -> bool:
    return "fetal_ecg" in result and result.fetal_ecg.size > 0


def _spans(result: xr.Dataset, name: str) -> list[Span]:
    """Each episode, spell or contraction, as ``name`` says. Old results lack some."""
    if f"{name}_start" not in result:
        return []
    starts, ends = (result[f"{name}_{edge}"].values.tolist() for edge in ("start", "end"))
    if name == "contraction":
        return [Span(name, start, end) for start, end in zip(starts, ends, strict=True)]
    return list(map(Span, result[f"{name}_kind"].values.tolist(), starts, ends))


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

    _check_result(result)
    parts = [_draw_rates]
    if "uterine_activity" in result:
        parts.append(_draw_uterus)
    if _has_ecg(result):
        parts.append(_draw_ecg)
    heights = [2] + [1] * (len(parts) - 1)
    layout: Any = {"figsize": (10, 1 + 1.6 * sum(heights)), "layout": "constrained"}
    figure, panels = pyplot.subplots(len(parts), squeeze=False, height_ratios=heights, **layout)
    for panel, draw in zip(panels[:, 0], parts, strict=True):
        draw(panel, result)
        panel.set_xlabel("Time (s)")
        panel.spines[["top", "right"]].set_visible(False)
    title = result.attrs.get("record", "")
    if result.attrs.get("status", "ok") != "ok":
        title = f"{title}: no fetal signal" if title else "no fetal signal"
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_rates(panel: "Axes", result: xr.Dataset) -> None:
    for title, name, colour, is_dashed in RATE_SERIES.values():
        if name in result and result[name].notnull().any():
            line = "--" if is_dashed else "-"
            panel.plot(result.rate_time, result[name], line, color=colour, label=title, lw=0.9)
    episodes = _spans(result, "episode")
    for kind in dict.fromkeys(span.kind for span in episodes):
        spans = [span for span in episodes if span.kind == kind]
        _shade(panel, spans, episode_colour(kind), kind.replace("_", " ").capitalize())
    panel.set(xlim=(0, float(result.duration)), ylabel="Heart rate (bpm)")
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=7, frameon=False)


def _draw_uterus(panel: "Axes", result: xr.Dataset) -> None:
    panel.plot(result.rate_time, result.uterine_activity, color=NEUTRAL, linewidth=0.9)
    _shade(panel, _spans(result, "contraction"), UTERINE, "Contraction")
    panel.set(xlim=(0, float(result.duration)), ylabel="Uterine activity")


def _shade(panel: "Axes", spans: list[Span], colour: str, label: str) -> None:
    across = panel.get_xaxis_transform()
    bars = [(span.start_s, span.end_s - span.start_s) for span in spans]
    panel.broken_barh(bars, (0, 1), transform=across, facecolor=colour, alpha=0.2, label=label)


def _draw_ecg(panel: "Axes", result: xr.Dataset) -> None:
    beats = result.fetal_beat_time.values
    start_s = max(np.floor(beats[0]), 0) if beats.size else 0
    first = round(start_s * WORKING_HZ)
    ecg = result.fetal_ecg[first : first + round(STRIP_S * WORKING_HZ)].values
    time = start_s + np.arange(ecg.size) / WORKING_HZ
    shown = beats[beats <= time[-1]]
    panel.plot(time, ecg, color=FETAL, linewidth=0.7)
    panel.plot(shown, np.interp(shown, time, ecg), "o", color=NEUTRAL, markersize=3)
    panel.set(xlim=(time[0], time[-1]), ylabel=f"Fetal ECG ({unit_symbol(result.attrs)})")


def to_mne(result: xr.Dataset) -> Any:
    """Hand a result to MNE-Python. This needs the extra ``mne``.

    Args:
        result: From `extract`, `measure` or `Store.record`.

    Returns:
        A ``Raw`` with the fetal ECG and the leads without the mother, in volts, or as ``misc``
        channels if their unit is unknown; without an ECG, with the traces at 4 Hz.
        Its annotations are ``fetal_beat``, ``maternal_beat``, each
        episode by its kind, and ``contraction``. Missing samples are 0, and where the first
        channel has them they lie under ``BAD_no_signal``.

    Raises:
        BadSettings: It is not a result, or MNE is not installed.

    Example:
        >>> nsca.to_mne(nsca.extract("recordings/a01")).ch_names[0]
        'fetal_ecg'
    """
    try:
        mne = import_module("mne")
    except ImportError:
        raise BadSettings("This needs MNE-Python. Install nsca-pipeline[mne].") from None

    _check_result(result)
    channels, fs, kind = _channels(result)
    signal = np.array(list(channels.values()), dtype=float)
    info = mne.create_info(list(channels), fs, kind)
    raw = mne.io.RawArray(np.nan_to_num(signal), info, verbose="error")
    spans = list(_annotations(result, gaps=runs(np.isnan(signal[0])) / fs))
    annotations = mne.Annotations(
        onset=[span.start_s for span in spans],
        duration=[span.end_s - span.start_s for span in spans],
        description=[span.kind for span in spans],
    )
    return raw.set_annotations(annotations, emit_warning=False)


def _channels(result: xr.Dataset) -> tuple[dict[str, Floats], float, str]:
    """The signals by name, their sampling rate, and their channel type in MNE."""
    if not _has_ecg(result):
        first, *others = (name for name in TRACES if name in result)
        shown = first, *(name for name in others if result[name].notnull().any())
        return {name: result[name].values for name in shown}, RATE_HZ, "misc"
    channels = {"fetal_ecg": result.fetal_ecg.values}
    if "leads_without_mother" in result:
        leads = result.lead.values.tolist()
        channels |= zip(leads, result.leads_without_mother.values, strict=True)
    if unit_of(result.attrs) == COUNTS:
        return channels, WORKING_HZ, "misc"
    return {name: VOLTS * values for name, values in channels.items()}, WORKING_HZ, "ecg"


def _annotations(result: xr.Dataset, gaps: Floats) -> Iterator[Span]:
    for heart in ("fetal_beat", "maternal_beat"):
        if f"{heart}_time" in result:
            yield from (Span(heart, at, at) for at in result[f"{heart}_time"].values.tolist())
    for name in ("episode", "spell", "contraction"):
        yield from _spans(result, name)
    yield from (Span("BAD_no_signal", start, end) for start, end in gaps.tolist())
