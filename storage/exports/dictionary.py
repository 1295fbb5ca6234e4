"""``dictionary.csv``: the unit, the meaning and the source of every column of an export."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from nsca.storage.exports.csv_files import RATE_COLUMNS
from nsca.storage.exports.tables import TABLES, Meaning, stored
from nsca.storage.store.catalog import FIELDS, OF_SUBJECTS
from nsca_core.edits import Kind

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
