"""What the page draws of a record, as JSON. Signals travel as float32 in base64."""

import base64
import math
from dataclasses import asdict, dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from nsca.reports import measures, record_charts
from nsca.reports.colours import RATE_SERIES, episode_colour
from nsca.reports.moments import STRIP_S, Event, events_of, strip_start
from nsca.reports.svg import Panel
from nsca.review.queries import StretchQuery
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Log
from nsca.storage.corrections.results import log_of
from nsca.storage.exports.tables import edit_table, wave_marks
from nsca.storage.store import reading
from nsca.storage.store.catalog import Row, row_from
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca_core.arrays import RATE_HZ, WORKING_HZ, Floats
from nsca_core.edits import Kind
from nsca_core.findings import summary as findings
from nsca_core.findings.doubts import LOW_CONFIDENCE
from nsca_core.measures.delineation import MARKS
from nsca_core.measures.episodes import Episode
from nsca_core.measures.monitor_faults import Fault
from nsca_core.measures.rhythm import LABELS
from nsca_core.stages.inputs import ECG

BEING_MADE = "The recorded leads are not in the store just now. A run may be making them again."
LEADS_SHOWN = 4
LONGEST_STRIP_S = 120.0
TRACES = {
    **{name: series.variable for name, series in RATE_SERIES.items()},
    "quality": "signal_quality",
    "uterine": "uterine_activity",
}
BEAT_VARIABLES = {
    "time_s": "fetal_beat_time",
    "confidence": "fetal_beat_confidence",
    "interval_s": "fetal_interval",
    "label": "fetal_beat_label",
    "edited": "fetal_beat_edited",
}


@dataclass(frozen=True)
class OpenRecord:
    """A record as ``stored``, and as the corrected ``dataset``. Absent variables are empty."""

    label: Label
    stored: Dataset
    dataset: Dataset
    log: Log

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.dataset.get(name)

    def between(self, name: str, start_s: float, end_s: float) -> slice:
        return slice(*np.searchsorted(self[name], [start_s, end_s]))


def opened(label: Label, stored: Dataset) -> OpenRecord:
    log = log_of(label, stored)
    return OpenRecord(label, stored, corrected(label, stored, log, quickly=True), log)


def summary(record: OpenRecord, twin: OpenRecord | None) -> dict[str, Any]:
    """All that the page shows of a record apart from its signals."""
    dataset = record.dataset
    row = row_from(dataset.attrs)
    unusable = np.column_stack([record["unusable_start"], record["unusable_end"]])
    automatic = Automatic(record.stored)
    last = next(reversed(automatic.applied(record.log)), None)
    details = {
        "result": automatic.key,
        "is_reviewed": last and (last.kind, last.beats_key) == ("reviewed", automatic.beats_key),
        "label": record.label.name,
        **assessment(row, dataset.attrs["method"]),
        "unchecked": findings.unchecked_note_on(dataset.attrs),
        "sentence": findings.rhythm_sentence(dataset.attrs),
        "beat_labels": LABELS[::-1],
        "mark_titles": MARKS,
        "revision": record.log.revision,
        "twin": twin.dataset.attrs["record"] if twin else "",
        "leads": record["lead"].tolist(),
        "lead_faults": record["lead_fault"].tolist(),
        "unit": reading.unit_symbol(dataset.attrs),
        "leads_shown": LEADS_SHOWN,
        "low_confidence": LOW_CONFIDENCE,
        "measures": [asdict(each) for each in measures.measures_of(dataset)],
        "scores": [asdict(each) for each in measures.scores_of(dataset)],
        "episodes": [_episode(each) for each in reading.stored_episodes(dataset)],
        "contractions": reading.stored_contractions(dataset).tolist(),
        "has_ecg": reading.kind_of(dataset) == ECG,
        "unusable": unusable.tolist(),
        "edits": _edits(record),
    }
    failure = dataset.attrs.get("failure")
    if failure:
        details["message"] = f"This is an earlier result, since the last attempt failed. {failure}"
    return _without_nan(row.attributes() | details)


def assessment(row: Row, method: str | None) -> dict[str, Any]:
    return {
        "review_reason": findings.review_reason(row),
        "finding": findings.finding(row),
        "rhythm": findings.rhythm_in_brief(row),
        "quality": _without_nan(findings.measured_quality(row, method)),
    }


def _episode(episode: Episode) -> dict[str, Any]:
    """With the title and the colour that its kind has in the report's key."""
    in_key = {"title": measures.in_words(episode.kind), "colour": episode_colour(episode.kind)}
    return episode._asdict() | {"kind": episode.description} | in_key


