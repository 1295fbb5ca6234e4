"""The files that an export writes for one record, as CSV, WFDB and EDF+."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Log
from nsca.storage.exports.csv_files import RATE_COLUMNS, beat_columns, write_csv
from nsca.storage.exports.edf_file import Annotation, gap_annotations, write_edf
from nsca.storage.exports.tables import edit_table
from nsca.storage.exports.wfdb_files import write_annotations, write_signals
from nsca.storage.names import wfdb_name
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import (
    kind_of,
    labels_of,
    stored_contractions,
    stored_episodes,
    unit_of,
)
from nsca.storage.store.upgrade import UNLABELLED
from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.stages.inputs import ECG

PLAIN = ("normal", UNLABELLED)
# Labels and units as in the CTU-UHB database. A lost rate is 0, as a monitor writes it.
CHANNELS = {
    "fetal_heart_rate": ("FHR", "bpm"),
    "maternal_heart_rate": ("MHR", "bpm"),
    "uterine_activity": ("UC", "nd"),
}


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


def wfdb_beats(record: Dataset) -> tuple[list[str], list[str]]:
    """Each beat's symbol, and its label as a note unless that is ``normal``.

    An ectopic beat is S or V by its shape alone, and Q is a beat that can't be classified.
    """
    labels = labels_of(record)
    is_ectopic = np.isin(np.arange(labels.size), np.flatnonzero(record.get("fetal_beat_ectopic")))
    is_odd = labels == "other_shape"
    kinds = labels == "premature", is_odd & is_ectopic, is_odd | (labels == "doubtful")
    symbols = np.select(kinds, ["S", "V", "Q"], "N")
    return symbols.tolist(), np.where(np.isin(labels, PLAIN), "", labels).tolist()


def wfdb_episodes(record: Dataset) -> tuple[Floats, list[str], list[str]]:
    """Times, symbols and notes. Episodes overlap, so each has its own ``(kind`` and ``kind)``."""
    marks = []
    for kind, start_s, end_s in _episodes(record):
        marks += [(start_s, 1, f"({kind}"), (end_s, 0, f"{kind})")]
    marks += [(at, 2, note) for at, note in _moments(record)]
    marks.sort()
    return np.array([at for at, *_ in marks]), ["+"] * len(marks), [note for *_, note in marks]


def edf_annotations(record: Dataset) -> Iterator[Annotation]:
    """``QRS`` for every beat, its label too unless that is ``normal``, and the episodes."""
    for time_s, label in zip(record["fetal_beat_time"].tolist(), labels_of(record), strict=True):
        yield Annotation(time_s, "QRS")
        if label not in PLAIN:
            yield Annotation(time_s, f"Beat: {label}")
    for kind, start_s, end_s in _episodes(record):
        yield Annotation(start_s, kind, end_s - start_s)
    yield from (Annotation(*each) for each in _moments(record))


def _episodes(record: Dataset) -> Iterator[tuple[str, float, float]]:
    """Episodes, spells and contractions."""
    yield from ((each.kind, each.start_s, each.end_s) for each in stored_episodes(record))
    yield from (("contraction", a, b) for a, _, b in stored_contractions(record).tolist())


def _moments(record: Dataset) -> Iterator[tuple[float, str]]:
    """The peak of each contraction, and the nadir of each deceleration that has a timing."""
    yield from ((at, "Contraction peak") for at in record.get("contraction_peak").tolist())
    yield from ((e.nadir_s, f"Nadir: {e.timing}") for e in stored_episodes(record) if e.timing)


def write_wfdb_traces(record: Dataset, path: Path) -> None:
    import wfdb

    labels, units, signals = map(list, zip(*_channels(record), strict=True))
    formats, folder = ["16"] * len(labels), str(path.parent)
    wfdb.wrsamp(
        path.name, RATE_HZ, units, labels, np.transpose(signals), fmt=formats, write_dir=folder
    )


def write_edf_traces(record: Dataset, path: Path) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(
            np.pad(values, (0, -values.size % round(RATE_HZ))),
            RATE_HZ,
            label=label,
            physical_dimension=unit,
        )
        for label, unit, values in _channels(record)
    ]
    notes = [
        edfio.EdfAnnotation(round(each.time_s, 3), round(each.duration_s, 3) or None, each.text)
        for each in edf_annotations(record)
    ]
    edfio.Edf(signals, annotations=notes).write(path)


def _channels(record: Dataset) -> Iterator[tuple[str, str, Floats]]:
    """The fetal rate, and any other channel that has data."""
    for name, (label, unit) in CHANNELS.items():
        if label == "FHR" or np.isfinite(record.get(name)).any():
            yield label, unit, np.nan_to_num(record[name].astype(float))
