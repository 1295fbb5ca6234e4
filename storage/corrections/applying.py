"""A stored result with its corrections applied, in memory: beats, measures and wave marks."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from math import isnan, nan
from typing import Any

import numpy as np

from nsca.digests import code_of, digest
from nsca.storage.corrections.belonging import Automatic, share_matched
from nsca.storage.corrections.log import Correction, Log
from nsca.storage.store.catalog import FIELDS, Row, codes_of, row_from
from nsca.storage.store.conversion import columns_of, in_unit, notes_from
from nsca.storage.store.datasets import Column, Dataset
from nsca.storage.store.reading import unit_of, uterus_of
from nsca.storage.store.records import measure_attributes, notes_as_json
from nsca.storage.store.results import Label
from nsca.storage.store.upgrade import gives_way
from nsca_core.arrays import WORKING_HZ, Floats, finite_statistic
from nsca_core.edits import Changes, apply_edits
from nsca_core.errors import as_flag
from nsca_core.findings.summary import note_codes
from nsca_core.findings.wording import sentences
from nsca_core.measures.delineation import INTERVALS, ChosenMarks, Delineation, with_marks
from nsca_core.measures.episodes import EXCURSION_BPM
from nsca_core.measures.heart import OK, FetalHeart, from_beats
from nsca_core.measures.morphology import usual_label
from nsca_core.measures.table import MEASURES
from nsca_core.notes import Note
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import cut
from nsca_core.stages.measures import OF_THE_WAVEFORM, WAVEFORM_MEASURES, Measures, measure
from nsca_core.stages.traces import FAULT_CODES, notes_on_faults
from nsca_core.stages.waveform import Waveform

OF_THE_METHOD = ("wave_marks", "missing_measures")
LEAST_KEPT = 0.5  # with fewer of its beats left, an average no longer describes the record
AVERAGES = ("average_beat", "average_beat_sd", "class_average_beat", "period_average_beat")
SET_ASIDE = (*(f"automatic_{name}" for name in AVERAGES), "automatic_waveform")
MOSTLY_CORRECTED = "most of the averaged beats have been taken out; it needs measures.keep_leads"
LOG_COPY = "correction_log"
# The variables and attributes that only a corrected record has.
OF_CORRECTIONS = (
    *(each.name for each in fields(Changes)),
    *SET_ASIDE,
    *("automatic", "automatic_notes", "automatic_other_shape"),
    *(LOG_COPY, "edited_marks", "last_edit"),
)

Measured = tuple[dict[str, Column], dict[str, Any], dict[str, float]]


def corrections_key(log: Log) -> str:
    """A digest of the log, and of the code that applies it."""
    return digest(log.revision, code_of(corrected)) if log.entries else ""


def corrected(label: Label, record: Dataset, log: Log, quickly: bool = False) -> Dataset:
    """The record with the log's edits applied. Its scores stay those of the automatic beats.

    Args:
        label: The record's label, in which a twin is looked up.
        record: The result as it is stored, corrected or not.
        log: Its corrections.
        quickly: A long record keeps its stored waveform, windows and slower measures, so that no
            signal is read.
    """
    key = corrections_key(log)
    if record.attrs.get("corrections_key", "") == key:
        return record
    automatic, before = Automatic(record), automatic_row(record)
    applied = automatic.applied(log)
    heart, changes = apply_edits(automatic.beats, applied)
    quickly = quickly and len(cut(heart.duration_s)) > 1
    if "leads_without_mother" in record and not quickly:
        columns, measured, numbers = _measured_with_signals(label, record, heart, changes)
    else:
        columns, measured, numbers = _measured_from_beats(record, heart, changes, quickly)
    columns |= columns_of(heart)
    marks = chosen_marks(automatic, applied)
    if marks and "average_beat" in columns:
        changed, intervals = with_chosen_marks(
            marks, columns, measured, before.attributes() | numbers
        )
        measured, numbers = measured | changed, numbers | intervals

    edits = sum(each.kind != "reviewed" for each in applied)
    review = next((each for each in reversed(applied) if each.kind == "reviewed"), None)
    notes = list(_notes(edits, review, log, automatic))
    described, noted = _described(record, before, heart, notes, is_edited=edits > 0)
    state = described | {
        "status": heart.status,
        "corrections": edits,
        "reviewed_at": review.made_at if review else "",
        "corrections_key": key,
        "outdated": record.attrs.get("outdated", False),
    }
    row = row_from(before.attributes() | numbers | state)
    kept = {n: v for n, v in record.attrs.items() if n not in FIELDS and n not in OF_CORRECTIONS}
    attrs = kept | measured | row.attributes() | noted
    if log.entries:
        attrs["automatic"] = json.dumps(before.attributes())
        attrs[LOG_COPY] = json.dumps([vars(entry) for entry in log.entries])
    lasting = [each for each in log.entries if not gives_way(each.kind, each.author)]
    if lasting:
        attrs["last_edit"] = lasting[-1].id
    if edits:
        title = "Times of the method's beats of another shape"
        odd = Column(("automatic_other_shape",), _of_another_shape(record), "s", title)
        columns |= columns_of(changes) | {"automatic_other_shape": odd}
    return record.amended(in_unit(columns, unit_of(attrs)), OF_CORRECTIONS, attrs)


def automatic_row(record: Dataset) -> Row:
    """The record's row before any correction."""
    attrs = record.attrs
    return row_from(json.loads(attrs["automatic"]) if "automatic" in attrs else attrs)


