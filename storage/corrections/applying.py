"""A stored result with its corrections applied, in memory."""

import json
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from nsca.storage.code_digest import code_of
from nsca.storage.corrections.belonging import Automatic, share_matched
from nsca.storage.corrections.log import RECOVERED, Correction, Log
from nsca.storage.corrections.marks import chosen_marks, marked
from nsca.storage.corrections.waveforms import SET_ASIDE, stored_waveform
from nsca.storage.digest import digest
from nsca.storage.store.arrays import Column
from nsca.storage.store.catalog import FIELDS, Row, codes_of, row_from
from nsca.storage.store.conversion import columns_of, in_unit
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.records import (
    beat_count,
    measure_attributes,
    notes_as_json,
    unit_of,
    uterus_of,
)
from nsca.storage.store.results import Label
from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.measures.episodes import EXCURSION_BPM
from nsca_core.pipeline.edits import Changes, apply_edits
from nsca_core.pipeline.measures import OF_THE_WAVEFORM, Measures, measure
from nsca_core.pipeline.notes import Note
from nsca_core.pipeline.stitch import Stitched, from_beats
from nsca_core.pipeline.waveform import Waveform
from nsca_core.pipeline.wording import sentences
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import cut

# The variables and attributes that only a corrected record has.
OF_CORRECTIONS = (
    *(each.name for each in fields(Changes)),
    *(*SET_ASIDE, "automatic", "automatic_other_shape", "edited_marks", "last_edit"),
)

Measured = tuple[dict[str, Column], dict[str, Any], dict[str, float]]


def corrections_key(log: Log) -> str:
    """A digest of the log, and of the code that applies it."""
    return digest(log.revision, code_of(corrected)) if log.entries else ""


def corrected(label: Label, record: Dataset, log: Log, quickly: bool = False) -> Dataset:
    """The record with the log's edits applied. Its scores stay those of the automatic beats.

    With ``quickly``, a long record keeps its stored waveform, windows and slower measures of
    variability, so no signal is read.
    """
    if record.attrs.get("corrections_key", "") == (key := corrections_key(log)):
        return record
    automatic, before = Automatic(record), automatic_row(record)
    obstacles, applied = automatic.obstacles(log), automatic.applied(log)
    whole, changes = apply_edits(automatic.beats, applied)
    quickly &= len(cut(whole.duration_s)) > 1
    if "leads_without_mother" in record and not quickly:
        columns, measured, numbers = _measured_with_signals(label, record, whole, changes)
    else:
        columns, measured, numbers = _measured_from_beats(record, whole, changes, quickly)
    columns |= columns_of(whole)
    if (chosen := chosen_marks(automatic, applied)) and "average_beat" in columns:
        changed, intervals = marked(chosen, columns, measured, before.attributes() | numbers)
        measured, numbers = measured | changed, numbers | intervals

    edits = sum(each.kind != "reviewed" for each in applied)
    review = next((each for each in reversed(applied) if each.kind == "reviewed"), None)
    held_back = [obstacles[each.id] for each in log.standing if each.id in obstacles]
    notes = list(_notes(edits, review, held_back, automatic.beats_key))
    noted = f"The method noted: {before.message}" if edits and before.message else before.message
    state = {
        "status": whole.status,
        "fetal_beat_count": beat_count(whole),
        "message": " ".join([*sentences(notes), noted]).strip(),
        "note_codes": f"{codes_of(notes)} {before.note_codes}".strip(),
        "corrections": edits,
        "reviewed_at": review.made_at if review else "",
        "corrections_key": key,
        "outdated": record.attrs.get("outdated", False),
    }
    row = row_from(before.attributes() | numbers | state)
    kept = {n: v for n, v in record.attrs.items() if n not in FIELDS and n not in OF_CORRECTIONS}
    attrs = kept | measured | row.attributes()
    if stored := record.attrs.get("notes"):  # a result of an earlier release has none
        of_method = [n for n in json.loads(stored) if n["code"] in before.note_codes.split()]
        attrs["notes"] = json.dumps(notes_as_json(notes) + of_method)
    if log.entries:
        attrs["automatic"] = json.dumps(before.attributes())
    if last_edit := _last_edit(log, obstacles):
        attrs["last_edit"] = last_edit
    if edits:
        title = "Times of the method's beats of another shape"
        odd = Column(("automatic_other_shape",), _of_another_shape(record), "s", title)
        columns |= columns_of(changes) | {"automatic_other_shape": odd}
    return record.amended(in_unit(columns, unit_of(attrs)), OF_CORRECTIONS, attrs)


