"""The charts of one record, for its report and for the review page."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from nsca.reports import colours
from nsca.reports.measures import in_words
from nsca.reports.moments import STRIP_S, Moment
from nsca.reports.svg import Axis, Panel, axis_around, number_axis, time_axis
from nsca.storage.store import reading
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.findings.doubts import LOW_CONFIDENCE
from nsca_core.findings.summary import is_unchecked
from nsca_core.measures.episodes import Episode
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.signals.windows import runs, shifted
from nsca_core.stages.inputs import EHG
from nsca_core.uterus.contractions import LEADS

ELAPSED, FROM_R = "Time from the start", "From the R peak (ms)"
SHOWN_BPM = (50, 190)  # at least
OTHER_TWIN = colours.Series("Other twin", "fetal_heart_rate", colours.TWIN)
MOST_LEADS = 8
WAVE_MARKS = {"p_onset": "P", "qrs_onset": "Q", "qrs_end": "S", "t_peak": "T", "t_end": "end"}
# A strip marks the beats with these labels by their initials.
LETTERED = ("premature", "after_pause", "other_shape", "tachyarrhythmia", "bradyarrhythmia")
LEAST_RANGE_MS = 100  # or noise would fill the chart of a regular rhythm


def heart_rate(record: Dataset, twin: Dataset | None, moments: Sequence[Moment]) -> list[Panel]:
    """The rates with their episodes, any measured quality, and any uterine activity."""
    time, fetal = record["rate_time"], record["fetal_heart_rate"]
    lines = [(series, record[series.variable]) for series in colours.RATE_SERIES.values()]
    if twin is not None:
        lines.insert(1, (OTHER_TWIN, twin[OTHER_TWIN.variable]))
    x = time_axis(0, record.attrs["duration"])
    y = axis_around(SHOWN_BPM, *(bpm for _, bpm in lines), most_steps=9)
    rates = Panel("Heart rate (bpm)", x, y, 260)
    rates.band(*NORMAL_BPM, colours.FETAL, opacity=0.06)
    shade_episodes(rates, reading.stored_episodes(record))
    rates.spans(runs(np.isnan(fetal)) / RATE_HZ, colours.LOST, opacity=0.3)
    rates.key["Signal loss"] = f"{colours.LOST}66"
    for series, bpm in lines:
        if np.isfinite(bpm).any():
            width = 1.4 if series is colours.RATE_SERIES["fetal"] else 1
            rates.line(time, bpm, series.colour, width, "5 4" if series.is_dashed else "none")
            rates.key[series.title] = series.colour
    for moment in moments:
        rates.link(moment.start_s + STRIP_S / 2, f"#{moment.anchor}", moment.title, colours.NEUTRAL)

    panels = [rates]
    if not is_unchecked(record.attrs):
        panels.append(Panel("Quality", x, Axis(0, 1.05, {0: "0", 1: "1"}), 50))
        panels[-1].area(time, 0, record["signal_quality"], colours.FETAL, opacity=0.5)
    activity = record.get("uterine_activity")[: time.size]
    if activity.size:
        title = "Uterine activity"
        if record.attrs.get("contraction_source") == LEADS:
            title += f", from the leads' EMG ({reading.unit_symbol(record.attrs)})"
        panels.append(Panel(title, x, axis_around(activity, most_steps=3), 70))
        shade_contractions(panels[-1], reading.stored_contractions(record))
        panels[-1].line(time[: activity.size], activity, colours.NEUTRAL)
    panels[-1].x_title = ELAPSED
    return panels[-1:] if reading.kind_of(record) == EHG else panels


def shade_episodes(panel: Panel, episodes: Sequence[Episode]) -> None:
    for kind in dict.fromkeys(each.kind for each in episodes):
        colour = colours.episode_colour(kind)
        spans = [(each.start_s, each.end_s) for each in episodes if each.kind == kind]
        panel.spans(spans, colour, opacity=0.16)
        panel.key[in_words(kind)] = f"{colour}44"


def shade_contractions(panel: Panel, contractions: Floats) -> None:
    if contractions.size:
        panel.spans(contractions[:, ::2], colours.UTERINE, opacity=0.16)
        panel.key["Contraction"] = f"{colours.UTERINE}44"


def signals(record: Dataset, strip: reading.Strip, lead: int | None) -> list[Panel]:
    """One lead before and after maternal cancellation, the fetal ECG, and its beats."""
    lead = _best_lead(record) if lead is None else lead
    name = record["lead"][lead]
    stages = {f"Lead {name}": strip.leads, "Without the mother": strip.without_mother}
    traces = [
        _trace(record, title, strip, signal[lead], colours.NEUTRAL)
        for title, signal in stages.items()
        if signal is not None
    ]
    return traces + fetal_strip(record, strip)


def fetal_strip(record: Dataset, strip: reading.Strip) -> list[Panel]:
    panel = _trace(record, "Fetal ECG", strip, strip.fetal_ecg, colours.FETAL)
    return [panel, _beats(record, panel.x)]


def _trace(record: Dataset, title: str, strip: reading.Strip, values: Floats, colour: str) -> Panel:
    x = time_axis(strip.start_s, strip.start_s + STRIP_S)
    panel = Panel(f"{title} ({reading.unit_symbol(record.attrs)})", x, axis_around(values), 64)
    panel.line(strip.time, values, colour)
    return panel


def _beats(record: Dataset, x: Axis) -> Panel:
    if is_unchecked(record.attrs):
        panel = Panel("Beats", x, Axis(0, 1.9, {}), 56, ELAPSED)
    else:
        panel = Panel("Confidence of each beat", x, Axis(0, 1.9, {0: "0", 1: "1"}), 56, ELAPSED)
    time, confidence = record["fetal_beat_time"], record["fetal_beat_confidence"]
    shown = (time >= x.low) & (time <= x.high)
    is_low = confidence < LOW_CONFIDENCE
    for chosen, colour in ((shown & ~is_low, colours.FETAL), (shown & is_low, colours.DOUBTFUL)):
        panel.stems(time[chosen], confidence[chosen], colour, width=3)
    labels = reading.labels_of(record, shown)
    for label in LETTERED:
        if label in labels:
            letter = label[0].upper()
            panel.labels(time[shown][labels == label], letter, colours.LABEL_COLOURS[label])
            panel.key[f"{letter}: {in_words(label).lower()}"] = colours.LABEL_COLOURS[label]
    reference = record.get("reference_beat_time")
    if reference.size:
        true = reference[(reference >= x.low) & (reference <= x.high)]
        panel.dots(true, np.full(true.size, 1.23), colours.REFERENCE, radius=3)
        panel.key["Reference"] = colours.REFERENCE
    return panel


def _best_lead(record: Dataset) -> int:
    """The lead whose average beat is largest beside its noise."""
    size, noise = np.ptp(record["average_beat"], axis=1), record["average_beat_sd"].mean(axis=1)
    return int(np.argmax(np.nan_to_num(size / (noise + 1e-30))))


def average_beats(record: Dataset) -> list[Panel]:
    """The leads with the largest average beat, each with one standard deviation."""
    beats, spreads = record["average_beat"], record["average_beat_sd"]
    low, high = beats - spreads, beats + spreads
    leads = _largest_leads(record)
    time, x = _lag_axis(record)
    y = axis_around(low[leads], high[leads], most_steps=5)
    panels = []
    for lead in leads:
        panel = Panel(_lead_title(record, lead), x, y, 130, FROM_R)
        panel.area(time, low[lead], high[lead], colours.FETAL, 0.15)
        panel.line(time, beats[lead], colours.FETAL, width=1.5)
        panels.append(panel)
    return panels


def enlarged_beat(record: Dataset) -> Panel | None:
    """The average beats, scaled to their P and T waves; None if there is no average beat."""
    if "average_beat" not in record or not np.isfinite(record["average_beat"]).any():
        return None
    time, x = _lag_axis(record)
    beats = record["average_beat"][_largest_leads(record)]
    outside_qrs = beats[:, np.abs(time) > 50]
    reach = 1.5 * float(np.nanmax(np.append(np.abs(outside_qrs), 1e-9)))
    title = f"At the scale of the P and T waves ({reading.unit_symbol(record.attrs)})"
    panel = Panel(title, x, number_axis(-reach, reach, 5), 200, FROM_R)
    for beat in beats:
        panel.line(time, beat, colours.FETAL)
    return panel


def waves(record: Dataset) -> list[Panel]:
    """The enlarged beat with its wave marks; nothing if there are none."""
    marks = json.loads(record.attrs["wave_marks"])
    panel = enlarged_beat(record) if marks else None
    if panel is None:
        return []
    for name, time_s in marks.items():
        panel.rule(1000 * time_s, WAVE_MARKS[name])
    return [panel]


def _lead_title(record: Dataset, lead: int) -> str:
    return f"{record['lead'][lead]} ({reading.unit_symbol(record.attrs)})"


def _largest_leads(record: Dataset) -> list[int]:
    sizes = np.nan_to_num(np.ptp(record["average_beat"], axis=1))
    return sorted(np.argsort(-sizes)[:MOST_LEADS].tolist())


def _lag_axis(record: Dataset) -> tuple[Floats, Axis]:
    time = 1000 * record["lag"]
    return time, number_axis(time[0], time[-1])


def tachogram(record: Dataset) -> Panel:
    """Each interval at the time of the beat that ends it, in the colour of that beat's label."""
    intervals_ms = 1000 * record["fetal_interval"]
    x = time_axis(0, record.attrs["duration"])
    panel = Panel("Tachogram (ms)", x, _interval_axis(intervals_ms), 200, ELAPSED)
    panel.key = _scatter(panel, record, record["fetal_beat_time"], intervals_ms)
    return panel


