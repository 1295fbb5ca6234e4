"""What earlier releases stored, brought up to date as it is read. Nothing here writes.

A measure that a release didn't give stays absent. Each step looks for what it adds, and not at the
release's number, since a correction rewrites only a part of a result.
"""

import json
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import asdict
from math import nan
from typing import Any

import numpy as np

from nsca.digests import digest
from nsca.storage.store.conversion import notes_from
from nsca.storage.store.datasets import Column, Dataset, texts
from nsca_core.arrays import Floats
from nsca_core.edits import Edit
from nsca_core.errors import as_flag
from nsca_core.findings.wording import sentences
from nsca_core.measures.heart import FAILED, OK
from nsca_core.measures.monitor_faults import Fault
from nsca_core.signals.windows import in_spans
from nsca_core.stages.inputs import ECG

NOT_GIVEN = "the release that made this result did not give it"
UNLABELLED = "not_labelled"
RECOVERED = "(recovered)"  # the author of edits that were rebuilt from a result's beats
ID_LENGTH = 12
WARNINGS_IN_WORDS = {
    "edits_not_applied": "kept but not applied",
    "second_fetus": "A second fetal heart was found",
}
SETTINGS_AFTER_1_0 = {
    "measures": "least_confidence keep_leads band_edges_hz window_s",
    "score": "tolerance_s",
    "peaks": "has_mother",
    "beats": "fetuses",
    "ingest": "recorded_at encoding start_s stop_s age_from_header decimal maternal uterine gain",
}

Attributes = dict[str, Any]


def row(stored: Mapping[str, Any]) -> Attributes:
    """Before release 1.2, every record was an ECG, and its notes were only in its message."""
    attrs = dict(stored)
    if "note_codes" not in attrs:
        message = attrs.get("message", "")
        codes = (code for code, words in WARNINGS_IN_WORDS.items() if words in message)
        attrs["note_codes"] = " ".join(codes)
    if attrs["status"] != FAILED:
        attrs.setdefault("record_kind", ECG)
    return attrs


def record(dataset: Dataset) -> None:
    """Give a result, in memory, the attributes and variables that its readers rely on."""
    attrs = dataset.attrs = row(dataset.attrs)
    for name in ("wave_marks", "missing_measures"):
        attrs.setdefault(name, "{}")
    attrs.setdefault("notes", "[]")
    if "reason" not in attrs:
        attrs["reason"] = _reason(dataset)
    beats, episodes = dataset.length("fetal_beat_time"), dataset.length("episode_kind")
    if "fetal_beat_label" not in dataset:
        labels = texts([UNLABELLED] * beats)
        dataset.add("fetal_beat_label", Column(("fetal_beat",), labels, "1", NOT_GIVEN))
    for name, units in {"depth": "bpm", "area": "1", "nadir": "s", "lag": "s"}.items():
        if f"episode_{name}" not in dataset:
            unknown = np.full(episodes, nan)
            dataset.add(f"episode_{name}", Column(("episode",), unknown, units, NOT_GIVEN))
    if "episode_timing" not in dataset:
        dataset.add("episode_timing", Column(("episode",), texts([""] * episodes), "1", NOT_GIVEN))
    is_corrected_trace = "unusable_start" in dataset and "monitor_fault" in dataset
    if is_corrected_trace and "automatic_fault" not in dataset:
        # In release 1.2, only a sample with no fault was marked as unusable.
        faults = np.where(dataset["monitor_fault"] == Fault.UNUSABLE, 0, dataset["monitor_fault"])
        dataset.add("automatic_fault", Column(("rate_time",), faults, "1", NOT_GIVEN))


def _reason(dataset: Dataset) -> str:
    """Up to release 1.2, the reason was only in the message: it is what the notes leave of that."""
    automatic = json.loads(dataset.attrs.get("automatic", "{}")) or dataset.attrs
    notes = notes_from(json.loads(dataset.attrs["notes"]))
    if automatic["status"] == OK and notes:
        return ""
    rest = automatic["message"]
    for sentence in sentences(notes, dataset["lead"].tolist(), as_flag):
        rest = rest.replace(sentence, "")
    return " ".join(rest.split())


def without_later_defaults(settings: Attributes, defaults: Attributes) -> Attributes:
    """Settings as release 1.0 knew them, plus any later ones that are set: its keys stay valid."""
    kept = {group: dict(values) for group, values in settings.items()}
    for group, names in SETTINGS_AFTER_1_0.items():
        for name in names.split():
            if kept[group][name] == defaults[group][name]:
                del kept[group][name]
    return {group: values for group, values in kept.items() if values}


