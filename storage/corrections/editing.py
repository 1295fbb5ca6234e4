"""Making corrections: edits are checked against their record, and logged with their author."""

import getpass
import json
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from nsca.errors import Conflict
from nsca.storage.corrections.applying import automatic_waveform, chosen_marks
from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Correction, Event, Log, LogEntry, amend_log, new_id
from nsca.storage.corrections.results import recovered
from nsca.storage.store.catalog import timestamp
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import kind_of
from nsca.storage.store.results import Label
from nsca_core.edits import NAMED, OF_A_STRETCH, REFRACTORY_S, Edit, EditedBeats
from nsca_core.errors import Argument, BadSettings
from nsca_core.measures.delineation import MARKS, merged, out_of_order
from nsca_core.measures.fetal_beat import LAGS_S
from nsca_core.measures.rhythm import LABELS
from nsca_core.stages.inputs import EHG, TRACE


def add_edits(
    label: Label,
    record: Dataset,
    edits: Sequence[Edit],
    author: str | None = None,
    *,
    undo: int = 0,
    withdraw: Sequence[str] = (),
    restore: Sequence[str] = (),
    revision: str | None = None,
    first_id: str | None = None,
) -> Log:
    """Change a record's log, and return it. Either all of the change is saved, or none.

    Args:
        label: The record's label.
        record: Its result, against which the edits are checked.
        edits: The edits to add, after any withdrawals and restorations.
        author: Who made them. By default, the user's login name.
        undo: The number of the latest edits to withdraw.
        withdraw: The ids of more edits to withdraw.
        restore: The ids of withdrawn edits to put back in force.
        revision: If given, the log must still have this revision.
        first_id: The id for the first new entry. A call that repeats one changes nothing.
    """
    automatic = Automatic(record)
    signature: dict[str, Any] = {"author": checked_author(author), "made_at": timestamp()}
    ids = chain([first_id or new_id()], iter(new_id, None))

    def change(stored: Log) -> Sequence[LogEntry]:
        log = recovered(stored, record)
        if first_id in log.ids:
            return log.entries
        if revision is not None and revision != log.revision:
            raise Conflict(f"{log.record} has been corrected elsewhere meanwhile.")
        events = [
            Event(
                kind="withdraw" if is_withdrawn else "restore",
                target=edit,
                id=next(ids),
                **signature,
            )
            for edit, is_withdrawn in _reversals(log, undo, withdraw, restore)
        ]
        log = Log(log.record, (*log.entries, *events))
        applied = automatic.applied(log)
        beats = EditedBeats(automatic.beats.fetal_beat_time, applied)
        for edit in edits:
            _check_kind(edit, record)
            _check_name(edit)
            _check_times(edit, record.attrs["duration"])
            _check_beat(edit, beats)
            beats.apply(edit)
        _check_marks(edits, automatic, applied)
        imports = [edit.id for edit in applied if edit.kind == "beats"]
        edits_an_import = imports and all(edit.kind != "beats" for edit in edits)
        import_id = imports[-1] if edits_an_import else ""
        shared: dict[str, Any] = signature | automatic.origin | {"upon": import_id}
        new = (Correction(**vars(edit), **shared, id=next(ids)) for edit in edits)
        return (*log.entries, *new)

    return amend_log(label.store, label.name, record.attrs["record"], change)


def checked_author(given: str | None) -> str:
    """The author to record with edits: the given one, or else the login name."""
    if given and not (isinstance(given, str) and given.encode(errors="replace").decode() == given):
        remedy = " is not valid UTF-8 text. Type it in a terminal that is set to UTF-8."
        raise BadSettings("The name given as ", Argument("author"), remedy)
    try:
        return given or getpass.getuser().encode(errors="replace").decode()
    except (KeyError, OSError):  # an account without a name, as in some containers
        return "unknown"


