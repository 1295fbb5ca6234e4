"""A whole record on CTG paper, true to scale, with the uterine activity under the heart rate."""

import math
from dataclasses import dataclass

import numpy as np

from nsca.reports.colours import EPISODE_COLOURS, FETAL, LOST, NEUTRAL, PAPER, RATE_SERIES, UTERINE
from nsca.reports.record_charts import shade_contractions, shade_episodes
from nsca.reports.svg import Axis, Panel, axis_around
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import stored_contractions, stored_episodes
from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.measures.episodes import Episode
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.measures.monitor_faults import Fault
from nsca_core.uterus.contractions import TOCO
from nsca_core.uterus.detection import SMALLEST_SCALE
from nsca_core.words import clock

WIDTH_CM, UTERUS_CM = 15, 3  # a strip fits upright on A4 and on US Letter, two to a page
# By the speed in cm a minute: the bpm in a centimetre, and the usual range of such paper.
SCALES = {1: (20, (50, 210)), 3: (30, (30, 240))}
SHORTEST_S = 120.0
SHADED = ("acceleration", "deceleration", "sinusoidal", "low_variability")
SLOW = slice(None, None, round(RATE_HZ))  # a sample a second is enough for all but the fetal rate


@dataclass(frozen=True)
class Paper:
    """A record on CTG paper. ``strips`` has the start and panels of each stretch of ``strip_s``."""

    cm_per_minute: int
    bpm_per_cm: int
    strip_s: float
    strips: list[tuple[float, list[Panel]]]
    key: dict[str, str]
    width_cm: int = WIDTH_CM


def ctg_paper(record: Dataset, cm_per_minute: int) -> Paper | None:
    """The record at a speed in `SCALES`; None for an ECG shorter than `SHORTEST_S`."""
    duration_s = record.attrs["duration"]
    if duration_s < SHORTEST_S and "monitor_fault" not in record:
        return None
    strip_s = 60 * WIDTH_CM / cm_per_minute
    bpm_per_cm, usual = SCALES[cm_per_minute]
    rate_axis = _rate_axis(record["fetal_heart_rate"], bpm_per_cm, usual)
    rate_cm = (rate_axis.high - rate_axis.low) / bpm_per_cm
    uterine_axis = _uterine_axis(record)
    has_rates = np.isfinite([record["fetal_heart_rate"], record["maternal_heart_rate"]]).any()
    episodes = [each for each in stored_episodes(record) if each.kind in SHADED]
    contractions = stored_contractions(record)

    strips = []
    key: dict[str, str] = {}
    for start_s in np.arange(0, duration_s, strip_s).tolist():
        x = _time_axis(start_s, strip_s, cm_per_minute)
        panels = []
        if has_rates or not uterine_axis:
            panels.append(_heart_rates(record, episodes, x, rate_axis, rate_cm))
        if uterine_axis:
            panels.append(_uterine_activity(record, contractions, x, uterine_axis))
        panels[-1].x_title = " "  # so that its times are labelled
        strips.append((start_s, panels))
        for panel in panels:
            key |= panel.key
    key = dict(sorted(key.items(), key=lambda entry: not entry[1]))  # the letters go last
    return Paper(cm_per_minute, bpm_per_cm, strip_s, strips, key)


def _time_axis(start_s: float, strip_s: float, cm_per_minute: int) -> Axis:
    """A grid line every half centimetre, and a label every three centimetres."""
    times = start_s + np.arange(2 * WIDTH_CM + 1) * 30 / cm_per_minute
    ticks = {at: "" if n % 6 else clock(at) for n, at in enumerate(times.tolist())}
    return Axis(start_s, start_s + strip_s, ticks)


def _rate_axis(bpm: Floats, bpm_per_cm: int, usual: tuple[int, int]) -> Axis:
    """The paper's usual range of rates, extended to hold any rate outside it."""
    low = 10 * math.floor(np.fmin.reduce(bpm, initial=usual[0]) / 10)
    high = 10 * math.ceil(np.fmax.reduce(bpm, initial=usual[1]) / 10)
    return Axis(low, high, {n: "" if n % bpm_per_cm else str(n) for n in range(low, high + 1, 10)})


def _uterine_axis(record: Dataset) -> Axis | None:
    activity = record.get("uterine_activity")
    known = activity[np.isfinite(activity)]
    if not known.size:
        return None
    is_channel = record.attrs.get("contraction_source") in (TOCO, "", None)
    if is_channel and known.min() >= -10 and SMALLEST_SCALE < known.max() <= 150:
        return Axis(0, max(known.max(), 110), {each: str(each) for each in range(0, 101, 25)})
    return axis_around(np.percentile(known, [0.5, 100]), most_steps=3)


def _within(x: Axis) -> slice:
    return slice(round(x.low * RATE_HZ), round(x.high * RATE_HZ) + 1)


def _heart_rates(record: Dataset, episodes: list[Episode], x: Axis, y: Axis, cm: float) -> Panel:
    panel = Panel("Heart rate (bpm)", x, y, f"{cm:.3f}cm", grid=PAPER)
    panel.band(*NORMAL_BPM, FETAL, opacity=0.05)
    shade_episodes(panel, [e for e in episodes if e.end_s > x.low and e.start_s < x.high])
    for each in (e for e in episodes if e.timing and x.low <= e.nadir_s < x.high):
        letter = each.timing[0].upper()
        panel.labels(np.array([each.nadir_s]), letter, EPISODE_COLOURS[each.kind])
        panel.key[f"{letter}: {each.timing}"] = ""
    part = _within(x)
    time = record["rate_time"][part]
    is_faulty = record.get("monitor_fault")[part] > Fault.LOST
    if is_faulty.any():
        recorded = record["monitor_fetal_rate"][part]
        panel.line(time, np.where(is_faulty, recorded, np.nan), LOST, 0.8)
        panel.cloud(time[is_faulty], recorded[is_faulty], LOST, 1)  # for spikes of one sample
        panel.key["Left out"] = LOST
    for name, series in RATE_SERIES.items():
        taken = slice(None) if name == "fetal" else SLOW
        bpm = record[series.variable][part][taken]
        if np.isfinite(bpm).any():
            panel.line(time[taken], bpm, series.colour, 0.8, "4 3" if series.is_dashed else "none")
            panel.key[series.title] = series.colour
    return panel


def _uterine_activity(record: Dataset, contractions: Floats, x: Axis, y: Axis) -> Panel:
    panel = Panel("Uterine activity", x, y, f"{UTERUS_CM}cm", grid=PAPER)
    starts, peaks, ends = contractions.T
    shade_contractions(panel, contractions[(ends > x.low) & (starts < x.high)])
    peaks = peaks[(peaks >= x.low) & (peaks < x.high)]
    panel.labels(peaks, "\N{BLACK DOWN-POINTING SMALL TRIANGLE}", UTERINE)
    activity = record["uterine_activity"][_within(x)]
    time = record["rate_time"][_within(x)][: activity.size]
    panel.line(time[::2], activity[::2], NEUTRAL, 0.8)
    return panel
