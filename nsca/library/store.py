"""A store of results, opened from Python."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from nsca.errors import Damaged, DamagedCorrections, Refused
from nsca.library.analysis import beat_times
from nsca.library.results import as_dataset
from nsca.storage.corrections.editing import add_edits
from nsca.storage.corrections.results import corrected_record, corrected_rows, log_of, write_through
from nsca.storage.exports.tables import TABLES, edit_table, rows_of, titles_of
from nsca.storage.store import layout
from nsca.storage.store.catalog import row_from, subjects_of
from nsca.storage.store.results import existing_label, label_with, labels
from nsca.storage.store.swaps import rereading
from nsca_core.edits import Edit, Kind
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.validation import suggestion


class Store:
    """The results of `nsca run`. Make one with `open_store`."""

    def __init__(self, path: str) -> None:
        with _as_value_errors():
            self._folder = layout.open_store(path)
        self.path = self._folder.url

    @property
    def labels(self) -> list[str]:
        """The names under which results are kept."""
        return [label.name for label in labels(self._folder)]

    def catalog(self, label: str | None = None) -> pd.DataFrame:
        """The catalogue, with any corrections applied.

        Args:
            label: The results to use. It can be left out if the store has only one label.

        Returns:
            One row for each record, indexed by its name.

        Example:
            >>> list(store.catalog("auto").query("quality > 0.8").index)
            ['a01']
        """
        with _as_value_errors():
            results = existing_label(self._folder, label)
            return pd.DataFrame(results.table(corrected_rows(results).values())).set_index("record")

    def table(self, name: str, label: str | None = None) -> pd.DataFrame:
        """One tidy table over all records, with any corrections applied.

        Args:
            name: ``beats``, ``episodes``, ``contractions``, ``windows``, ``average_beats`` or
                ``wave_marks``.
            label: The results to use, if the store has several.

        Returns:
            A row for each beat, episode and so on, with its ``record`` and ``subject``. Failed
            and outdated records have no rows.

        Raises:
            BadSettings: There is no such table or label.
            BadRecord: A record's dataset is damaged.

        Example:
            >>> sorted(set(store.table("beats").heart))
            ['fetal', 'maternal']
        """
        if name not in TABLES:
            raise BadSettings(f"There is no table {name!r}. {suggestion(str(name), TABLES)}")

        @rereading
        def part(record: str, subject: str) -> pd.DataFrame:
            return pd.DataFrame(rows_of(name, corrected_record(results, record)[0], subject))

        with _as_value_errors():
            results = existing_label(self._folder, label)
            rows = [row for _, row in sorted(results.rows().items()) if row.is_current]
            subjects = subjects_of(rows, results.cohort())["subject"]
            parts = map(part, [row.record for row in rows], subjects)
            filled = [each for each in parts if len(each)]
        if not filled:
            return pd.DataFrame(columns=titles_of(name))
        return pd.concat(filled, ignore_index=True)

    @rereading
    def record(self, name: str, label: str | None = None) -> xr.Dataset:
        """One record's result, with any corrections applied.

        Args:
            name: The record's name in the catalogue.
            label: The results to use, if the store has several.

        Returns:
            Every variable, read whole and checked against its checksums. The attribute ``outdated``
            is true if a run has since found another file, or was given other settings.

        Raises:
            BadSettings: There is no such label or record.
            BadRecord: The last attempt at the record failed, or its dataset is damaged.

        Example:
            >>> store.record("a01").fetal_heart_rate.units
            'bpm'
        """
        with _as_value_errors():
            results = label_with(self._folder, label, name)
            record, log = corrected_record(results, name)
            if not log.entries:  # so that it equals what plain xarray reads
                record = results.open_as_stored(name)
            failure = results.failure_of(row_from(record.attrs).recording)
            if failure:
                raise BadRecord(f"{name} failed, and its earlier result is outdated. {failure}")
            return as_dataset(record.columns(), record.attrs)

    @rereading
    def correct(
        self,
        name: str,
        label: str | None = None,
        *,
        add: ArrayLike = (),
        remove: ArrayLike = (),
        unusable: ArrayLike = (),
        usable: ArrayLike = (),
        beats: ArrayLike | None = None,
        beat_labels: Mapping[float, str] | None = None,
        wave_marks: Mapping[str, float | None] | None = None,
        reviewed: bool = False,
        undo: int = 0,
        withdraw: str | Iterable[str] = (),
        restore: str | Iterable[str] = (),
        author: str | None = None,
    ) -> None:
        """Correct a record's beats, waves or trace. Either all edits are saved, or none.

        Args:
            name: The record's name in the catalogue.
            label: The results to use, if the store has several.
            add: Times of missed beats, in seconds. They are taken as given.
            remove: Times of false beats, each to within 50 ms.
            unusable: Stretches that are to count as lost signal, as pairs of start and end.
            usable: Stretches of a monitor's trace that are the fetus's rate, though they were left
                out. Where the two overlap, ``unusable`` holds.
            beats: All of the record's beats, in place of those that it has.
            beat_labels: New labels, such as ``premature``, by the times of their beats.
            wave_marks: Marks on the average beat, such as ``t_end``, in seconds from its R peak.
                None removes a mark.
            reviewed: Mark the record as reviewed.
            undo: Withdraw this many of the latest edits first, whoever made them.
            withdraw: Withdraw the edits with these ids first. `corrections` lists the ids.
            restore: Put withdrawn edits back in force, by their ids.
            author: Who made the edits. By default, the user's login name.

        Raises:
            BadSettings: An edit doesn't fit the record. Then none is saved.
            BadRecord: The record has no result, or times are not numbers.

        Example:
            >>> store.correct("a01", add=[12.48], unusable=[(30, 34)])
        """
        with _as_value_errors():
            results = label_with(self._folder, label, name)
            record = results.open_record(name)
            edits = []
            if beats is not None:
                listed = tuple(np.unique(beat_times(beats, "beats")).tolist())
                edits.append(Edit("beats", 0.0, record.attrs["duration"], listed))
            edits += (Edit("remove", time) for time in beat_times(remove, "remove").tolist())
            edits += (Edit("add", time) for time in beat_times(add, "add").tolist())
            edits += _stretch_edits("usable", usable) + _stretch_edits("unusable", unusable)
            edits += _label_edits(beat_labels) + _mark_edits(wave_marks)
            if reviewed:
                edits.append(Edit("reviewed"))
            withdraw = [withdraw] if isinstance(withdraw, str) else list(withdraw)
            restore = [restore] if isinstance(restore, str) else list(restore)
            add_edits(results, record, edits, author, undo=undo, withdraw=withdraw, restore=restore)
        write_through(results)

    @rereading
    def corrections(
        self, name: str, label: str | None = None, *, history: bool = False
    ) -> pd.DataFrame:
        """A record's edits, oldest first.

        Args:
            name: The record's name in the catalogue.
            label: The results to use, if the store has several.
            history: Also list withdrawn edits, and each withdrawal and restoration.

        Returns:
            The columns ``kind``, ``time_s``, ``until_s``, ``author``, ``made_at``, ``applied``,
            ``id``, and the ``name`` of a label or a wave mark. A mark's time counts from the R
            peak. A history also has ``withdrawn``, and the ``target`` of a withdrawal.

        Example:
            >>> list(store.corrections("a01").kind)
            ['add', 'unusable']
        """
        with _as_value_errors():
            results = label_with(self._folder, label, name)
            record = results.open_record(name)
            return pd.DataFrame(edit_table(record, log_of(results, record), history))

    def __repr__(self) -> str:
        lines = [f"<nsca.Store {self.path!r}>"]
        for label in labels(self._folder):
            count = len(list(label.stored_records()))
            lines.append(f"{label.name}: {count} results by the method {label.method()}")
        return "\n  ".join(lines)


def open_store(path: str | os.PathLike[str]) -> Store:
    """Open a store of this or any earlier release.

    Args:
        path: The store's folder, or an ``s3://`` URL.

    Returns:
        The store, whose results are read on demand.

    Raises:
        BadSettings: There is no store there.

    Example:
        >>> store = nsca.open_store("store")
    """
    return Store(os.fspath(path))


def _stretch_edits(kind: Kind, values: ArrayLike) -> list[Edit]:
    with suppress(TypeError, ValueError):
        spans = np.asarray(values, dtype=float)
        if spans.size == 0 or (spans.ndim <= 2 and spans.shape[-1:] == (2,)):
            return [Edit(kind, start, end) for start, end in spans.reshape(-1, 2).tolist()]
    form = " as pairs of start and end in seconds, as in [(30, 34)]."
    raise BadSettings("Give ", Argument(kind), form)


def _label_edits(labels: Mapping[float, str] | None) -> list[Edit]:
    with suppress(AttributeError, TypeError, ValueError):
        pairs = () if labels is None else labels.items()
        return [Edit("label", float(time_s), name=str(label)) for time_s, label in pairs]
    form = ' as labels by time in seconds, as in {12.48: "premature"}.'
    raise BadSettings("Give ", Argument("beat_labels"), form)


def _mark_edits(marks: Mapping[str, float | None] | None) -> list[Edit]:
    with suppress(AttributeError, TypeError, ValueError):
        return [
            Edit("unmark", name=name) if lag_s is None else Edit("mark", float(lag_s), name=name)
            for name, lag_s in (() if marks is None else marks.items())
        ]
    form = ' as seconds from the R peak by name, as in {"t_end": 0.25}.'
    raise BadSettings("Give ", Argument("wave_marks"), form)


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise BadSettings(str(error)) from None
    except DamagedCorrections as error:
        raise BadRecord(str(error)) from None
    except Damaged as error:
        remedy = "Run `nsca status --verify`, and then `nsca run` to rebuild it."
        raise BadRecord(f"{error} {remedy}") from None
