"""The files of an export that cover all of its records.

They are the catalogue, the tidy tables, the methods paragraph, and a dictionary with the unit, the
meaning and the source of every column.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from nsca.errors import Unavailable, explain
from nsca.storage.exports.csv_files import RATE_COLUMNS, write_csv
from nsca.storage.exports.methods import methods_paragraph
from nsca.storage.exports.records import export_table
from nsca.storage.exports.tables import TABLES, Columns, Meaning, rows_of, stored, titles_of
from nsca.storage.store.catalog import FIELDS, OF_SUBJECTS, Row
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca_core.edits import Kind

DECIMALS = 6  # so that variability can be computed again from the intervals
CATALOG, DICTIONARY, METHODS = "catalog.csv", "dictionary.csv", "methods.md"
# The last columns of the exported catalogue.
OF_THE_EXPORT = {
    "method": Meaning("1", "The method that found the beats", "method"),
    "software_version": Meaning(
        "1", "The release of nsca that made the result", "software_version"
    ),
    "missing_measures": Meaning("1", "Why each empty measure is missing", "missing_measures"),
}
OF_BEATS = {
    "time_s": stored("fetal_beat_time"),
    "heart_rate_bpm": Meaning("bpm", "Rate since the last beat", "fetal_interval"),
    "confidence": stored("fetal_beat_confidence"),
}
OF_EDITS = {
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
        self._label, self._rows, self._folder = label, {row.record: row for row in rows}, folder
        self._catalog, self._tables = label.table(rows), list(TABLES) if with_tables else []
        self._subjects = dict(zip(self._catalog["record"], self._catalog["subject"], strict=True))
        self._origins: dict[str, tuple[str, str, str]] = {}
        self._settings: dict[tuple[str, str, str], list[str]] = {}
        self._parts: set[str] = set()
        self.names = [CATALOG, DICTIONARY, METHODS, *(f"{name}.csv" for name in self._tables)]
        for name in self._tables:
            export_table({title: [] for title in titles_of(name)}, folder / f"{name}.csv")

    def add(self, record: Dataset) -> None:
        """Append a record. It is read in full before any write, so a failed read can be retried."""
        attrs = record.attrs
        subject, causes = self._subjects[attrs["record"]], attrs.get("missing_measures", "{}")
        for name, columns in {n: rows_of(n, record, subject) for n in self._tables}.items():
            self._append(name, columns)
        ingest = json.loads(attrs["settings"]).get("ingest", {})
        if ingest.get("start_s") or ingest.get("stop_s"):
            self._parts.add(attrs["record"])
        made_by = attrs["method"], attrs["software_version"]
        self._origins[attrs["record"]] = (*made_by, _in_words(json.loads(causes)))
        self._settings.setdefault((*made_by, _of_the_method(attrs["settings"])), []).append(
            attrs["record"]
        )

    def finish(self) -> None:
        """Write the catalogue, the dictionary and the methods."""
        failed = self._label.method() or "", "", ""
        origins = [self._origins.get(record, failed) for record in self._catalog["record"]]
        for column, name in enumerate(OF_THE_EXPORT):
            title = f"nsca_{name}" if name in self._catalog else name  # a sheet's column has it
            self._catalog[title] = [each[column] for each in origins]
        export_table(self._catalog, self._folder / CATALOG)
        titles = self._label.cohort().titles
        export_table(dictionary(self._catalog, titles), self._folder / DICTIONARY)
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
        if left_out := len(self._rows) - len(self._origins):
            yield f"Records with no current result, which are not counted below: {left_out}.\n"
        for (method, version, settings), names in self._settings.items():
            rows = [self._rows[name] for name in names]
            parts = len({row.recording for row in rows if row.record in self._parts})
            yield methods_paragraph(method, version, json.loads(settings), rows, parts)


def _of_the_method(settings: str) -> str:
    """The settings without ``ingest``, which can differ from record to record."""
    return json.dumps({n: each for n, each in json.loads(settings).items() if n != "ingest"})


def _in_words(causes: dict[str, str]) -> str:
    names = {why: [name for name in causes if causes[name] == why] for why in causes.values()}
    return " | ".join(f"{', '.join(each)}: {why}" for why, each in names.items())


def dictionary(catalog: Iterable[str], of_sheet: Mapping[str, str]) -> dict[str, list[Any]]:
    """``catalog`` has the exported catalogue's columns, and ``of_sheet`` the sheet's own titles."""
    rows = [(name, file, *meaning) for file, name, meaning in _entries(catalog, of_sheet)]
    return dict(
        zip(("name", "file", *Meaning._fields), map(list, zip(*rows, strict=True)), strict=True)
    )


def _entries(
    catalog: Iterable[str], of_sheet: Mapping[str, str]
) -> Iterator[tuple[str, str, Meaning]]:
    def in_catalog(name: str) -> Meaning:
        if name in of_sheet:
            return Meaning("", of_sheet[name], "sheet of subjects")
        if name in FIELDS:
            return Meaning(FIELDS[name].units, FIELDS[name].title, "catalogue")
        if name in OF_SUBJECTS:
            return Meaning(OF_SUBJECTS[name].units, OF_SUBJECTS[name].title, "sheet of subjects")
        return OF_THE_EXPORT[name.removeprefix("nsca_")]

    origin = {name: in_catalog(name) for name in ("record", "subject")}
    files = {
        "catalog.csv": {name: in_catalog(name) for name in catalog},
        **{f"{name}.csv": {**origin, **table.meanings} for name, table in TABLES.items()},
        "NAME.beats.csv": OF_BEATS | {n: TABLES["beats"].meanings[n] for n in ("label", "edited")},
        "NAME.heart_rate.csv": {title: stored(name) for title, name in RATE_COLUMNS.items()},
        "NAME.automatic_beats.csv": OF_BEATS,
        "NAME.corrections.csv": {n: Meaning(*each, "corrections") for n, each in OF_EDITS.items()},
    }
    return ((file, *entry) for file, columns in files.items() for entry in columns.items())