def sheet(stored: Attributes, reserved: Container[str]) -> Attributes:
    """A label's copy of its sheet. A column gets ``sheet_`` if its name has since been reserved."""
    names = {name: f"sheet_{name}" if name in reserved else name for name in stored["columns"]}
    renamed = {
        part: {names[name]: each for name, each in stored[part].items()}
        for part in ("columns", "titles")
    }
    return {"inherited": {}} | stored | renamed


def with_checksum(sheet: Attributes) -> Attributes:
    """Release 1.1 wrote none for its copy of a sheet."""
    return {"checksum": digest(sheet)} | sheet


def log_entry(stored: Attributes, position: int) -> Attributes:
    """Release 1.1 gave edits no id, landmarks only for twins, and didn't check the author."""
    if "id" in stored:
        return stored
    return stored | {
        "id": digest(position, stored)[:ID_LENGTH],
        "of_twins": bool(stored["landmarks_s"]),
        "beside_twin": bool(stored["landmarks_s"]),
        "author": str(stored["author"]).encode(errors="replace").decode(),
    }


def with_landmarks(entry: Attributes, origin: Mapping[str, Any]) -> Attributes:
    """An edit of release 1.1 with the landmarks that it lacks, while its result is still there."""
    if entry.get("beats_key") == origin["beats_key"] and not entry["landmarks_s"]:
        return entry | {"landmarks_s": origin["landmarks_s"]}
    return entry


def rebuilt_log(
    result: Dataset, automatic_beats: Floats, origin: Mapping[str, Any], in_force: Iterable[str]
) -> Iterator[Attributes]:
    """Entries that reproduce a corrected result. Up to release 1.2, it held no copy of its log.

    Args:
        result: The result, whose log is lost or is older than it.
        automatic_beats: The method's beats.
        origin: The fields by which an edit refers to that result.
        in_force: The ids of the edits that the log still has. They are withdrawn first.
    """
    attrs = result.attrs
    signature = {"author": RECOVERED, "made_at": attrs.get("reviewed_at") or attrs["processed_at"]}

    def id_of(*what: object) -> str:
        return digest(attrs["corrections_key"], what)[:ID_LENGTH]

    # This takes the id of the last lost entry, so that the original log passes if it is restored.
    yield {"kind": "recover", "target": "", "id": attrs.get("last_edit", "")} | signature
    for target in in_force:
        yield {"kind": "withdraw", "target": target, "id": id_of(target)} | signature
    for number, edit in enumerate(_reproducing_edits(result, automatic_beats)):
        yield {**asdict(edit), "id": id_of(number), **signature, **origin}


def superseded(edits: Iterable[str], made_at: str) -> Iterator[Attributes]:
    """Withdrawals of the edits with these ids, for which rebuilt ones stand."""
    for target in edits:
        own = digest(RECOVERED, target)[:ID_LENGTH]
        yield {
            "kind": "withdraw",
            "target": target,
            "id": own,
            "author": RECOVERED,
            "made_at": made_at,
        }


def gives_way(kind: str, author: str) -> bool:
    """Whether an entry is one of `rebuilt_log`, for which the original log can stand again."""
    return author == RECOVERED and kind != "recover"


def _reproducing_edits(result: Dataset, automatic_beats: Floats) -> Iterator[Edit]:
    if "fetal_beat_edited" in result:
        beats, edited = result["fetal_beat_time"], result["fetal_beat_edited"]
        unusable = np.column_stack([result["unusable_start"], result["unusable_end"]])
        if edited.size and edited.all():
            yield Edit("beats", 0.0, result.attrs["duration"], tuple(beats.tolist()))
        else:
            removed = np.setdiff1d(automatic_beats, beats[~edited])
            yield from (Edit("remove", at) for at in removed[~in_spans(removed, unusable)].tolist())
            yield from (Edit("add", at) for at in beats[edited].tolist())
        yield from (Edit("unusable", *span) for span in unusable.tolist())
        labelled = zip(beats.tolist(), result.get("chosen_label").tolist(), strict=False)
        yield from (Edit("label", at, name=label) for at, label in labelled if label)
    for name, lag_s in json.loads(result.attrs.get("edited_marks", "{}")).items():
        yield Edit("unmark", name=name) if lag_s is None else Edit("mark", lag_s, name=name)
    if result.attrs.get("reviewed_at"):
        yield Edit("reviewed")
