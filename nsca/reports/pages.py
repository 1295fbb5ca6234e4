"""Self-contained HTML: a page for each record, and an index for the label."""

import json
import math
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nsca.reports import charts, findings
from nsca.reports.canvas import data_uri
from nsca.storage.corrections.results import corrected_record
from nsca.storage.corrections.tables import edit_table
from nsca.storage.names import file_stem
from nsca.storage.store.catalog import OK, Row, by_concern
from nsca.storage.store.results import Label
from nsca.storage.store.strips import PRUNED, Strip


def _number(value: float, decimals: int = 1) -> str:
    return "\N{EN DASH}" if math.isnan(value) else f"{value:.{decimals}f}"


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(number=_number, stem=file_stem, clock=findings.clock)


def report_folder(out: Path, label: Label) -> Path:
    """``out``, unless it holds another label's report: then a folder of its own inside it."""
    index = out / "index.html"
    if not index.is_file():
        return out
    with open(index, encoding="utf-8", errors="replace") as file:
        head = file.read(4096)
    is_other = " · nsca</title>" in head and f"<title>{label.name} · nsca</title>" not in head
    return out / f"label-{label.name}" if is_other else out


def index_page(label: Label, rows: Iterable[Row], pages: Collection[str]) -> str:
    rows = by_concern(rows)
    cohort = label.cohort().table([row.recording for row in rows])
    ages = np.array(cohort["gestational_age"], dtype=float)
    has_ages = np.isfinite(ages + [row.fetal_rate for row in rows]).any()
    return _templates.get_template("index.html").render(
        label=label.name,
        rows=rows,
        pages=pages,
        subjects=cohort["subject"],
        ages=ages.tolist() if np.isfinite(ages).any() else [],
        by_age=_picture(partial(charts.by_age_png, rows, ages)) if has_ages else None,
    )


def record_page(label: Label, row: Row) -> str:
    (record, log), other = corrected_record(label, row.record), label.twin_of(row)
    twin = corrected_record(label, other)[0] if other else None
    strips = {
        each: Strip(label.store, record, each.start_s, each.start_s + findings.STRIP_S)
        for each in findings.stretches_of(record)
    }
    has_beats = record.attrs["status"] == OK
    edits = edit_table(record, log)
    cohort = label.cohort().table([row.recording])
    return _templates.get_template("record.html").render(
        label=label.name,
        row=row,
        attrs=record.attrs,
        subject=cohort["subject"][0],
        age=cohort["gestational_age"][0],
        up="../" * (1 + row.record.count("/")),
        heart_rate=_picture(partial(charts.heart_rate_png, record, twin)),
        strips={at: _picture(partial(charts.strip_png, record, s)) for at, s in strips.items()},
        pruned=PRUNED if any(strip.leads is None for strip in strips.values()) else "",
        average_beat=_picture(partial(charts.average_beat_png, record)) if has_beats else None,
        measures=findings.measures_of(record),
        scores=findings.scores_of(record),
        episodes=findings.episodes_of(record),
        edits=list(zip(*edits.values(), strict=True)),
        roles=json.loads(record.attrs["channel_roles"]),
        faults=dict(zip(record["lead"], record["lead_fault"], strict=True)),
        settings=json.loads(record.attrs["settings"]),
    )


def _picture(draw: Callable[[float], bytes]) -> list[str]:
    """A chart for a wide screen or paper, and for a phone."""
    return [data_uri(draw(width)) for width in (charts.WIDE, charts.NARROW)]
