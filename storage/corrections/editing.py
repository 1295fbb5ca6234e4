"""Making corrections: edits are checked against their record, and logged with their author."""

import getpass
from collections.abc import Sequence

import numpy as np

from nsca.storage.corrections.applying import automatic_beats, beats_key, obstacle
from nsca.storage.corrections.log import Correction, Log, amend_log
from nsca.storage.store.catalog import timestamp
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca_core.arrays import Floats
from nsca_core.errors import BadSettings
from nsca_core.measures.scoring import TOLERANCE_S
from nsca_core.pipeline.edits import REFRACTORY_S, Edit, apply_edits
from nsca_core.signals.windows import in_spans

LANDMARKS = 16  # beats that identify a twin; each matches the other twin with a chance of 1 in 4


def add_edits(
    label: Label,
    record: Dataset,
    edits: Sequence[Edit],
    author: str | None = None,
    undo: int = 0,
    revision: str | None = None,
) -> Log:
    """Withdraw the last ``undo`` edits, and add these. Either all of that is saved, or none."""
    attrs, automatic = record.attrs, automatic_beats(record)
    found = automatic.fetal_beat_time
    is_twin = attrs.get("fetuses", 1) > 1 and found.size > 0
    landmarks = found[np.linspace(0, found.size - 1, LANDMARKS * is_twin).astype(int)]
    origin = {
        "author": author or default_author(),
        "made_at": timestamp(),
        "content_key": attrs["content_key"],
        "duration_s": attrs["duration"],
        "beats_key": beats_key(found),
        "landmarks_s": tuple(landmarks.round(3).tolist()),
    }

    def change(log: Log) -> list[Correction]:
        if not 0 <= undo <= len(log.entries):
            raise BadSettings(f"{log.record} has {len(log.entries)} edits that could be undone.")
        entries = list(log.entries[: len(log.entries) - undo])
        applied = [entry for entry in entries if not obstacle(entry, attrs, found)]
        for edit in edits:
            _check_times(edit, attrs["duration"])
            if edit.kind in ("add", "remove", "move"):
                now, changes = apply_edits(automatic, applied)
                unusable = np.column_stack([changes.unusable_start, changes.unusable_end])
                _check_beat(edit, now.fetal_beat_time, unusable)
            entries.append(Correction(**vars(edit), **origin))
            applied.append(entries[-1])
        return entries

    return amend_log(label.store, label.name, attrs["record"], change, revision)


def default_author() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # an account without a name, as in some containers
        return "unknown"


def _check_times(edit: Edit, duration_s: float) -> None:
    for time_s in (edit.time_s, edit.until_s, *edit.beats_s):
        if not 0 <= time_s <= duration_s:
            raise BadSettings(
                f"{time_s:g} s lies outside the record, which lasts {duration_s:g} s. "
                "Give times in seconds from its first sample."
            )
    if edit.kind in ("unusable", "beats") and edit.until_s <= edit.time_s:
        raise BadSettings(f"The stretch from {edit.time_s:g} s must end after it starts.")
    if (close := np.flatnonzero(np.diff(edit.beats_s) < REFRACTORY_S)).size:
        raise BadSettings(
            f"Two beats at {edit.beats_s[close[0]]:g} s are under {REFRACTORY_S:g} s apart. "
            "Remove one of them."
        )


def _check_beat(edit: Edit, beats: Floats, unusable: Floats) -> None:
    if edit.kind != "add" and not np.any(np.abs(beats - edit.time_s) <= TOLERANCE_S):
        raise BadSettings(f"There is no beat at {edit.time_s:g} s. Give the time of a fetal beat.")
    place_s = edit.time_s if edit.kind == "add" else edit.until_s
    if edit.kind != "remove" and in_spans(np.array([place_s]), unusable).any():
        raise BadSettings(f"{place_s:g} s is marked as unusable. Undo that first.")
