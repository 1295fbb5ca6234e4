"""The files of an export that cover all of its records.

They are the catalogue, the tidy tables, the methods paragraph, and a dictionary with the unit, the
meaning and the source of every column.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from nsca.errors import Unavailable, explain
from nsca.storage.exports.csv_files import RATE_COLUMNS, save_csv, write_csv
from nsca.storage.exports.methods import methods_paragraph
from nsca.storage.exports.tables import TABLES, Columns, Meaning, rows_of, stored, titles_of
from nsca.storage.store.catalog import FIELDS, NEWER_COLUMNS, OF_SUBJECTS, Row
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca_core.edits import Kind

DECIMALS = 6  # so that variability can be computed again from the intervals
CATALOG, DICTIONARY, METHODS = "catalog.csv", "dictionary.csv", "methods.md"
# The exported catalogue's own columns. They keep their released place, before `NEWER_COLUMNS`.
ORIGIN_COLUMNS = {
    "method": Meaning("1", "The method that found the beats", "method"),
    "software_version": Meaning(
        "1", "The release of nsca that made the result", "software_version"
    ),
    "missing_measures": Meaning("1", "Why each empty measure is missing", "missing_measures"),
}
BEAT_COLUMNS = {
    "time_s": stored("fetal_beat_time"),
    "heart_rate_bpm": Meaning("bpm", "Rate since the last beat", "fetal_interval"),
    "confidence": stored("fetal_beat_confidence"),
}
EDIT_COLUMNS = {
    "kind": ("1", f"What the edit does: one of {', '.join(get_args(Kind))}"),
    "time_s": ("s", "The time that it concerns"),
    "until_s": ("s", "The end of a stretch, or where a beat is moved to"),
    "author": ("1", "Who made it"),
    "made_at": ("1", "When it was made, in UTC"),
    "applied": ("1", "Whether the result reflects it"),
    "id": ("1", "Its identifier"),
    "name": ("1", "The label or the wave mark that it sets"),
}


class StudyFiles:
    """Writes the tidy tables one record at a time, so that none is ever held in memory whole."""

    def __init__(self, label: Label, rows: Sequence[Row], folder: Path, with_tables: bool) -> None:
        self._label, self._folder = label, folder
        self._rows = {row.record: row for row in rows}
        self._catalog = label.table(rows)
        self._subjects = dict(zip(self._catalog["record"], self._catalog["subject"], strict=True))
        self._origins: dict[str, tuple[str, str, str]] = {}  # each record's `ORIGIN_COLUMNS`
        self._groups: dict[tuple[str, str, str], list[Row]] = {}  # by method, version and settings
        self._parts: set[str] = set()  # the records of which only a part was analysed
        self._tables = list(TABLES) if with_tables else []
        self.names = [CATALOG, DICTIONARY, METHODS, *(f"{name}.csv" for name in self._tables)]
        for name in self._tables:
            save_csv(folder / f"{name}.csv", {title: [] for title in titles_of(name)})

    def add(self, record: Dataset) -> None:
        """Append a record. It is read in full before any write, so a failed read can be retried."""
        attrs = record.attrs
        name = attrs["record"]
        tables = {table: rows_of(table, record, self._subjects[name]) for table in self._tables}
        for table, columns in tables.items():
            self._append(table, columns)
        settings = json.loads(attrs["settings"])
        ingest = settings.pop("ingest", {})  # which can differ from record to record
        if ingest.get("start_s") or ingest.get("stop_s"):
            self._parts.add(name)
        method, version = attrs["method"], attrs["software_version"]
        self._origins[name] = method, version, _in_words(json.loads(attrs["missing_measures"]))
        group = self._groups.setdefault((method, version, json.dumps(settings)), [])
        group.append(self._rows[name])

    def finish(self) -> None:
        """Write the catalogue, the dictionary and the methods."""
        failed = self._label.method() or "", "", ""
        origins = [self._origins.get(record, failed) for record in self._catalog["record"]]
        newer = {name: self._catalog.pop(name) for name in NEWER_COLUMNS}
        for column, name in enumerate(ORIGIN_COLUMNS):
            title = f"nsca_{name}" if name in self._catalog else name  # a sheet's column has it
            self._catalog[title] = [each[column] for each in origins]
        self._catalog |= newer
        save_csv(self._folder / CATALOG, self._catalog)
        titles = self._label.cohort().titles
        save_csv(self._folder / DICTIONARY, _dictionary(self._catalog, titles))
        (self._folder / METHODS).write_text("\n".join(self._methods()), encoding="utf-8")

    def _append(self, table: str, columns: Columns) -> None:
        values = {title: each.tolist() for title, each in columns.items()}
        path = self._folder / f"{table}.csv"
        try:
            with open(path, "a", encoding="utf-8", newline="") as file:
                write_csv(file, values, DECIMALS, with_titles=False)
        except OSError as error:  # the table may now end in half a row, which no record can mend
            raise Unavailable(f"{path.name}: {explain(error)} Nothing was exported.") from None

    def _methods(self) -> Iterable[str]:
        """A paragraph for each method, version and settings. An upgrade can leave several."""
        left_out = len(self._rows) - len(self._origins)
        if left_out:
            yield f"Records with no current result, which are not counted below: {left_out}.\n"
        for (method, version, settings), rows in self._groups.items():
            parts = len({row.recording for row in rows if row.record in self._parts})
            yield methods_paragraph(method, version, json.loads(settings), rows, parts)


def _in_words(causes: dict[str, str]) -> str:
    """Why measures are missing, with those that share a cause listed together."""
    names: dict[str, list[str]] = {}
    for name, why in causes.items():
        names.setdefault(why, []).append(name)
    return " | ".join(f"{', '.join(each)}: {why}" for why, each in names.items())


def _dictionary(catalog: Iterable[str], sheet: Mapping[str, str]) -> dict[str, Any]:
    """``catalog`` has the exported catalogue's columns, and ``sheet`` the sheet's own titles."""

    def in_catalog(name: str) -> Meaning:
        if name in sheet:
            return Meaning("", sheet[name], "sheet of subjects")
        if name in FIELDS:
            return Meaning(FIELDS[name].units, FIELDS[name].title, "catalogue")
        if name in OF_SUBJECTS:
            return Meaning(OF_SUBJECTS[name].units, OF_SUBJECTS[name].title, "sheet of subjects")
        return ORIGIN_COLUMNS[name.removeprefix("nsca_")]

    origin = {name: in_catalog(name) for name in ("record", "subject")}
    beats = TABLES["beats"].meanings
    edits = {name: Meaning(*each, "corrections") for name, each in EDIT_COLUMNS.items()}
    files = {
        "catalog.csv": {name: in_catalog(name) for name in catalog},
        **{f"{name}.csv": {**origin, **table.meanings} for name, table in TABLES.items()},
        "NAME.beats.csv": BEAT_COLUMNS | {name: beats[name] for name in ("label", "edited")},
        "NAME.heart_rate.csv": {title: stored(name) for title, name in RATE_COLUMNS.items()},
        "NAME.automatic_beats.csv": BEAT_COLUMNS,
        "NAME.corrections.csv": edits,
    }
    rows = [(name, file, *each[name]) for file, each in files.items() for name in each]
    columns = zip(*rows, strict=True)
    return dict(zip(("name", "file", *Meaning._fields), columns, strict=True))
