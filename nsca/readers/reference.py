"""Reading lists of beats: WFDB or EDF+ annotations, a list in text, or a vector."""

import re
from itertools import compress
from pathlib import Path

import numpy as np

from nsca.readers.decoding import decoded, encoding_of, is_binary
from nsca.readers.formats.edf import annotated_beats
from nsca.readers.formats.matrices import load_mat, load_numpy
from nsca.readers.formats.sniffing import START_BYTES, suffix_of
from nsca.readers.formats.text.layout import NUMBER, TEXT, Layout, infer_layout
from nsca.readers.formats.text.table import HEAD_LINES
from nsca.readers.formats.variables import beats_among
from nsca.readers.formats.wfdb_header import read_header
from nsca.storage.names import TWIN
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord
from nsca_core.signals.limits import MAX_DURATION_S

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")  # WFDB's beats; its other marks are rhythms and noise
LAST_CODE = 49  # the highest valid code of a WFDB annotation
RATE_NOTE = re.compile(rb"\0X.\xfc", re.DOTALL)  # how WFDB annotations that state their rate begin
ANNOTATORS = (".fqrs", ".qrs", ".mqrs", ".atr", ".fetal", TWIN)  # usual suffixes of annotations
LARGEST_FILE = 2**27
# A list may be longer than its record, which may have been cropped, but not by this much.
SPARE_BEATS, MOST_BEATS_PER_S = 100_000, 10
LEAST_NUMERIC = 0.02  # the share of characters in numbers; low, as beats may have long labels
# A median interval above this is too long to be in seconds, so the values are sample numbers.
SAMPLES_ABOVE = 10
UNITS = {"ms": r"(\b|_)ms\b|milli", "s": r"(\b|_)s\b|sec", "samples": r"sample|index"}
FEWEST_JUDGED, SHORTEST_INTERVAL_S = 5, 0.1
RATE = r"(?i)(\b|_)[fm]?hr\b|rate|bpm"
NO_BEATS = "This is not a list of beats"
LIST_REMEDY = "Give one time or sample number for each beat."
BAD_ENTRY = "Entry {} of the list is not a number. Correct or delete it."
SPREADSHEET_ERROR = re.compile(
    r"(?i)#(VALUE|REF|DIV/0|NUM|NULL|WERT|ZAHL|BEZUG|SPILL)!|#NAME\?|Err:\d"
)
NO_ANNOTATIONS = "These are not WFDB annotations, or they are cut short. Copy them again."


