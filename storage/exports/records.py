"""The files that an export writes for one record, as CSV, WFDB and EDF+."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Log
from nsca.storage.exports.csv_files import RATE_COLUMNS, beat_columns, save_csv
from nsca.storage.exports.tables import edit_table
from nsca.storage.exports.wfdb_files import LARGEST, write_annotations, write_signals
from nsca.storage.names import wfdb_name
from nsca.storage.store import reading
from nsca.storage.store.datasets import Dataset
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
SPARE_BYTES = 16  # in each second of an EDF+ file, for its time stamp


class Annotation(NamedTuple):
    time_s: float
    text: str
    duration_s: float = 0.0

    def __str__(self) -> str:
        duration = f"\x15{self.duration_s:.4f}" if self.duration_s else ""
        return f"{self.time_s:+.4f}{duration}\x14{self.text}\x14"


def export_csv(record: Dataset, stem: Path) -> None:
    """Write the heart rates, and the beats of an ECG. An empty file would mean none were found."""
    if reading.kind_of(record) == ECG:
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
    if reading.kind_of(record) == ECG:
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
    if reading.kind_of(record) == ECG:
        path, fs = Path(f"{original}_fecg"), record.attrs["fs_hz"]
        pieces = (piece[None] for piece in record.pieces("fetal_ecg"))
        write_signals(path, pieces, fs, ["Fetal ECG"], _peak(record), reading.unit_of(record.attrs))
    else:
        path, fs = Path(f"{original}_ctg"), RATE_HZ
        _write_wfdb_traces(record, path)
    _annotate_wfdb(record, path, "qrs", fs, start_s=0.0)


def _annotate_wfdb(record: Dataset, path: Path, annotator: str, fs: float, start_s: float) -> None:
    """Write the episodes and any beats for the WFDB record ``path``, delayed by ``start_s``."""
    times, notes = _wfdb_episodes(record)
    write_annotations(Path(f"{path}.episodes"), start_s + times, fs, ["+"] * len(notes), notes)
    if reading.kind_of(record) == ECG:
        symbols, notes = _wfdb_beats(record)
        times = start_s + record["fetal_beat_time"]
        write_annotations(Path(f"{path}.{annotator}"), times, fs, symbols, notes)


def _wfdb_beats(record: Dataset) -> tuple[list[str], list[str]]:
    """Each beat's symbol, and its label as a note unless that is ``normal``.

    An ectopic beat is S or V by its shape alone, and Q is a beat that can't be classified.
    """
    labels = reading.labels_of(record)
    ectopic_at = np.flatnonzero(record.get("fetal_beat_ectopic"))  # old results lack this variable
    is_ectopic = np.isin(np.arange(labels.size), ectopic_at)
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


def export_edf(record: Dataset, stem: Path) -> None:
    """Write the fetal ECG or the traces, with their annotations, as one EDF+ file."""
    if reading.kind_of(record) == ECG:
        _write_edf_ecg(record, Path(f"{stem}_fecg.edf"))
    else:
        _write_edf_traces(record, Path(f"{stem}_ctg.edf"))


def _edf_annotations(record: Dataset) -> Iterator[Annotation]:
    """``QRS`` for every beat, its label too unless that is ``normal``, and the episodes."""
    times = record["fetal_beat_time"].tolist()
    for time_s, label in zip(times, reading.labels_of(record), strict=True):
        yield Annotation(time_s, "QRS")
        if label not in PLAIN_LABELS:
            yield Annotation(time_s, f"Beat: {label}")
    for kind, start_s, end_s in _episodes(record):
        yield Annotation(start_s, kind, end_s - start_s)
    yield from (Annotation(*each) for each in _peaks_and_nadirs(record))


def _write_edf_traces(record: Dataset, path: Path) -> None:
    import edfio

    signals = []
    for label, unit, values in _channels(record):
        padded = np.pad(values, (0, -values.size % round(RATE_HZ)))  # to whole seconds
        signals.append(edfio.EdfSignal(padded, RATE_HZ, label=label, physical_dimension=unit))
    notes = [
        edfio.EdfAnnotation(round(each.time_s, 3), round(each.duration_s, 3) or None, each.text)
        for each in _edf_annotations(record)
    ]
    edfio.Edf(signals, annotations=notes).write(path)


def _write_edf_ecg(record: Dataset, path: Path) -> None:
    """Write a second at a time: edfio would need the whole signal. EDF has no NaN: gaps are 0."""
    fs = round(record.attrs["fs_hz"])
    seconds = math.ceil(record.length("fetal_ecg") / fs)
    peak = _rounded_up(_peak(record))
    by_second: list[list[str]] = [[] for _ in range(seconds)]
    for each in sorted([*_edf_annotations(record), *_gap_annotations(record, fs)]):
        second = min(max(int(each.time_s), 0), seconds - 1)
        by_second[second].append(str(each))
    words = (SPARE_BYTES + max(len("\0".join(each)) for each in by_second)) // 2
    with open(path, "wb") as file:
        file.write(_edf_header(seconds, fs, peak, reading.unit_of(record.attrs), words))
        for second, samples in enumerate(_seconds(record, fs)):
            notes = [f"+{second}\x14\x14", *by_second[second]]
            file.write(np.rint(np.nan_to_num(samples) * LARGEST / peak).astype("<i2").tobytes())
            file.write("\0".join(notes).encode().ljust(2 * words, b"\0"))


def _gap_annotations(record: Dataset, fs: int) -> Iterator[Annotation]:
    """Where the signal stops and resumes. The padding of the last second counts as a gap."""
    has_signal = True
    for second, samples in enumerate(_seconds(record, fs)):
        for at in np.flatnonzero(np.diff(np.isfinite(samples), prepend=has_signal)):
            has_signal = not has_signal
            yield Annotation(second + at / fs, "Signal resumes" if has_signal else "No signal")


def _rounded_up(peak: float) -> float:
    """Round up to one significant digit, which fits the header's eight characters."""
    step = 10.0 ** max(math.floor(math.log10(peak or 1)), -5)
    return float(f"{(math.floor(peak / step) + 1) * step:.1g}")


