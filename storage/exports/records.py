"""The files that an export writes for one record, as CSV, WFDB and EDF+."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Log
from nsca.storage.exports.csv_files import RATE_COLUMNS, beat_columns, save_csv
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

PLAIN_LABELS = ("normal", UNLABELLED)
# Labels and units as in the CTU-UHB database. A lost rate is 0, as a monitor writes it.
CHANNELS = {
    "fetal_heart_rate": ("FHR", "bpm"),
    "maternal_heart_rate": ("MHR", "bpm"),
    "uterine_activity": ("UC", "nd"),
}


def export_csv(record: Dataset, stem: Path) -> None:
    """Write the heart rates, and the beats of an ECG. An empty file would mean none were found."""
    if kind_of(record) == ECG:
        beats = beat_columns(
            record["fetal_beat_time"], record["fetal_interval"], record["fetal_beat_confidence"]
        )
        more = _present(record, {"label": "fetal_beat_label", "edited": "fetal_beat_edited"})
        save_csv(Path(f"{stem}.beats.csv"), beats | more)
    save_csv(Path(f"{stem}.heart_rate.csv"), _present(record, RATE_COLUMNS))


def export_corrections(record: Dataset, log: Log, stem: Path) -> None:
    """A corrected record's edits and automatic beats."""
    if not log.standing:
        return
    save_csv(Path(f"{stem}.corrections.csv"), edit_table(record, log))
    if kind_of(record) == ECG:
        own = Automatic(record).beats
        beats = beat_columns(own.fetal_beat_time, own.fetal_interval, own.fetal_beat_confidence)
        save_csv(Path(f"{stem}.automatic_beats.csv"), beats)


def _present(record: Dataset, names: Mapping[str, str]) -> dict[str, Any]:
    """The variables that the record has, by column title."""
    return {title: record[name].tolist() for title, name in names.items() if name in record}


def export_wfdb(record: Dataset, stem: Path) -> None:
    """Write the fetal ECG or the traces, with annotations for them and for the original file."""
    original = stem.with_name(wfdb_name(stem.name))
    start_s = record.attrs.get("start", 0.0)
    _annotate_wfdb(record, original, "fetal", record.attrs["source_fs_hz"], start_s)
    if kind_of(record) == ECG:
        path, fs = Path(f"{original}_fecg"), record.attrs["fs_hz"]
        pieces = (piece[None] for piece in record.pieces("fetal_ecg"))
        write_signals(path, pieces, fs, ["Fetal ECG"], _peak(record), unit_of(record.attrs))
    else:
        path, fs = Path(f"{original}_ctg"), RATE_HZ
        _write_wfdb_traces(record, path)
    _annotate_wfdb(record, path, "qrs", fs, start_s=0.0)


def _annotate_wfdb(record: Dataset, path: Path, annotator: str, fs: float, start_s: float) -> None:
    """Write the episodes and any beats for the WFDB record ``path``, delayed by ``start_s``."""
    times, notes = _wfdb_episodes(record)
    write_annotations(Path(f"{path}.episodes"), start_s + times, fs, ["+"] * len(notes), notes)
    if kind_of(record) == ECG:
        symbols, notes = _wfdb_beats(record)
        times = start_s + record["fetal_beat_time"]
        write_annotations(Path(f"{path}.{annotator}"), times, fs, symbols, notes)


def export_edf(record: Dataset, stem: Path) -> None:
    """Write the fetal ECG or the traces, with their annotations, as one EDF+ file."""
    if kind_of(record) == ECG:
        fs = round(record.attrs["fs_hz"])
        annotations = [*_edf_annotations(record), *gap_annotations(record.pieces("fetal_ecg"), fs)]
        pieces, length = record.pieces("fetal_ecg"), record.length("fetal_ecg")
        unit = unit_of(record.attrs)
        write_edf(Path(f"{stem}_fecg.edf"), pieces, fs, length, _peak(record), annotations, unit)
    else:
        _write_edf_traces(record, Path(f"{stem}_ctg.edf"))


