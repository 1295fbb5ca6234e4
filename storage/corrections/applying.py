"""A stored result with its corrections applied, in memory."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from math import isclose
from typing import Any

import numpy as np

from nsca.errors import Damaged
from nsca.storage.corrections.log import Correction, Log
from nsca.storage.digest import digest
from nsca.storage.store.catalog import FIELDS, Row, codes_of, row_from
from nsca.storage.store.conversion import columns_of
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.records import measure_attributes, notes_as_json
from nsca.storage.store.results import Label
from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.measures.delineation import INTERVALS
from nsca_core.measures.scoring import score
from nsca_core.pipeline.edits import Changes, apply_edits
from nsca_core.pipeline.measures import OF_THE_WAVEFORM, Measures, measure
from nsca_core.pipeline.notes import Note
from nsca_core.pipeline.stitch import Stitched, from_beats
from nsca_core.pipeline.waveform import Waveform
from nsca_core.pipeline.wording import sentences
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import Segment, cut
from nsca_core.signals.windows import in_spans


def corrected(label: Label, record: Dataset, log: Log, quickly: bool = False) -> Dataset:
    """The record with the log's edits applied. Its scores stay those of the automatic beats.

    With ``quickly``, a long record keeps its stored waveform measures, so no signal is read.
    """
    if not log.exists or record.attrs.get("corrections_key", "") == log.revision:
        return record
    automatic, segments = automatic_beats(record), cut(record.attrs["duration"])
    obstacles = [obstacle(each, record.attrs, automatic.fetal_beat_time) for each in log.entries]
    applied = [each for each, why in zip(log.entries, obstacles, strict=True) if not why]
    whole, changes = apply_edits(automatic, applied)
    if "leads_without_mother" not in record or (quickly and len(segments) > 1):
        segments = []
    measures = _remeasure(label, record, whole, segments)

    columns, attrs = columns_of(whole) | columns_of(measures), measure_attributes(measures)
    numbers = measures.numbers | {"fetal_beat_count": float(whole.fetal_beat_time.size)}
    if not segments:
        columns = {name: each for name, each in columns.items() if name not in OF_THE_WAVEFORM}
        numbers = {name: each for name, each in numbers.items() if name not in OF_THE_WAVEFORM}
        attrs = _with_stored_waveform(record, measures)
    before = automatic_row(record)
    edits = sum(each.kind != "reviewed" for each in applied)
    review = next((each for each in reversed(applied) if each.kind == "reviewed"), None)
    notes = list(_notes(edits, review, obstacles, automatic.fetal_beat_time))
    noted = f"The method noted: {before.message}" if edits and before.message else before.message
    state = {
        "status": whole.status,
        "message": " ".join([*sentences(notes), noted]).strip(),
        "note_codes": f"{codes_of(notes)} {before.note_codes}".strip(),
        "corrections": edits,
        "reviewed_at": review.made_at if review else "",
        "corrections_key": log.revision,
    }
    row = row_from(before.attributes() | numbers | state)
    kept = {n: v for n, v in record.attrs.items() if n not in FIELDS and n != "automatic"}
    attrs = kept | attrs | {n: v for n, v in row.attributes().items() if n != "outdated"}
    if stored := record.attrs.get("notes"):  # a result of an earlier release has none
        of_method = [n for n in json.loads(stored) if n["code"] in before.note_codes.split()]
        attrs["notes"] = json.dumps(notes_as_json(notes) + of_method)
    if log.entries:
        attrs["automatic"] = json.dumps(before.attributes())
    if edits:
        columns |= columns_of(changes)
    return record.amended(columns, [each.name for each in fields(Changes)], attrs)


def automatic_row(record: Dataset) -> Row:
    """The record's row before any correction."""
    attrs = record.attrs
    return row_from(json.loads(attrs["automatic"]) if "automatic" in attrs else attrs)


def automatic_beats(record: Dataset) -> Stitched:
    prefix = "automatic" if "automatic_beat_time" in record else "fetal"
    return Stitched(
        record[f"{prefix}_beat_time"],
        record[f"{prefix}_beat_confidence"],
        record[f"{prefix}_interval"],
        record["maternal_beat_time"],
        record["maternal_interval"],
        record.attrs["duration"],
        leads=len(record["lead_fault"]),
    )


def beats_key(beats: Floats) -> str:
    return digest(beats.round(3).tolist())


def obstacle(entry: Correction, attrs: Mapping[str, Any], automatic: Floats) -> str:
    """Why a correction doesn't fit the result with these attributes and beats; empty if it does."""
    if entry.content_key != attrs["content_key"]:
        return "the recording has changed since"
    if not isclose(entry.duration_s, attrs["duration"], abs_tol=0.02):
        return "the recording is now read at another sampling rate"
    if entry.landmarks_s:
        nearby = automatic[in_spans(automatic, np.array(entry.landmarks_s)[:, None] + [-1, 1])]
        if score(nearby, np.array(entry.landmarks_s)).se <= 50:
            return "this result now follows the other twin"
    return ""


def edit_table(record: Dataset, log: Log) -> dict[str, list[Any]]:
    """The log's entries as columns. A time that an edit doesn't have is NaN."""
    automatic, entries = automatic_beats(record).fetal_beat_time, log.entries
    with_end = ("move", "unusable", "beats")
    return {
        "kind": [each.kind for each in entries],
        "time_s": [np.nan if each.kind == "reviewed" else each.time_s for each in entries],
        "until_s": [each.until_s if each.kind in with_end else np.nan for each in entries],
        "author": [each.author for each in entries],
        "made_at": [each.made_at for each in entries],
        "applied": [not obstacle(each, record.attrs, automatic) for each in entries],
    }


def _remeasure(
    label: Label, record: Dataset, whole: Stitched, segments: Sequence[Segment]
) -> Measures:
    settings = MeasureSettings(**json.loads(record.attrs["settings"]).get("measures", {}))
    if not segments:
        ectopic = np.empty(0)
        if "fetal_beat_label" in record:
            ectopic = record["fetal_beat_time"][record["fetal_beat_label"] == "other_shape"]
        other_shape = np.isin(whole.fetal_beat_time, ectopic)
        return measure(whole, [], [], settings=settings, other_shape=other_shape)
    twin = None
    if name := row_from(record.attrs).other_twin:
        with suppress(Damaged):  # only one of the two was asked for
            twin = from_beats(label.open_record(name)["fetal_beat_time"], whole.duration_s)
    spans = (segment.samples(WORKING_HZ) for segment in segments)
    waveforms = (Waveform(record.read("leads_without_mother", s.start, s.stop)) for s in spans)
    return measure(whole, segments, waveforms, twin, settings=settings)


def _with_stored_waveform(record: Dataset, measures: Measures) -> dict[str, str]:
    stored = json.loads(record.attrs.get("missing_measures", "{}"))
    missing = {name: why for name, why in measures.missing.items() if name not in INTERVALS}
    missing |= {name: why for name, why in stored.items() if name in INTERVALS}
    return {"missing_measures": json.dumps(missing)}


def _notes(
    edits: int, review: Correction | None, obstacles: list[str], automatic: Floats
) -> Iterator[Note]:
    if edits:
        yield Note("corrected", {"count": edits})
    if review and review.beats_key != beats_key(automatic):
        yield Note("changed_since_review")
    for why in dict.fromkeys(filter(None, obstacles)):
        yield Note("edits_not_applied", {"count": obstacles.count(why), "why": why})