def _seconds(record: Dataset, fs: int) -> Iterator[Floats]:
    held: Floats = np.empty(0)
    for piece in record.pieces("fetal_ecg"):
        held = np.append(held, piece)
        whole, held = np.split(held, [held.size // fs * fs])
        yield from whole.reshape(-1, fs)
    if held.size:
        yield np.pad(held, (0, fs - held.size), constant_values=np.nan)


def _edf_header(seconds: int, fs: int, peak: float, unit: str, annotation_words: int) -> bytes:
    """The fields in the standard's order, grouped by their width in characters."""
    fields: list[tuple[int, tuple[object, ...]]] = [
        (8, (0,)),
        (80, ("X X X X", "Startdate X X X nsca")),  # the patient and the date are unknown
        (8, ("01.01.85", "00.00.00", 3 * 256)),
        (44, ("EDF+C",)),
        (8, (seconds, 1)),
        (4, (2,)),
        (16, ("Fetal ECG", "EDF Annotations")),
        (80, ("", "")),
        (8, (unit, "", f"{-peak:g}", -1, f"{peak:g}", 1, -LARGEST, -LARGEST - 1, LARGEST, LARGEST)),
        (80, ("", "")),
        (8, (fs, annotation_words)),
        (32, ("", "")),
    ]
    return "".join(str(value).ljust(width) for width, values in fields for value in values).encode()


def _episodes(record: Dataset) -> Iterator[tuple[str, float, float]]:
    """Episodes, spells and contractions."""
    yield from ((each.kind, each.start_s, each.end_s) for each in reading.stored_episodes(record))
    yield from (("contraction", a, b) for a, _, b in reading.stored_contractions(record).tolist())


def _peaks_and_nadirs(record: Dataset) -> Iterator[tuple[float, str]]:
    """The peak of each contraction, and the nadir of each deceleration that has a timing."""
    yield from ((at, "Contraction peak") for at in record.get("contraction_peak").tolist())
    timed = (each for each in reading.stored_episodes(record) if each.timing)
    yield from ((each.nadir_s, f"Nadir: {each.timing}") for each in timed)


def _channels(record: Dataset) -> Iterator[tuple[str, str, NDArray[np.float64]]]:
    """The fetal rate, and any other channel that has data."""
    for name, (label, unit) in CHANNELS.items():
        if label == "FHR" or np.isfinite(record.get(name)).any():
            yield label, unit, np.nan_to_num(record[name].astype(float))


def _peak(record: Dataset) -> float:
    return max(float(np.abs(np.nan_to_num(piece)).max()) for piece in record.pieces("fetal_ecg"))


# By format. Each takes a corrected record, and the path of its files without their endings.
EXPORTS = {"csv": export_csv, "wfdb": export_wfdb, "edf": export_edf}
