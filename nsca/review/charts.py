"""The review page's view of the rhythm and the waves: the report's charts, as JSON."""

import json
from typing import Any

from nsca.reports import record_charts, rhythm_charts
from nsca.reports.moments import STRIP_S, Event, events_of, strip_start
from nsca.reports.svg import Panel
from nsca.review.views import OpenRecord
from nsca.storage.store.reading import Strip
from nsca_core.measures.delineation import MARKS


def rhythm(record: OpenRecord) -> dict[str, Any]:
    dataset = record.dataset
    marks, edited = (json.loads(dataset.attrs.get(n, "{}")) for n in ("wave_marks", "edited_marks"))
    waves = record_charts.enlarged_beat(dataset)

    def shown(event: Event) -> dict[str, Any]:
        start_s = strip_start(dataset, event.time_s - STRIP_S / 2)
        strip = Strip(record.label.store, dataset, start_s, start_s + STRIP_S)
        return {**vars(event), "charts": [*map(_chart, record_charts.fetal_strip(dataset, strip))]}

    return {
        "has_beats": record["fetal_beat_time"].size > 0,
        "tachogram": _chart(rhythm_charts.tachogram(dataset)),
        "poincare": _chart(rhythm_charts.poincare_plot(dataset)),
        "classes": [*map(_chart, rhythm_charts.class_averages(dataset))],
        "events": [*map(shown, events_of(dataset))],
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