def _peak(record: Dataset) -> float:
    return max(float(np.abs(np.nan_to_num(piece)).max()) for piece in record.pieces("fetal_ecg"))


def _wfdb_beats(record: Dataset) -> tuple[list[str], list[str]]:
    """Each beat's symbol, and its label as a note unless that is ``normal``.

    An ectopic beat is S or V by its shape alone, and Q is a beat that can't be classified.
    """
    labels = labels_of(record)
    is_ectopic = np.isin(np.arange(labels.size), np.flatnonzero(record.get("fetal_beat_ectopic")))
    is_odd = labels == "other_shape"
    kinds = [labels == "premature", is_odd & is_ectopic, is_odd | (labels == "doubtful")]
    symbols = np.select(kinds, ["S", "V", "Q"], "N")
    return symbols.tolist(), np.where(np.isin(labels, PLAIN_LABELS), "", labels).tolist()


def _wfdb_episodes(record: Dataset) -> tuple[Floats, list[str]]:
    """Times and notes. Episodes overlap, so each has its own ``(kind`` and ``kind)``."""
    marks = []  # with a rank, so that at one time the ends come first, and then the starts
    for kind, start_s, end_s in _episodes(record):
        marks += [(start_s, 1, f"({kind}"), (end_s, 0, f"{kind})")]
    marks += [(at, 2, note) for at, note in _peaks_and_nadirs(record)]
    marks.sort()
    return np.array([at for at, _, _ in marks]), [note for _, _, note in marks]


def _edf_annotations(record: Dataset) -> Iterator[Annotation]:
    """``QRS`` for every beat, its label too unless that is ``normal``, and the episodes."""
    for time_s, label in zip(record["fetal_beat_time"].tolist(), labels_of(record), strict=True):
        yield Annotation(time_s, "QRS")
        if label not in PLAIN_LABELS:
            yield Annotation(time_s, f"Beat: {label}")
    for kind, start_s, end_s in _episodes(record):
        yield Annotation(start_s, kind, end_s - start_s)
    yield from (Annotation(*each) for each in _peaks_and_nadirs(record))


def _episodes(record: Dataset) -> Iterator[tuple[str, float, float]]:
    """Episodes, spells and contractions."""
    yield from ((each.kind, each.start_s, each.end_s) for each in stored_episodes(record))
    yield from (("contraction", a, b) for a, _, b in stored_contractions(record).tolist())


def _peaks_and_nadirs(record: Dataset) -> Iterator[tuple[float, str]]:
    """The peak of each contraction, and the nadir of each deceleration that has a timing."""
    yield from ((at, "Contraction peak") for at in record.get("contraction_peak").tolist())
    yield from ((e.nadir_s, f"Nadir: {e.timing}") for e in stored_episodes(record) if e.timing)


def _write_wfdb_traces(record: Dataset, path: Path) -> None:
    import wfdb

    channels = list(_channels(record))
    wfdb.wrsamp(
        path.name,
        RATE_HZ,
        units=[unit for _, unit, _ in channels],
        sig_name=[label for label, _, _ in channels],
        p_signal=np.transpose([values for _, _, values in channels]),
        fmt=["16"] * len(channels),
        write_dir=str(path.parent),
    )


def _write_edf_traces(record: Dataset, path: Path) -> None:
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
        for each in _edf_annotations(record)
    ]
    edfio.Edf(signals, annotations=notes).write(path)


def _channels(record: Dataset) -> Iterator[tuple[str, str, Floats]]:
    """The fetal rate, and any other channel that has data."""
    for name, (label, unit) in CHANNELS.items():
        if label == "FHR" or np.isfinite(record.get(name)).any():
            yield label, unit, np.nan_to_num(record[name].astype(float))


# By format. Each takes a corrected record, and the path of its files without their endings.
EXPORTS = {"csv": export_csv, "wfdb": export_wfdb, "edf": export_edf}
