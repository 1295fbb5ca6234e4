"""Reference beats, and any other tool's beats: WFDB or EDF+ annotations, or a list in text."""

import re
from pathlib import Path

import numpy as np

from nsca.storage.recordings.edf_format import open_edf
from nsca.storage.recordings.text.cells import encoding_of, is_binary
from nsca.storage.recordings.text.layout import NUMBER, TEXT, infer_layout
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")  # WFDB's beats; its other marks are rhythms and noise
LARGEST_FILE = 2**27
# No heart's interval is this many seconds, and none is so few samples.
SAMPLES_ABOVE = 10


def read_beats(path: Path, fs: float | None) -> Floats:
    """Sorted beat times in seconds. ``fs`` serves where the file counts samples and has no rate."""
    if path.suffix.lower() in (".edf", ".bdf"):
        contents = open_edf(path)
        return np.unique(
            contents.beat_marks() / contents.fs if contents.beat_marks and contents.fs else []
        )
    if path.stat().st_size > LARGEST_FILE:
        raise BadRecord(
            "The file is too large to be a list of beats. Check that it is the right one."
        )
    data = path.read_bytes()
    text = data.decode(encoding_of(data), "replace")
    # A WFDB annotation file ends in a zero word.
    if (data.endswith(b"\0\0") and not data.endswith(b"\0\0\0")) or is_binary(text):
        values, own_fs = _annotations(path)
        return np.unique(values / _rate(own_fs or fs))
    values, unit = _listed(text.splitlines())
    if not unit:
        whole = np.all(values == np.rint(values))
        step = (
            np.median(np.diff(np.unique(values)))
            if values.size > 1
            else values.max(initial=0) * whole
        )
        unit = "samples" if step > SAMPLES_ABOVE else "s"
    return np.unique(
        values / {"s": 1, "ms": 1000}.get(unit, 0) if unit != "samples" else values / _rate(fs)
    )


def _rate(fs: float | None) -> float:
    if not fs:
        raise BadRecord("The beats are sample numbers, and no rate is known. Give it with --fs.")
    return fs


def _annotations(path: Path) -> tuple[Floats, float | None]:
    import wfdb

    try:
        marks = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    except (ValueError, IndexError, KeyError, TypeError, FileNotFoundError):
        raise BadRecord(
            "These are no WFDB annotations, or they are cut short. Copy them again."
        ) from None
    beats = [
        at for at, symbol in zip(marks.sample, marks.symbol, strict=True) if symbol in BEAT_SYMBOLS
    ]
    return np.array(beats, dtype=float), marks.fs


def _listed(lines: list[str]) -> tuple[Floats, str]:
    """The column of beats, and its unit if the header names one."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    if len(lines) == 1 and not re.search(r"[^\W\deE]", lines[0]):
        lines = re.split(r"[;\s]+|,\s*", lines[0].strip(" ,;"))
    if len(lines) <= 1 and not any(re.match(r"\s*[\d.]", line) for line in lines):
        return np.empty(0), "s"
    try:
        layout = infer_layout(lines)
    except BadRecord as error:
        raise BadRecord(f"{error} A list of beats has one time or sample number a line.") from None
    rows = [layout.dialect.split(line) for line in lines[layout.first_line :]]
    for column in (n for n, kind in enumerate(layout.kinds) if kind == TEXT):
        marks = [row[column] if column < len(row) else "" for row in rows]
        if sum(mark in BEAT_SYMBOLS for mark in marks) > len(marks) / 2:
            rows = [row for row, mark in zip(rows, marks, strict=True) if mark in BEAT_SYMBOLS]
    numeric = [n for n, kind in enumerate(layout.kinds) if kind == NUMBER]
    for column in numeric:
        cells = [layout.dialect.number(row[column]) if column < len(row) else None for row in rows]
        if None in cells:
            raise BadRecord(
                f"Entry {cells.index(None) + 1} of the list is no number. Mend or delete it."
            )
        values = np.array(cells, dtype=float)
        if column == numeric[-1] or not np.all(np.diff(values) == 1):  # else it numbers the rows
            break
    head = f"{layout.heads[column].label} {layout.heads[column].unit}".lower()
    units = {"ms": r"(\b|_)ms\b|milli", "samples": r"sample|index", "s": r"(\b|_)s\b|sec"}
    return values[np.isfinite(values)], next(
        (u for u, p in units.items() if re.search(p, head)), ""
    )
