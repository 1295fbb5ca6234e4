"""Reference beats, and any other tool's beats: WFDB or EDF+ annotations, or a list in text."""

import re
from itertools import compress
from pathlib import Path

import numpy as np

from nsca.storage.recordings.formats.edf import annotated_beats
from nsca.storage.recordings.formats.text.cells import encoding_of, is_binary
from nsca.storage.recordings.formats.text.layout import NUMBER, TEXT, Layout, infer_layout
from nsca.storage.recordings.formats.wfdb_header import read_header
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")  # WFDB's beats; its other marks are rhythms and noise
LARGEST_FILE = 2**27
# No heart's interval is this many seconds, and none is so few samples.
SAMPLES_ABOVE = 10
UNITS = {"ms": r"(\b|_)ms\b|milli", "s": r"(\b|_)s\b|sec", "samples": r"sample|index"}
NO_ANNOTATIONS = "These are no WFDB annotations, or they are cut short. Copy them again."


def read_beats(path: Path, fs: float | None, ask_header: bool = False) -> Floats:
    """Sorted beat times in seconds. ``fs`` serves where the file counts samples and has no rate.

    With ``ask_header``, WFDB annotations take that of their record's header first.
    """
    if path.suffix.lower() in (".edf", ".bdf"):
        return np.unique(annotated_beats(path))
    if path.stat().st_size > LARGEST_FILE:
        raise BadRecord(
            "The file is too large to be a list of beats. Check that it is the right one."
        )
    data = path.read_bytes()
    text = data.decode(encoding_of(data), "replace")
    closed = data.endswith(b"\0\0")  # as a WFDB annotation file is
    if is_binary(text) or (closed and encoding_of(data) != "utf-32"):
        if not closed:
            raise BadRecord(NO_ANNOTATIONS)
        values, own_fs = _annotations(data)
        own_fs = own_fs or (_rate_in_header(path) if ask_header else None)
        return np.unique(values / _rate(own_fs or fs)) if values.size else values
    values, unit = _listed(text.splitlines())
    values = np.unique(values)
    if not unit:
        steps = np.diff(values) if values.size > 1 else values * (values % 1 == 0)
        unit = "samples" if np.median(steps) > SAMPLES_ABOVE else "s"
    return values / (_rate(fs) if unit == "samples" else 1000 if unit == "ms" else 1)


def _rate(fs: float | None) -> float:
    if not fs:
        raise BadRecord("The beats are sample numbers, and no rate is known. Give it with `fs=`.")
    return fs


def _annotations(data: bytes) -> tuple[Floats, float | None]:
    """The beats' sample numbers, and their rate if the file states it.

    This is the decoder inside `wfdb.rdann`, which would assume 250 Hz where a header has no rate,
    and never returns from a first note that starts with ``##``.
    """
    from wfdb.io.annotation import ann_labels, proc_ann_bytes, rx_fs

    try:
        pairs = np.frombuffer(data, np.uint8).reshape(-1, 2)
        positions, codes, *_, notes = proc_ann_bytes(pairs, None)
    except (ValueError, IndexError):
        raise BadRecord(NO_ANNOTATIONS) from None
    beat_codes = [label.label_store for label in ann_labels if label.symbol in BEAT_SYMBOLS]
    rate = next((float(found["fs"]) for found in map(rx_fs.match, notes) if found), None)
    return np.array(positions, float)[np.isin(codes, beat_codes)], rate


def _rate_in_header(annotations: Path) -> float | None:
    try:
        return read_header(annotations.with_suffix(".hea")).fs
    except (FileNotFoundError, BadRecord):
        return None


def _listed(lines: list[str]) -> tuple[Floats, str]:
    """The column of beats, and its unit if the header names one."""
    lines = [line.lstrip("# ") if line.startswith("#") else line for line in lines if line.strip()]
    if len(lines) == 1 and not re.search(r"[^\W\deE]", lines[0]):  # all in one row
        row = lines[0].strip(" ,;")
        lines = re.split(r",?[;\s]+" if re.search(r"[;\s]", row) else ",", row)
    if len(lines) <= 1 and not any(re.match(r"\s*[\d.]", line) for line in lines):
        return np.empty(0), "s"
    try:
        layout = infer_layout(lines)
    except BadRecord as error:
        raise BadRecord(f"{error} A list of beats has one time or sample number a line.") from None
    rows = _fetal_rows([layout.dialect.split(line) for line in lines[layout.first_line :]], layout)
    columns = {n: _column(rows, n, layout) for n, kind in enumerate(layout.kinds) if kind == NUMBER}

    def likelihood(n: int) -> tuple[bool, ...]:
        steps = np.diff(columns[n])
        counts_rows = steps.size > 1 and bool(np.all(steps == 1))
        return (
            not counts_rows,
            bool(re.search("(?i)time|sample", layout.heads[n].label)),
            bool(np.all(steps > 0)),
        )

    best = max(columns, key=likelihood)
    head = f"{layout.heads[best].label} {layout.heads[best].unit}".lower()
    if len(columns) == 1:  # its header may be a sentence
        head += " " + " ".join(lines[: layout.first_line][-1:]).lower()
    unit = next((unit for unit, pattern in UNITS.items() if re.search(pattern, head)), "")
    values = columns[best][np.isfinite(columns[best])]
    return values, unit if values.size else "s"


def _fetal_rows(rows: list[list[str]], layout: Layout) -> list[list[str]]:
    """Without the rows that a column of words calls maternal, or no beat."""
    for column in (n for n, kind in enumerate(layout.kinds) if kind == TEXT):
        marks = [row[column] if column < len(row) else "" for row in rows]
        symbols = sum(mark in BEAT_SYMBOLS for mark in marks) > len(marks) / 2
        kept = (
            m in BEAT_SYMBOLS if symbols else not re.match("(?i)matern|mother|m$|mqrs", m)
            for m in marks
        )
        rows = list(compress(rows, kept))
    return rows


def _column(rows: list[list[str]], column: int, layout: Layout) -> Floats:
    cells = [layout.dialect.number(row[column] if column < len(row) else "") for row in rows]
    if None in cells:
        raise BadRecord(
            f"Entry {cells.index(None) + 1} of the list is no number. Mend or delete it."
        )
    return np.array(cells, dtype=float)
