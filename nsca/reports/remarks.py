"""A record's message, sentence by sentence, each with the times that it is about."""

import json
from dataclasses import dataclass

from nsca.storage.corrections.applying import automatic_row
from nsca.storage.store.catalog import OK
from nsca.storage.store.conversion import notes_from
from nsca.storage.store.datasets import Dataset
from nsca_core.errors import as_flag
from nsca_core.pipeline.notes import Note
from nsca_core.pipeline.wording import MOST_NAMED, SENTENCES, clock, sentences

MOST_PLACES = 2  # of a sentence that names no times itself


@dataclass(frozen=True)
class Place:
    time_s: float
    lead: int | None = None


@dataclass(frozen=True)
class Remark:
    """A sentence whose text includes the time of each of its ``places``."""

    text: str
    places: tuple[Place, ...] = ()


def remarks_of(record: Dataset) -> list[Remark]:
    """The rest of the message, such as why there are no beats, then a remark per kind of note."""
    by_sentence: dict[str, list[Note]] = {}
    notes, leads = notes_from(json.loads(record.attrs.get("notes", "[]"))), record["lead"].tolist()
    kinds: dict[object, list[Note]] = {}
    for note in notes:
        kinds.setdefault(note.lead is not None or (note.code, repr(note.values)), []).append(note)
    for alike in kinds.values():
        by_sentence.setdefault(sentences(alike, leads, as_flag)[0], []).extend(alike)
    has_more = "notes" not in record.attrs or automatic_row(record).status != OK
    rest = record.attrs["message"].replace("The method noted:", "") if has_more else ""
    for sentence in by_sentence:
        rest = rest.replace(sentence, "")
    remarks = [Remark(" ".join(rest.split())), *(_remark(*each) for each in by_sentence.items())]
    return [remark for remark in remarks if remark.text]


def _remark(sentence: str, notes: list[Note]) -> Remark:
    has_times = "{times}" in SENTENCES.get(notes[0].code, "")
    placed = (note for note in notes if note.span_s or has_times)
    found = (Place(note.span_s[0] if note.span_s else 0, note.lead) for note in placed)
    places = list({clock(p.time_s): p for p in sorted(found, key=lambda p: p.time_s)}.values())
    if has_times or not places:
        return Remark(sentence, tuple(places[:MOST_NAMED]))
    times = ", ".join(clock(place.time_s) for place in places[:MOST_PLACES])
    later = " and later" * (len(places) > MOST_PLACES)
    return Remark(f"{sentence} From {times}{later}.", tuple(places[:MOST_PLACES]))
