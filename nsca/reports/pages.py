"""Self-contained HTML: a page for each record, and an index for the label."""

import json
import math
from collections.abc import Collection, Iterable
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nsca.reports import charts
from nsca.reports.canvas import data_uri
from nsca.reports.strips import best_and_worst
from nsca.storage.exports.names import file_stem
from nsca.storage.store.catalog import FIELDS, OK, Row, by_concern
from nsca.storage.store.results import Label
from nsca.storage.store.studies import METRICS

_NUMBERS = [name for name, hint in FIELDS.items() if hint.__origin__ is float]
MEASURES = [name for name in _NUMBERS if name not in METRICS]


def _number(value: float, decimals: int = 1) -> str:
    return "\N{EN DASH}" if math.isnan(value) else f"{value:.{decimals}f}"


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["number"] = _number
_templates.filters["stem"] = file_stem
_templates.filters["png"] = data_uri


def index_page(label: Label, rows: Iterable[Row], pages: Collection[str]) -> str:
    template = _templates.get_template("index.html")
    return template.render(label=label.name, rows=by_concern(rows), pages=pages)


def record_page(label: Label, row: Row) -> str:
    record = label.open_record(row.record)
    attrs, strips = record.attrs, best_and_worst(label.store, record)
    episodes = [record[f"episode_{part}"] for part in ("kind", "start", "end")]

    def table(names: Iterable[str]) -> list[tuple[str, str, str]]:
        lines = []
        for name in (name for name in names if name in MEASURES or name in attrs):
            units, title = FIELDS[name].__metadata__
            decimals = 2 if name == "quality" else 0 if units in ("1", "s") else 1
            lines.append((title, _number(attrs.get(name, math.nan), decimals), units.strip("1")))
        return lines

    return _templates.get_template("record.html").render(
        label=label.name,
        row=row,
        attrs=attrs,
        up="../" * (1 + row.record.count("/")),
        heart_rate=charts.heart_rate_png(record),
        strips={name: charts.strip_png(strip) for name, strip in strips.items()},
        pruned=any(strip.input is None for strip in strips.values()),
        average_beat=charts.average_beat_png(record) if attrs["status"] == OK else None,
        measures=table(MEASURES),
        scores=table(METRICS),
        episodes=list(zip(*episodes, strict=True)),
        roles=json.loads(attrs["channel_roles"]),
        faults=dict(zip(record["lead"], record["lead_fault"], strict=True)),
        settings=json.loads(attrs["settings"]),
    )
