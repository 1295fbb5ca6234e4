"""A label's catalogue and records in each format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Log
from nsca.storage.exports.annotations import edf_annotations, wfdb_beats, wfdb_episodes
from nsca.storage.exports.csv_files import RATE_COLUMNS, beat_columns, write_csv
from nsca.storage.exports.edf_file import gap_annotations, write_edf
from nsca.storage.exports.tables import edit_table
from nsca.storage.exports.traces import write_edf_traces, write_wfdb_traces
from nsca.storage.exports.wfdb_files import write_annotations, write_signals
from nsca.storage.names import wfdb_name
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import kind_of, unit_of
from nsca_core.arrays import RATE_HZ
from nsca_core.stages.inputs import ECG


def export_table(table: Mapping[str, list[Any]], path: Path) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        write_csv(file, table)


def export_csv(record: Dataset, stem: Path) -> None:
    """Write the heart rates, and the beats of an ECG. An empty file would mean none were found."""
    if kind_of(record) == ECG:
        names = ("fetal_beat_time", "fetal_interval", "fetal_beat_confidence")
        more = {"label": "fetal_beat_label", "edited": "fetal_beat_edited"}
        beats = beat_columns(*(record[n] for n in names)) | _present(record, more)
        export_table(beats, Path(f"{stem}.beats.csv"))
    export_table(_present(record, RATE_COLUMNS), Path(f"{stem}.heart_rate.csv"))


def export_corrections(record: Dataset, log: Log, stem: Path) -> None:
    """A corrected record's edits and automatic beats."""
    edits, automatic = (Path(f"{stem}.{name}.csv") for name in ("corrections", "automatic_beats"))
    if log.standing:
        export_table(edit_table(record, log), edits)
    if log.standing and kind_of(record) == ECG:
        found = Automatic(record).beats
        columns = found.fetal_beat_time, found.fetal_interval, found.fetal_beat_confidence
        export_table(beat_columns(*columns), automatic)


def _present(record: Dataset, names: Mapping[str, str]) -> dict[str, Any]:
    """The variables that the record has, by column title."""
    return {title: record[name].tolist() for title, name in names.items() if name in record}


def export_wfdb(record: Dataset, stem: Path) -> None:
    """Write the fetal ECG or the traces, with annotations for them and for the original file."""
    name, has_ecg = wfdb_name(stem.name), kind_of(record) == ECG
    own, fs = (f"{name}_fecg", record.attrs["fs_hz"]) if has_ecg else (f"{name}_ctg", RATE_HZ)
    beats = record["fetal_beat_time"]
    of_beats, (times, *of_episodes) = wfdb_beats(record), wfdb_episodes(record)
    original = name, "fetal", record.attrs["source_fs_hz"], record.attrs.get("start", 0.0)
    for whose, annotator, rate, start_s in (original, (own, "qrs", fs, 0.0)):
        write_annotations(stem.with_name(f"{whose}.episodes"), start_s + times, rate, *of_episodes)
        if has_ecg:
            path = stem.with_name(f"{whose}.{annotator}")
            write_annotations(path, start_s + beats, rate, *of_beats)
    if has_ecg:
        pieces = (piece[None] for piece in record.pieces("fetal_ecg"))
        write_signals(
            stem.with_name(own), pieces, fs, ["Fetal ECG"], _peak(record), unit_of(record.attrs)
        )
    else:
        write_wfdb_traces(record, stem.with_name(own))


def export_edf(record: Dataset, stem: Path) -> None:
    if kind_of(record) == ECG:
        fs, length = round(record.attrs["fs_hz"]), record.length("fetal_ecg")
        annotations = [*edf_annotations(record), *gap_annotations(record.pieces("fetal_ecg"), fs)]
        pieces = record.pieces("fetal_ecg")
        path, unit = Path(f"{stem}_fecg.edf"), unit_of(record.attrs)
        write_edf(path, pieces, fs, length, _peak(record), annotations, unit)
    else:
        write_edf_traces(record, Path(f"{stem}_ctg.edf"))


def _peak(record: Dataset) -> float:
    return max(float(np.abs(np.nan_to_num(piece)).max()) for piece in record.pieces("fetal_ecg"))


EXPORTS = {"csv": export_csv, "wfdb": export_wfdb, "edf": export_edf}
