"""Self-contained HTML: a page for each record, and an index for the label."""

import json
import math
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from nsca.config import without_folders
from nsca.digests import code_of, digest
from nsca.readers.roles import role_titles
from nsca.reports import cohort_charts, measures, record_charts
from nsca.reports.ctg_paper import ctg_paper
from nsca.reports.moments import STRIP_S, moments_of
from nsca.storage.corrections.results import corrected_record
from nsca.storage.exports.tables import edit_table
from nsca.storage.names import file_stem
from nsca.storage.outputs import Origin, Output, output_in
from nsca.storage.store.catalog import Row, subjects_of
from nsca.storage.store.conversion import notes_from
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import PRUNED, Strip, kind_of
from nsca.storage.store.results import Label
from nsca_core.errors import as_flag
from nsca_core.findings import summary
from nsca_core.findings.wording import Remark, remarks
from nsca_core.measures.heart import FAILED, OK
from nsca_core.methods.in_use import settings_in_use
from nsca_core.stages.inputs import ECG
from nsca_core.words import clock

NOTHING = "\N{EN DASH}"
CLOCK_TIME = r"(?<![\w:])(\d+(?::\d\d){1,2})(?!:?\w)"


def _number(value: float, decimals: int = 1) -> str:
    return NOTHING if math.isnan(value) else f"{value:.{decimals}f}"


def _clock(time_s: float, decimals: int = 0) -> str:
    return NOTHING if math.isnan(time_s) else clock(time_s, decimals)


def _with_links(text: str, page: str = "") -> Markup:
    """The text, with each time in it as a link to its strip on a record's page."""
    parts = re.split(CLOCK_TIME, text)
    parts[1::2] = (Markup('<a href="{0}#at-{1}">{1}</a>').format(page, at) for at in parts[1::2])
    return Markup().join(parts)


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(number=_number, stem=file_stem, clock=_clock, with_links=_with_links)
_templates.filters.update(review_reason=summary.review_reason, finding=summary.finding)
_templates.filters.update(rhythm=summary.rhythm_in_brief)


def report_folder(out: Path, origin: Origin) -> Path:
    """``out``, or a subfolder of it if it holds the report of another label of the same store."""
    earlier = output_in(out.expanduser(), origin)
    is_taken = earlier.has_other_labels(origin) and not earlier.has_other_place(origin)
    return out / f"label-{origin.labels[0]}" if is_taken else out


def page_name(record: str) -> str:
    return f"records/{file_stem(record)}.html"


class Report:
    """The pages of one label. ``renewed`` counts the records' pages that had to be drawn."""

    def __init__(self, label: Label, paper_speed: int = 1) -> None:
        self._label, self._paper_speed = label, paper_speed
        self._cohort = label.cohort()
        self.renewed = 0

    def index(self, rows: Iterable[Row], pages: Collection[str]) -> str:
        """The index as HTML. It links to the records that are named in ``pages``."""
        rows = summary.worst_first(rows)
        method = self._label.method()
        cohort = subjects_of(rows, self._cohort)
        ages = np.array(cohort["gestational_age"], dtype=float)
        has_cohort = sum(row.status != FAILED for row in rows) > 1
        return _templates.get_template("index.html").render(
            label=self._label.name,
            rows=rows,
            pages=pages,
            unchecked=summary.unchecked_note(method),
            qualities=[summary.measured_quality(row, method) for row in rows],
            subjects=cohort["subject"],
            ages=ages.tolist() if np.isfinite(ages).any() else [],
            overview=cohort_charts.rates_and_quality(rows, method) if has_cohort else [],
            lacks_a_rate=any(math.isnan(row.fetal_rate + row.maternal_rate) for row in rows),
            by_age=cohort_charts.by_age(rows, ages, cohort["subject"]),
        )

    def renew(self, row: Row, output: Output) -> None:
        """Draw a record's page, unless the one in the folder was made from the same inputs.

        A page ends with a digest of its inputs.
        """
        label = self._label
        cohort = subjects_of([row], self._cohort)
        record, log = corrected_record(label, row.record)
        twin_name = label.twin_of(row)
        twin = corrected_record(label, twin_name)[0] if twin_name else None
        known = {
            "label": label.name,
            "subject": cohort["subject"][0],
            "age": cohort["gestational_age"][0],
            "edits": list(zip(*edit_table(record, log).values(), strict=True)),
        }
        twin_attrs = twin.attrs if twin else None
        inputs = known, row.attributes(), record.attrs, twin_attrs, self._paper_speed
        ending = f"\n<!-- {digest(code_of(Report), inputs)} -->\n".encode()
        name = page_name(row.record)
        if name in output.earlier.files and _ends_with(output.root / name, ending):
            output.keep(name)
            return
        output.check([name])
        contents = self._contents(record, twin)
        page = _templates.get_template("record.html").render(known, row=row, **contents)
        with output.together() as folder:
            (folder / name).parent.mkdir(parents=True)
            (folder / name).write_bytes(page.encode() + ending)
        self.renewed += 1

    def _contents(self, record: Dataset, twin: Dataset | None) -> dict[str, object]:
        record.remember()
        remarks = _remarks(record)
        has_ecg = kind_of(record) == ECG
        moments = moments_of(record, remarks) if has_ecg else []
        has_beats = has_ecg and record.attrs["status"] == OK
        strips = [Strip(self._label.store, record, m.start_s, m.start_s + STRIP_S) for m in moments]
        episodes, more_episodes = measures.longest_episodes(record)
        settings = without_folders(json.loads(record.attrs["settings"]))
        return {
            "attrs": record.attrs,
            "unchecked": summary.unchecked_note_on(record.attrs),
            "remarks": remarks,
            "key_figures": measures.key_figures(record),
            "heart_rate": record_charts.heart_rate(record, twin, moments),
            "paper": ctg_paper(record, self._paper_speed),
            # Without strips of the ECG, a remark's times link to the CTG paper.
            "places": [] if has_ecg else sorted({p.time_s for r in remarks for p in r.places}),
            "rhythm": summary.rhythm_sentence(record.attrs),
            "tachogram": [record_charts.tachogram(record)] if has_beats else [],
            "poincare": record_charts.poincare_plot(record),
            "class_averages": list(record_charts.class_averages(record)),
            "strips": [
                (moment, record_charts.signals(record, strip, moment.lead))
                for moment, strip in zip(moments, strips, strict=True)
            ],
            "pruned": PRUNED if any(strip.leads is None for strip in strips) else "",
            "average_beats": record_charts.average_beats(record) if has_beats else [],
            "waves": record_charts.waves(record) if has_beats else [],
            "measures": measures.by_group(record),
            "missing": measures.missing_by_cause(record),
            "scores": measures.scores_of(record),
            "episodes": episodes,
            "more_episodes": more_episodes,
            "roles": role_titles(json.loads(record.attrs["channel_roles"])),
            "faults": dict(zip(record["lead"], record["lead_fault"], strict=True)),
            "settings": settings_in_use(record.attrs["method"], settings, kind_of(record)),
        }


def _remarks(record: Dataset) -> list[Remark]:
    """Why the method found no beats, if it didn't, and then a remark for each kind of note."""
    notes = notes_from(json.loads(record.attrs["notes"]))
    reason = [Remark(record.attrs["reason"])] if record.attrs["reason"] else []
    return [*reason, *remarks(notes, record["lead"].tolist(), as_flag)]


def _ends_with(path: Path, ending: bytes) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        file.seek(-len(ending), os.SEEK_END)
        return file.read() == ending
    return False