def _edits(record: OpenRecord) -> list[dict[str, Any]]:
    """All edits. A withdrawn one names the entry that withdrew it."""
    rows = _as_rows(edit_table(record.stored, record.log, history=True))
    edits = {row["id"]: row for row in rows if row["kind"] in get_args(Kind)}
    for target, event in record.log.withdrawals.items():
        edits[target] |= {"withdrawal": event.id, "withdrawn_by": event.author}
    return list(edits.values())


def trace(record: OpenRecord, twin: OpenRecord | None, query: StretchQuery) -> dict[str, Any]:
    """The rates, as the lowest and the highest value in each step, so that no spike is hidden."""
    first, last = (max(round(each * RATE_HZ), 0) for each in (query.start_s, query.end_s))
    last = min(last, record["fetal_heart_rate"].size)
    step = max(1, (last - first) // query.points)
    rates = {title: record[name] for title, name in TRACES.items()}
    if findings.is_unchecked(record.dataset.attrs):
        del rates["quality"]
    if twin:
        rates["twin"] = twin["fetal_heart_rate"]
    if record["monitor_fault"].size:
        is_left_out = record["monitor_fault"] > Fault.LOST
        rates["left_out"] = np.where(is_left_out, record["monitor_fetal_rate"], np.nan)
    series = {}
    for title, values in rates.items():
        shown = values[first:last]
        if shown.size:
            starts = np.arange(0, shown.size, step)
            extremes = [pick.reduceat(shown, starts) for pick in (np.fmin, np.fmax)]
            series[title] = _as_base64(np.column_stack(extremes))
    return {"start_s": first / RATE_HZ, "step_s": step / RATE_HZ / 2, "series": series}


def strip(record: OpenRecord, twin: OpenRecord | None, query: StretchQuery) -> dict[str, Any]:
    """The signals and the beats of a short stretch, with `LEADS_SHOWN` of the leads."""
    span = query.start_s, min(query.end_s, query.start_s + LONGEST_STRIP_S)
    signals = reading.Strip(record.label.store, record.dataset, *span)
    leads = slice(query.first_lead, query.first_lead + LEADS_SHOWN)

    def rows(signal: Floats | None) -> list[str]:
        return [] if signal is None else [_as_base64(row) for row in signal[leads]]

    def times(source: OpenRecord | None, name: str) -> list[float]:
        return source[name][source.between(name, *span)].tolist() if source else []

    note = ""
    if signals.leads is None:
        note = BEING_MADE if record.label.behind() else reading.PRUNED
    shown = record.between("fetal_beat_time", *span)
    beats = {
        title: record[name][shown].tolist()
        for title, name in BEAT_VARIABLES.items()
        if record[name].size
    }
    return {
        "start_s": signals.start_s,
        "step_s": 1 / WORKING_HZ,
        "first_lead": query.first_lead,
        "leads": rows(signals.leads),
        "without_mother": rows(signals.without_mother),
        "fetal_ecg": _as_base64(signals.fetal_ecg),
        "note": note,
        "beats": _without_nan(_as_rows(beats)),
        "maternal": times(record, "maternal_beat_time"),
        "reference": times(record, "reference_beat_time"),
        "automatic": times(record, "automatic_beat_time"),
        "twin": times(twin, "fetal_beat_time"),
    }


def _as_rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _as_base64(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _without_nan(value: Any) -> Any:
    """JSON has no NaN, so it becomes null."""
    if isinstance(value, dict):
        return {name: _without_nan(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_without_nan(each) for each in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def rhythm(record: OpenRecord) -> dict[str, Any]:
    """The report's charts of the rhythm and the waves, with a strip for each kind of event."""
    dataset = record.dataset
    marks, edited = wave_marks(dataset)
    waves = record_charts.enlarged_beat(dataset)

    def shown(event: Event) -> dict[str, Any]:
        start_s = strip_start(dataset, event.time_s - STRIP_S / 2)
        strip = reading.Strip(record.label.store, dataset, start_s, start_s + STRIP_S)
        charts = [_chart(panel) for panel in record_charts.fetal_strip(dataset, strip)]
        return asdict(event) | {"charts": charts}

    return {
        "has_beats": record["fetal_beat_time"].size > 0,
        "tachogram": _chart(record_charts.tachogram(dataset)),
        "poincare": _chart(record_charts.poincare_plot(dataset)),
        "classes": [_chart(panel) for panel in record_charts.class_averages(dataset)],
        "events": [shown(event) for event in events_of(dataset)],
        "waves": _chart(waves) if waves else None,
        "marks": [
            {"name": name, "title": title, "lag_s": marks.get(name), "edited": name in edited}
            for name, title in MARKS.items()
        ],
    }


def _chart(panel: Panel) -> dict[str, Any]:
    return {
        "title": panel.title,
        "key": panel.key,
        "svg": panel.svg(),
        "x": [panel.x.low, panel.x.high],
        "labelled": bool(panel.x_title),
    }