def read_beats(
    path: Path,
    fs: float | None,
    frame_hz: float | None = None,
    ask_header: bool = False,
    duration_s: float = MAX_DURATION_S,
) -> Floats:
    """Sorted beat times in seconds. ``fs`` is used if the file has sample numbers but no rate.

    WFDB annotations count frames instead, at ``frame_hz`` if that is another rate. With
    ``ask_header``, the rate in their record's header takes precedence over both. ``duration_s``
    is the record's length.
    """
    with open(path, "rb") as file:
        suffix = suffix_of(path.name, file.read(START_BYTES))
    if suffix in (".edf", ".bdf"):
        return np.unique(annotated_beats(path))
    if path.stat().st_size > LARGEST_FILE:
        cause = "The file is too large to be a list of beats."
        raise BadRecord(f"{cause} Check that it is the right one.")
    data = path.read_bytes()
    text = decoded(data)
    closed = data.endswith(b"\0\0")  # the end marker of a WFDB annotation file
    if suffix in (".mat", ".npy", ".npz", ".zip"):
        load = load_mat if suffix == ".mat" else load_numpy
        (values, own_fs), unit = beats_among(load(path)), ""
        values, fs = values[np.isfinite(values)], own_fs or fs
    elif is_binary(text) or RATE_NOTE.match(data) or (closed and encoding_of(data) != "utf_32"):
        if not closed:
            raise BadRecord(NO_ANNOTATIONS)
        check_beat_count(len(data) // 4, duration_s)  # a mark takes two bytes, or a few more
        (values, own_fs), unit = _annotations(data), "samples"
        fs = own_fs or (_rate_in_header(path) if ask_header else None) or frame_hz or fs
    else:
        values, unit = _listed(text.splitlines(), duration_s)
        # An annotation file that is cut after a few bytes can pass for text.
        is_fragment = len(data) < 2 or not (values.size or text.endswith("\n"))
        if is_fragment and suffix in ANNOTATORS:
            raise BadRecord(NO_ANNOTATIONS)
    check_beat_count(values.size, duration_s)
    if values.size == 0:
        return values
    distinct = np.unique(values)
    if not unit:
        steps = np.diff(distinct) if distinct.size > 1 else distinct * (distinct % 1 == 0)
        unit = "samples" if np.median(steps) > SAMPLES_ABOVE else "s"
    beats = distinct / (_rate(fs) if unit == "samples" else 1000 if unit == "ms" else 1)
    _check_beats(values, beats)
    return beats


def check_beat_count(count: int, duration_s: float) -> None:
    if count > (most := SPARE_BEATS + round(MOST_BEATS_PER_S * min(duration_s, MAX_DURATION_S))):
        cause = f"It lists more than the limit of {most:,} beats for a record of this length."
        raise BadRecord(f"{cause} Check that it belongs to this record.")


def _check_beats(listed: Floats, beats: Floats) -> None:
    """Reject values that can't be beat times, such as a signal or a list of intervals."""
    if beats.size < FEWEST_JUDGED:
        return
    interval_s = float(np.median(np.diff(beats)))
    if beats[0] < -1 or np.mean(np.diff(listed) < 0) > 0.25:
        raise BadRecord(f"{NO_BEATS}: its numbers don't rise from zero. {LIST_REMEDY}")
    if interval_s < SHORTEST_INTERVAL_S:
        raise BadRecord(f"{NO_BEATS}: its entries are {interval_s:.2g} s apart. {LIST_REMEDY}")


def _rate(fs: float | None) -> float:
    if not fs:
        cause = "The beats are sample numbers, and no rate is known."
        raise BadRecord(f"{cause} Give it with ", Argument("fs"), ".")
    return fs


def _annotations(data: bytes) -> tuple[Floats, float | None]:
    """The beats' sample numbers, and their rate if the file states it.

    This calls the decoder inside `wfdb.rdann` directly, because `rdann` assumes 250 Hz where a
    header has no rate, and hangs if the first note starts with ``##``.
    """
    from wfdb.io.annotation import ann_labels, proc_ann_bytes, rx_fs

    try:
        pairs = np.frombuffer(data, np.uint8).reshape(-1, 2)
        positions, codes, *_, notes = proc_ann_bytes(pairs, None)
    except (ValueError, IndexError):
        raise BadRecord(NO_ANNOTATIONS) from None
    if np.mean(np.array([0, *codes]) > LAST_CODE) > 0.05 or np.any(np.diff(positions) < 0):
        raise BadRecord(NO_ANNOTATIONS)
    beat_codes = [label.label_store for label in ann_labels if label.symbol in BEAT_SYMBOLS]
    rate = next((float(found["fs"]) for found in map(rx_fs.match, notes) if found), None)
    return np.array(positions, float)[np.isin(codes, beat_codes)], rate


def _rate_in_header(annotations: Path) -> float | None:
    try:
        return read_header(annotations.with_suffix(".hea")).fs
    except (FileNotFoundError, BadRecord):
        return None


def _listed(lines: list[str], duration_s: float) -> tuple[Floats, str]:
    """The column of beats, and its unit if the header names one."""
    check_beat_count(len(lines) // 2, duration_s)  # half the lines may be maternal beats
    for number, line in enumerate(lines, 1):
        if SPREADSHEET_ERROR.search(line):
            raise BadRecord(f"Line {number} holds a spreadsheet's error. Correct or delete it.")
    lines = [line.lstrip("# ") if line.startswith("#") else line for line in lines if line.strip()]
    if len(lines) == 1 and not re.search(r"[^\W\deE]", lines[0]):  # all in one row
        row = lines[0].strip(" ,;")
        lines = re.split(r",?[;\s]+" if re.search(r"[;\s]", row) else ",", row)
        check_beat_count(len(lines), duration_s)
    if len(lines) <= 1 and not any(re.match(r"\s*[\d.]", line) for line in lines):
        return np.empty(0), "s"
    try:
        layout = infer_layout(lines[: 10 * HEAD_LINES], LEAST_NUMERIC)
    except BadRecord as error:
        raise BadRecord(error, " A list of beats has one time or sample number a line.") from None
    for number, line in enumerate(lines[: layout.first_line], 1):
        if re.fullmatch(r"[-+]?[\d.,]+\S{1,3}", line.strip()) and len(layout.kinds) == 1:
            raise BadRecord(BAD_ENTRY.format(number))
    rows = _fetal_rows([layout.notation.split(line) for line in lines[layout.first_line :]], layout)
    _check_one_record(rows, layout)
    columns = {n: _column(rows, n, layout) for n, kind in enumerate(layout.kinds) if kind == NUMBER}

    def likelihood(n: int) -> tuple[bool, ...]:
        steps = np.diff(columns[n])
        counts_rows = steps.size > 1 and bool(np.all(steps == 1))
        is_named = bool(re.search("(?i)time|sample", layout.heads[n].label))
        return not counts_rows, is_named, bool(np.all(steps > 0))

    best = max(columns, key=likelihood)
    steps = np.diff(columns[best])
    is_regular = steps.size >= FEWEST_JUDGED and np.ptp(steps) < 1e-6
    for n in columns.keys() - {best}:
        is_rate = re.search(RATE, layout.heads[n].label)
        if is_regular and is_rate and np.ptp(np.nan_to_num(columns[n][1:])) > 1e-6:
            raise BadRecord(f"{NO_BEATS}, but a heart rate at fixed times. {LIST_REMEDY}")
    head = f"{layout.heads[best].label} {layout.heads[best].unit}".lower()
    if len(columns) == 1:  # its header may be a sentence
        head += " " + " ".join(lines[: layout.first_line][-1:]).lower()
    unit = next((unit for unit, pattern in UNITS.items() if re.search(pattern, head)), "")
    values = columns[best][np.isfinite(columns[best])]
    return values, unit if values.size else "s"


def _check_one_record(rows: list[list[str]], layout: Layout) -> None:
    """Refuse a tidy table of several records. A column that numbers the rows is no such sign."""
    for column in (n for n, head in enumerate(layout.heads) if head.label.lower() == "record"):
        if 1 < len({row[column] for row in rows if column < len(row)}) < len(rows) / 2:
            raise BadRecord("It lists the beats of several records. Give a file for each record.")


def _fetal_rows(rows: list[list[str]], layout: Layout) -> list[list[str]]:
    """Drop the rows that a text column marks as maternal, or as an event other than a beat."""
    for column in (n for n, kind in enumerate(layout.kinds) if kind == TEXT):
        marks = [row[column] if column < len(row) else "" for row in rows]
        if sum(mark in BEAT_SYMBOLS for mark in marks) > len(marks) / 2:
            kept = [mark in BEAT_SYMBOLS for mark in marks]
        else:
            kept = [not re.match("(?i)matern|mother|m$|mqrs", mark) for mark in marks]
        rows = list(compress(rows, kept))
    return rows


def _column(rows: list[list[str]], column: int, layout: Layout) -> Floats:
    cells = [layout.notation.number(row[column] if column < len(row) else "") for row in rows]
    if None in cells:
        raise BadRecord(BAD_ENTRY.format(cells.index(None) + 1))
    return np.array(cells, dtype=float)