def poincare_plot(record: Dataset) -> Panel:
    intervals_ms = 1000 * record["fetal_interval"]
    axis = _interval_axis(intervals_ms)
    panel = Panel("Poincaré plot: each interval (ms)", axis, axis, 200, "The one before it (ms)")
    diagonal = np.array([axis.low, axis.high])
    panel.line(diagonal, diagonal, colours.LABEL_COLOURS["doubtful"], dashes="2 3")
    _scatter(panel, record, shifted(intervals_ms, 1), intervals_ms)
    return panel


def class_averages(record: Dataset) -> Iterator[Panel]:
    """The average beat of each label in the best lead, over the usual average beat."""
    classes = record.get("beat_class").tolist()
    if not classes:
        return
    lead = _best_lead(record)
    beats, usual = record["class_average_beat"][:, lead], record["average_beat"][lead]
    time, x = _lag_axis(record)
    y = axis_around(beats, most_steps=5)
    labels = reading.labels_of(record)
    for label, beat in zip(classes, beats, strict=True):
        count = np.count_nonzero(labels == label)
        if count:
            title = f"{in_words(label)}: average of {count}, {_lead_title(record, lead)}"
            panel = Panel(title, x, y, 200, FROM_R)
            panel.line(time, usual, colours.LABEL_COLOURS["doubtful"])
            panel.line(time, beat, colours.LABEL_COLOURS[label], width=1.5)
            yield panel


def _interval_axis(intervals_ms: Floats) -> Axis:
    known = intervals_ms[np.isfinite(intervals_ms)]
    middle = np.median(known) if known.size else LEAST_RANGE_MS
    return axis_around(known, middle + np.array([-0.5, 0.5]) * LEAST_RANGE_MS)


def _scatter(panel: Panel, record: Dataset, x: Floats, y: Floats) -> dict[str, str]:
    """Draw a dot for each beat. Returns the key to the colours that occur."""
    labels = reading.labels_of(record)
    key = {}
    for label, colour in colours.LABEL_COLOURS.items():
        chosen = labels == label
        if chosen.any():
            panel.cloud(x[chosen], y[chosen], colour, 3 if label == "normal" else 5)
            key[in_words(label)] = colour
    return key