def automatic_row(record: Dataset) -> Row:
    """The record's row before any correction."""
    attrs = record.attrs
    return row_from(json.loads(attrs["automatic"]) if "automatic" in attrs else attrs)


def _last_edit(log: Log, held_back: Container[str]) -> str:
    """The id of the last entry that the result reflects, by which a stale log is detected.

    Recovered edits are skipped, so that the original log still passes if it is restored.
    """
    own = log.concerning([each for each in log.edits if each.id not in held_back])
    made = {each.id for each in own if each.author != RECOVERED}
    return next((e.id for e in reversed(log.entries) if e.id in made or e.kind == "recover"), "")


def _measure(record: Dataset, whole: Stitched, changes: Changes) -> Callable[..., Measures]:
    """`measure` for the corrected beats, with the other inputs and settings of the run."""
    settings = MeasureSettings(**json.loads(record.attrs["settings"]).get("measures", {}))
    limit = record.attrs.get("acceleration_limit", EXCURSION_BPM)
    given = whole, uterus_of(record), limit
    return partial(measure, *given, settings=settings, chosen_labels=changes.chosen_label)


def _measured_with_signals(
    label: Label, record: Dataset, whole: Stitched, changes: Changes
) -> Measured:
    twin, segments = None, cut(whole.duration_s)
    if name := label.twin_of(row_from(record.attrs)):
        twin = from_beats(label.open_record(name)["fetal_beat_time"], whole.duration_s)
    spans = (segment.samples(WORKING_HZ) for segment in segments)
    waveforms = (Waveform(record.read("leads_without_mother", s.start, s.stop)) for s in spans)
    measures = _measure(record, whole, changes)(segments, waveforms, twin)
    return columns_of(measures), measure_attributes(measures), measures.numbers


def _of_another_shape(record: Dataset) -> Floats:
    """The times of the beats labelled ``other_shape`` before any correction."""
    if "automatic_other_shape" in record or "fetal_beat_label" not in record:
        return record.get("automatic_other_shape")
    return record["fetal_beat_time"][record["fetal_beat_label"] == "other_shape"]


def _measured_from_beats(
    record: Dataset, whole: Stitched, changes: Changes, quickly: bool
) -> Measured:
    is_odd = np.isin(whole.fetal_beat_time, _of_another_shape(record))
    measures = _measure(record, whole, changes)(other_shape=is_odd, quickly=quickly)
    averaged = changes.automatic_beat_time
    share = share_matched(averaged, whole.fetal_beat_time) if averaged.size else 1
    columns, attrs, numbers = stored_waveform(record, share, measures.missing)
    columns |= {n: each for n, each in columns_of(measures).items() if n not in OF_THE_WAVEFORM}
    numbers |= {n: each for n, each in measures.numbers.items() if n not in OF_THE_WAVEFORM}
    return columns, attrs, numbers


def _notes(
    edits: int, review: Correction | None, obstacles: Sequence[str], beats_key: str
) -> Iterator[Note]:
    if edits:
        yield Note("corrected", {"count": edits})
    if review and review.beats_key != beats_key:
        yield Note("changed_since_review")
    for why in dict.fromkeys(obstacles):
        yield Note("edits_not_applied", {"count": obstacles.count(why), "why": why})
