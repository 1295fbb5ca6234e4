"""Rebuilding edits from a corrected result, when its log is missing or out of date."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import (
    ID_LENGTH,
    RECOVERED,
    Correction,
    Event,
    Log,
    LogEntry,
    read_log,
)
from nsca.storage.digest import digest
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca_core.pipeline.edits import Edit
from nsca_core.signals.windows import in_spans


def log_of(label: Label, record: Dataset) -> Log:
    """The record's log, with lost edits recovered.

    The log is read after the record was opened, so that it is never the older of the two.
    """
    return recovered(read_log(label.store, label.name, record.attrs["record"]), record)


def has_lost_edits(log: Log, record: Dataset) -> bool:
    if not log.exists:
        return bool(record.attrs.get("corrections_key"))
    return "last_edit" in record.attrs and record.attrs["last_edit"] not in log.ids | log.moved


def recovered(log: Log, record: Dataset) -> Log:
    """The log, plus entries that reproduce the result if edits were lost. Authors are unknown."""
    if not has_lost_edits(log, record):
        return log
    automatic, attrs = Automatic(record), record.attrs
    signature = {"author": RECOVERED, "made_at": attrs.get("reviewed_at") or attrs["processed_at"]}

    def id_of(*what: object) -> str:
        return digest(attrs["corrections_key"], what)[:ID_LENGTH]

    entries: list[LogEntry] = [
        Event(kind="recover", id=attrs.get("last_edit", ""), **signature),  # with the lost id
        *(
            Event(kind="withdraw", target=edit.id, id=id_of(edit.id), **signature)
            for edit in automatic.applied(log)
        ),
        *(
            Correction(**vars(edit), id=id_of(number), **signature, **automatic.origin)
            for number, edit in enumerate(_reproducing_edits(record, automatic))
        ),
    ]
    return replace(log, entries=(*log.entries, *entries))


def _reproducing_edits(record: Dataset, automatic: Automatic) -> Iterator[Edit]:
    if "fetal_beat_edited" in record:
        beats, edited = record["fetal_beat_time"], record["fetal_beat_edited"]
        unusable = np.column_stack([record["unusable_start"], record["unusable_end"]])
        if edited.size and edited.all():
            yield Edit("beats", 0.0, record.attrs["duration"], tuple(beats.tolist()))
        else:
            removed = np.setdiff1d(automatic.beats.fetal_beat_time, beats[~edited])
            yield from (Edit("remove", at) for at in removed[~in_spans(removed, unusable)].tolist())
            yield from (Edit("add", at) for at in beats[edited].tolist())
        yield from (Edit("unusable", *span) for span in unusable.tolist())
        labelled = zip(beats.tolist(), record.get("chosen_label").tolist(), strict=False)
        yield from (Edit("label", at, name=label) for at, label in labelled if label)
    for name, lag_s in json.loads(record.attrs.get("edited_marks", "{}")).items():
        yield Edit("unmark", name=name) if lag_s is None else Edit("mark", lag_s, name=name)
    if record.attrs.get("reviewed_at"):
        yield Edit("reviewed")