def _described(
    record: Dataset, before: Row, heart: FetalHeart, notes: list[Note], is_edited: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    """The row's message and codes, and the attributes with the notes. ``notes`` are on the edits.

    The method's notes on an ECG stay. Those on a trace's faults are made again.
    """
    stored = json.loads(record.attrs.get("automatic_notes", record.attrs["notes"]))
    of_method = [each for each in stored if each["code"] in note_codes(before)]
    if is_edited and heart.is_trace:
        others = (each for each in notes_from(of_method) if each.code not in FAULT_CODES)
        notes = [*notes, *others, *notes_on_faults(heart)]
        reason = "" if heart.status == OK else record.attrs["reason"]
        message = " ".join([reason, *sentences(notes, spell=as_flag)]).strip()
        row = {"message": message, "note_codes": codes_of(notes)}
        lists = {"notes": notes_as_json(notes), "automatic_notes": of_method}
    else:
        said = before.message
        said = f"The method noted: {said}" if is_edited and said else said
        row = {
            "message": " ".join([*sentences(notes), said]).strip(),
            "note_codes": f"{codes_of(notes)} {before.note_codes}".strip(),
        }
        lists = {"notes": notes_as_json(notes) + of_method}
    return row, {name: json.dumps(each) for name, each in lists.items()}


def _measure(record: Dataset, heart: FetalHeart, changes: Changes) -> Callable[..., Measures]:
    """`measure` for the corrected beats, with the other inputs and settings of the run."""
    settings = MeasureSettings(**json.loads(record.attrs["settings"]).get("measures", {}))
    limit = record.attrs.get("acceleration_limit", EXCURSION_BPM)
    given = heart, uterus_of(record), limit
    return partial(measure, *given, settings=settings, chosen_labels=changes.chosen_label)


def _measured_with_signals(
    label: Label, record: Dataset, heart: FetalHeart, changes: Changes
) -> Measured:
    twin, segments = None, cut(heart.duration_s)
    name = label.twin_of(row_from(record.attrs))
    if name:
        twin = from_beats(label.open_record(name)["fetal_beat_time"], heart.duration_s)
    spans = (segment.samples(WORKING_HZ) for segment in segments)
    waveforms = (Waveform(record.read("leads_without_mother", s.start, s.stop)) for s in spans)
    measures = _measure(record, heart, changes)(segments, waveforms, twin)
    return columns_of(measures), measure_attributes(measures), measures.numbers


def _of_another_shape(record: Dataset) -> Floats:
    """The times of the beats labelled ``other_shape`` before any correction."""
    if "automatic_other_shape" in record:
        return record["automatic_other_shape"]
    return record["fetal_beat_time"][record["fetal_beat_label"] == "other_shape"]


def _measured_from_beats(
    record: Dataset, heart: FetalHeart, changes: Changes, quickly: bool
) -> Measured:
    is_odd = np.isin(heart.fetal_beat_time, _of_another_shape(record))
    measures = _measure(record, heart, changes)(other_shape=is_odd, quickly=quickly)
    averaged = changes.automatic_beat_time
    share = share_matched(averaged, heart.fetal_beat_time) if averaged.size else 1
    columns, attrs, numbers = stored_waveform(record, share, measures.missing)
    columns |= {n: each for n, each in columns_of(measures).items() if n not in OF_THE_WAVEFORM}
    numbers |= {n: each for n, each in measures.numbers.items() if n not in OF_THE_WAVEFORM}
    return columns, attrs, numbers


def _notes(edits: int, review: Correction | None, log: Log, automatic: Automatic) -> Iterator[Note]:
    if edits:
        yield Note("corrected", {"count": edits})
    if review and review.beats_key != automatic.beats_key:
        yield Note("changed_since_review")
    obstacles = automatic.obstacles(log)
    held_back = Counter(obstacles[each.id] for each in log.standing if each.id in obstacles)
    for why, count in held_back.items():
        yield Note("edits_not_applied", {"count": count, "why": why})


def chosen_marks(automatic: Automatic, applied: Iterable[Correction]) -> dict[str, float | None]:
    """The latest edit of each mark, in seconds from this result's R peaks; None if removed."""
    return {
        edit.name: edit.time_s - automatic.delay_since(edit) if edit.kind == "mark" else None
        for edit in applied
        if edit.kind in ("mark", "unmark")
    }


def automatic_waveform(attrs: Mapping[str, Any]) -> dict[str, str]:
    """The automatic wave marks and reasons for missing measures, before any correction."""
    own = {name: attrs[name] for name in OF_THE_METHOD}
    return json.loads(attrs.get("automatic_waveform", "{}")) or own


def with_chosen_marks(
    chosen: ChosenMarks,
    columns: Mapping[str, Column],
    attrs: Mapping[str, Any],
    numbers: Mapping[str, float],
) -> tuple[dict[str, Any], dict[str, float]]:
    """The attributes and the numbers that change with these marks."""
    marks, missing = (json.loads(attrs[name]) for name in OF_THE_METHOD)
    known = (name for name in INTERVALS if not isnan(numbers.get(name, np.nan)))
    values = {name: (numbers[name], numbers.get(f"{name}_sd", np.nan)) for name in known}
    beat, labels, intervals = (
        np.asarray(columns[name].values)
        for name in ("average_beat", "fetal_beat_label", "fetal_interval")
    )
    interval_s = finite_statistic(np.median, intervals[labels == usual_label(labels)])
    found = with_marks(Delineation(marks, values, missing), chosen, beat, interval_s)
    changed = {
        "automatic_waveform": automatic_waveform(attrs),
        "edited_marks": chosen,
        "wave_marks": found.marks,
        "missing_measures": found.missing,
    }
    return {name: json.dumps(each) for name, each in changed.items()}, found.numbers()


def stored_waveform(
    record: Dataset, kept_share: float, missing: dict[str, str]
) -> tuple[dict[str, Column], dict[str, Any], dict[str, float]]:
    """The stored waveform's variables and attributes, and the measures that become NaN.

    If too few of its beats are kept, it is blanked, and saved as ``automatic_*`` in case the edits
    are withdrawn. ``missing`` has the reasons for the other missing measures.
    """
    attrs = automatic_waveform(record.attrs)
    places = {n: f"automatic_{n}" if f"automatic_{n}" in record else n for n in AVERAGES}
    columns = {name: record.column(place) for name, place in places.items() if place in record}
    missing = {name: why for name, why in missing.items() if name not in WAVEFORM_MEASURES}
    if kept_share >= LEAST_KEPT:
        causes = json.loads(attrs["missing_measures"])
        missing |= {name: why for name, why in causes.items() if name in WAVEFORM_MEASURES}
        return columns, attrs | {"missing_measures": json.dumps(missing)}, {}
    blank = {n: replace(c, values=np.asarray(c.values) * nan) for n, c in columns.items()}
    shown = [name for name in WAVEFORM_MEASURES if MEASURES[name].group]
    attrs = {
        "automatic_waveform": json.dumps(attrs),
        "wave_marks": "{}",
        "missing_measures": json.dumps(missing | dict.fromkeys(shown, MOSTLY_CORRECTED)),
    }
    numbers = dict.fromkeys(WAVEFORM_MEASURES, nan)
    return blank | {f"automatic_{name}": each for name, each in columns.items()}, attrs, numbers