def _reversals(
    log: Log, undo: int, withdraw: Sequence[str], restore: Sequence[str]
) -> Iterator[tuple[str, bool]]:
    """The edits whose state changes, and whether each is now withdrawn."""
    if not 0 <= undo <= len(log.standing):
        most = len(log.standing)
        raise BadSettings(f"{log.record} has {most} edits that could be undone. Give 0 to {most}.")
    latest = [edit.id for edit in log.standing[len(log.standing) - undo :]]
    wanted = dict.fromkeys([*latest, *withdraw], True) | dict.fromkeys(restore, False)
    known = {edit.id for edit in log.edits}
    for edit, is_withdrawn in wanted.items():
        if edit not in known:
            raise BadSettings(
                f"{log.record} has no edit {edit!r}. Give an id from its corrections."
            )
        if is_withdrawn != (edit in log.withdrawals):
            yield edit, is_withdrawn


def _check_kind(edit: Edit, record: Dataset) -> None:
    kind, name = kind_of(record), record.attrs["record"]
    possible = {TRACE: ("usable", "unusable", "reviewed"), EHG: ("reviewed",)}.get(kind)
    if possible and edit.kind not in possible:
        raise BadSettings(
            f"{name} has no ECG, and so no beats to correct. "
            f"It can only be marked as {' or '.join(possible)}."
        )
    if not possible and edit.kind == "usable":
        raise BadSettings(
            f"{name} is an ECG, and only a monitor's trace can be marked as usable. "
            "Add the missing beats, or withdraw the mark that made the stretch unusable."
        )


def _check_name(edit: Edit) -> None:
    what, names = ("label", LABELS) if edit.kind == "label" else ("wave mark", tuple(MARKS))
    if edit.kind in NAMED and edit.name not in names:
        raise BadSettings(f"There is no {what} {edit.name!r}. Give one of {', '.join(names)}.")


def _check_marks(edits: Sequence[Edit], automatic: Automatic, applied: list[Correction]) -> None:
    """The new marks must lie on the average beat, and keep the marks in order."""
    new = {e.name: e.time_s if e.kind == "mark" else None for e in edits if "mark" in e.kind}
    if not new:
        return
    for name, lag_s in merged({}, new).items():
        low, high = (LAGS_S[0], 0) if name.endswith("onset") else (0, LAGS_S[-1])
        if not low <= lag_s <= high:
            raise BadSettings(
                f"The {MARKS[name]} must lie from {1000 * low:g} to {1000 * high:g} ms from the R "
                f"peak, not at {1000 * lag_s:g} ms. In Python, give it in seconds."
            )
    if not (automatic.beats.fetal_beat_time.size or any(e.placed_s for e in (*applied, *edits))):
        raise BadSettings("The record has no fetal beats, and so no average beat to mark.")
    found = json.loads(automatic_waveform(automatic.attrs)["wave_marks"])
    marks = merged(found, chosen_marks(automatic, applied) | new)
    for first, second in out_of_order(marks):
        if new.keys() & {first, second}:
            early, late = (f"{MARKS[n]} ({1000 * marks[n]:.0f} ms)" for n in (first, second))
            remedy = "Move the other mark too, or take it away."
            raise BadSettings(f"The {early} must come before the {late}. {remedy}")


def _check_times(edit: Edit, duration_s: float) -> None:
    for time_s in () if edit.kind == "mark" else (edit.time_s, edit.until_s, *edit.beats_s):
        if not 0 <= time_s <= duration_s:
            raise BadSettings(
                f"{time_s:g} s lies outside the record, which lasts {duration_s:g} s. "
                "Give times in seconds from its first sample."
            )
    if edit.kind in OF_A_STRETCH and edit.until_s <= edit.time_s:
        raise BadSettings(f"The stretch from {edit.time_s:g} s must end after it starts.")
    close = np.flatnonzero(np.diff(edit.beats_s) < REFRACTORY_S)
    if close.size:
        raise BadSettings(
            f"Two beats at {edit.beats_s[close[0]]:g} s are under {REFRACTORY_S:g} s apart. "
            "Remove one of them."
        )


def _check_beat(edit: Edit, beats: EditedBeats) -> None:
    if edit.kind in ("remove", "move", "label") and not beats.has_beat(edit.time_s):
        raise BadSettings(f"There is no beat at {edit.time_s:g} s. Give the time of a fetal beat.")
    if edit.kind in ("add", "move") and beats.is_unusable(edit.placed_s[0]):
        raise BadSettings(
            f"{edit.placed_s[0]:g} s is marked as unusable. Withdraw that mark first."
        )
